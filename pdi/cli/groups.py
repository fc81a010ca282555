"""Options that several commands share."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

import typer


def file_option(purpose: str, *names: str) -> Any:
    return typer.Option(*names, metavar="FILE", help=purpose, readable=False)


def flattened(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the fields of each dataclass parameter as options, and pass the dataclass."""
    groups: dict[str, Any] = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if dataclasses.is_dataclass(group := parameter.annotation):
            groups[name] = group
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def call(**values: Any) -> None:
        filled = {
            name: group(**{f.name: values.pop(f.name) for f in dataclasses.fields(group)})
            for name, group in groups.items()
        }
        command(**filled, **values)

    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    call.__dict__["__signature__"] = inspect.Signature(keywords)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return call
