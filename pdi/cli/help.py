"""How `--help` looks: the topics come in one order, and a switch shows no type after its name."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from pdi.config.definition import Topic

_ORDER = {topic.value: place for place, topic in enumerate(Topic)}


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _drop_types_of_switches(self.get_params(ctx))
        self.params.sort(key=lambda each: _ORDER.get(getattr(each, "rich_help_panel", ""), -1))
        super().format_help(ctx, formatter)


class Group(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _drop_types_of_switches(self.get_params(ctx))
        super().format_help(ctx, formatter)


def _drop_types_of_switches(parameters: list[Any]) -> None:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
