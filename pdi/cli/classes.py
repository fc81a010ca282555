"""Where pdi's commands differ from typer's.

A flag's earlier value is never dropped silently. In `--help`, a switch shows no type.
"""

import contextlib
import sys
from collections import Counter
from typing import Any, TextIO

from typer.core import TyperCommand, TyperGroup

from pdi.errors import CONTROL
from pdi.runner.process import warn


class _Escaping:
    """Passes on what a command prints, so that no name or label in it can steer the terminal."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        # A plan or a policy stays valid TOML with this form of escape.
        self._stream.write(
            CONTROL.sub(lambda own: own[0] if own[0] in "\n\t" else f"\\u{ord(own[0]):04x}", text)
        )
        return len(text)

    def flush(self) -> None:
        self._stream.flush()


class _PlainSwitches:
    def get_params(self, ctx: Any) -> Any:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        return parameters


class Command(_PlainSwitches, TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Warn where a flag's last value replaces an earlier one, which click does silently."""
        last, _, uses = self.make_parser(ctx).parse_args(list(args))
        for flag, count in Counter(uses).items():
            if count > 1 and not (flag.multiple or getattr(flag, "is_flag", True)):
                value = last[flag.name or ""]
                warn(f"{flag.opts[0]} takes one value and is given more than once; using {value}")
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with contextlib.redirect_stdout(_Escaping(sys.stdout)):
            return super().invoke(ctx)


class Group(_PlainSwitches, TyperGroup):
    pass
