"""Turning groups of options into a command's flags.

A command's parameter may be a dataclass. Its fields then become flags, and the command gets an
instance. The fields are either defined in `pdi.config`, or annotated for typer like parameters.
"""

import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable, Container
from typing import Annotated, Any

import typer

from pdi.config.definition import Option, Topic, options_of


@dataclasses.dataclass(frozen=True)
class Only:
    """Annotates a group of which a command offers only these fields."""

    names: Container[str]
    required: Container[str] = ("--split",)


def without(group: Any, *names: str) -> Only:
    return Only(options_of(group).keys() - set(names))


def all_optional(group: Any) -> Only:
    return Only(options_of(group), required=())


def flag(purpose: str, topic: Topic, *names: str, **settings: Any) -> Any:
    """Annotate a parameter that only one command has."""
    return typer.Option(*names, help=purpose, rich_help_panel=topic.value, **settings)


def switch(purpose: str, topic: Topic, name: str) -> Any:
    """Annotate a parameter that takes no value."""
    return flag(purpose, topic, name)


def file_option(purpose: str, topic: Topic = Topic.OUTPUT) -> Any:
    return flag(purpose, topic, metavar="FILE", readable=False)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Return a function with a parameter for each flag, which builds the groups and calls on."""
    builders: dict[str, Callable[[dict[str, Any]], Any]] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        group, *notes = typing.get_args(parameter.annotation) or [parameter.annotation]
        if not (isinstance(group, type) and dataclasses.is_dataclass(group)):
            parameters.append(parameter)
        elif defined := options_of(group):
            (only,) = notes or [Only(defined)]
            offered = {field: own for field, own in defined.items() if field in only.names}
            parameters += [
                _parameter(f"{name}_{field}", own, required=own.flag in only.required)
                for field, own in offered.items()
            ]
            builders[name] = functools.partial(_defined_group, group, name, offered)
        else:
            parameters += inspect.signature(group).parameters.values()
            builders[name] = functools.partial(_annotated_group, group)

    @functools.wraps(command)
    def call(**values: Any) -> None:
        groups = {name: build(values) for name, build in builders.items()}
        command(**groups, **values)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    call.__dict__["__signature__"] = inspect.Signature(keywords)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call


def _parameter(name: str, option: Option, *, required: bool) -> inspect.Parameter:
    value = option.value
    is_switch = value.typed_as is bool
    shown = not (is_switch or option.flag == "--split" or option.default in (None, (), "auto"))
    settings = flag(
        option.help + f" By default, {option.default}." * shown,
        option.topic,
        option.flag,
        metavar=value.metavar,
        readable=False,
        show_default=False,
    )
    typed: Any = list[value.typed_as] if value.repeatable else value.typed_as  # type: ignore[name-defined]
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=inspect.Parameter.empty if required else False if is_switch else None,
        annotation=Annotated[typed if is_switch else typed | None, settings],
    )


def _defined_group(group: Any, name: str, offered: dict[str, Option], values: Any) -> Any:
    given = {field: values.pop(f"{name}_{field}") for field in offered}
    stated = {
        field: option.value.from_flag(option.flag, given[field])
        for field, option in offered.items()
        if given[field] is not None and given[field] is not False
    }
    return group(**stated, **({"stated": frozenset(stated)} if hasattr(group, "stated") else {}))


def _annotated_group(group: Any, values: dict[str, Any]) -> Any:
    return group(**{field.name: values.pop(field.name) for field in dataclasses.fields(group)})
