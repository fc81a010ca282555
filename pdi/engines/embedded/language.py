"""The part of MP-SPDZ's language that the programs use, as a recorder of gates.

A program is Python. Executing it with these stand-ins for MP-SPDZ's types yields its circuit.
docs/architecture.md lists the language; anything else raises an error here.
"""

import builtins
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from pdi.engines.engine import Program

ONE = 0
"""The number of the wire that is constantly one."""
INPUT, XOR = 0, 1
_LANES = 64


@dataclass
class Trace:
    gates: list[int] = field(default_factory=lambda: [INPUT, ONE, ONE])
    """For each wire in turn: the kind of gate that makes it, and that gate's two inputs. Any kind
    above XOR is an AND. ANDs have the same kind if the program wrote them as one wide gate, that
    is, as one wire times several."""
    inputs: tuple[list[int], list[int]] = field(default_factory=lambda: ([], []))
    printed: list[int] = field(default_factory=list)


class _Wire:
    __slots__ = ("gates", "number")

    def __init__(self, gates: list[int], kind: int, left: int, right: int) -> None:
        self.gates, self.number = gates, len(gates) // 3
        gates += (kind, left, right)

    def __xor__(self, other: "_Wire") -> "_Wire":
        return _Wire(self.gates, XOR, self.number, other.number)

    def __invert__(self) -> "_Wire":
        return _Wire(self.gates, XOR, self.number, ONE)

    def __and__(self, other: "_Wire") -> "_Wire":
        return _Wire(self.gates, len(self.gates), self.number, other.number)

    def __bool__(self) -> bool:
        raise TypeError("a program cannot branch on a secret")

    def reveal(self) -> "_Opened":
        return _Opened(self.number)


@dataclass(frozen=True)
class _Opened:
    number: int


class _Vector:
    def __init__(self, wires: Iterable[_Wire]) -> None:
        self.v = list(wires)

    def __mul__(self, flag: _Wire) -> "_Vector":
        kind = len(flag.gates)
        return _Vector(_Wire(flag.gates, kind, flag.number, wire.number) for wire in self.v)


class _Interpreter:
    def __init__(self, directory: Path) -> None:
        self.trace = Trace()
        self._directory = directory
        self._modules: dict[str, Any] = {
            "sys": SimpleNamespace(path=[]),  # a program may extend its path, but not the host's
            "Compiler.GC.types": SimpleNamespace(
                sbits=SimpleNamespace(get_type=self._sbits_type),
                sbitvec=SimpleNamespace(from_vec=_Vector),
            ),
            "Compiler.library": SimpleNamespace(print_ln=self._print_ln),
        }

    def execute(self, source: Path, **names: Any) -> SimpleNamespace:
        names |= {"__builtins__": vars(builtins) | {"__import__": self._import}}
        names |= {"__name__": source.stem}
        exec(compile(source.read_text(encoding="utf-8"), source, "exec"), names)
        return SimpleNamespace(**names)

    def _import(self, name: str, *details: Any) -> Any:
        sibling = self._directory / f"{name}.py"
        if name not in self._modules and sibling.is_file():
            self._modules[name] = self.execute(sibling)
        return self._modules[name] if name in self._modules else __import__(name, *details)

    def _sbits_type(self, length: int) -> SimpleNamespace:
        def get_input_from(party: int) -> _Wire:
            if length != _LANES:
                raise TypeError("every wire must be as wide as the lanes")
            wire = _Wire(self.trace.gates, INPUT, ONE, ONE)
            self.trace.inputs[party].append(wire.number)
            return wire

        return SimpleNamespace(get_input_from=get_input_from)

    def _print_ln(self, template: str, value: object) -> None:
        if template != "%s" or not isinstance(value, _Opened):
            raise TypeError("print_ln takes '%s' and one revealed wire")
        self.trace.printed.append(value.number)


def record(program: Program) -> Trace:
    source = program.source
    arguments = [str(source), *map(str, (_LANES, *program.arguments))]
    interpreter = _Interpreter(source.parent)
    interpreter.execute(source, program=SimpleNamespace(args=arguments, infile=str(source)))
    printed, declared = len(interpreter.trace.printed), sum(program.output_bits)
    if printed != declared:
        raise ValueError(f"{source.name} prints {printed} wires, not {declared}")
    return interpreter.trace
