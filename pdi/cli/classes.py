"""Where pdi's commands differ from typer's.

A flag's earlier value is never dropped silently. In `--help`, the topics come in one order, and a
switch shows no type after its name.
"""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

from pdi.config.definition import Topic
from pdi.runner.process import warn

_ORDER = {topic.value: place for place, topic in enumerate(Topic)}


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warn where a flag's last value replaces an earlier one, which click does silently."""
        last, _, uses = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(uses).items():
            if count > 1 and not (flag.multiple or getattr(flag, "is_flag", True)):
                value = last[flag.name or ""]
                warn(f"{flag.opts[0]} takes one value and is given more than once; using {value}")
        return super().parse_args(ctx, args)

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
