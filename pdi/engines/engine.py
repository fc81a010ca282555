"""The interface of an engine: run this program on my inputs, and give me my output.

A program computes many independent instances side by side, which are called its *lanes*.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

import numpy as np

from pdi.arrays import Words
from pdi.crypto.primitives import bits, prg
from pdi.crypto.session import Session

_PACKAGE = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (_PACKAGE / "mpc_programs").is_dir()
PROGRAM_DIRECTORY = (_PACKAGE.parent if IN_CHECKOUT else _PACKAGE) / "mpc_programs"


class Encoding(Enum):
    """How an arithmetic program reads or writes a value; see mpc_programs/arithmetic/limbs.py."""

    UNSIGNED = auto()
    SIGNED = auto()
    BITS = auto()
    OFFER = auto()
    MASK = auto()


Values = tuple[tuple[Encoding, int], ...]
"""The encoding and the width in bits of each value, in order."""


@dataclass(frozen=True)
class Signature:
    """What the arithmetic version of a program reads and writes. Each pair is Alice's and Bob's."""

    inputs: tuple[Values, Values]
    outputs: tuple[Values, Values]


@dataclass(frozen=True)
class Program:
    name: str
    arguments: tuple[int, ...]
    """The compile-time arguments that follow the number of lanes."""
    output_bits: tuple[int, int]
    """Alice's and Bob's."""
    arithmetic: Signature | None = None
    """Present if mpc_programs/arithmetic/ has a version, which computes the same function."""

    @property
    def source(self) -> Path:
        return PROGRAM_DIRECTORY / f"{self.name}.mpc"

    @property
    def arithmetic_source(self) -> Path:
        return PROGRAM_DIRECTORY / "arithmetic" / f"{self.name}.mpc"


class Engine(ABC):
    cheap_lanes = 0
    """With at most this many lanes, a circuit of more gates and fewer rounds is the faster."""
    multiplies = False
    """Whether products of shares are this engine's work. Otherwise the host uses its own OT."""

    def __init__(self, session: Session) -> None:
        self._session, self.party = session, session.party

    def run(self, program: Program, fields: Words, widths: Sequence[int]) -> Words:
        """Run one lane per row of `fields`; return this party's output, (lanes, words).

        Both parties call this with the same program and number of lanes. The fields are the
        party's inputs, in the order in which the program reads them, and `widths` are their bits.
        """
        if not len(fields):
            words = len(bits.word_widths(program.output_bits[self.party]))
            return np.zeros((0, words), np.uint64)
        planes = bits.to_planes(bits.pack(fields, widths), sum(widths))
        pads = prg.random_words(program.output_bits[self.party], planes.shape[1])
        opened = self._evaluate(program, np.concatenate((planes, pads)), len(fields))
        start = sum(program.output_bits[: self.party])
        return bits.from_planes(opened[start : start + len(pads)] ^ pads, len(fields))

    @abstractmethod
    def _evaluate(self, program: Program, inputs: Words, lanes: int) -> Words:
        """Take one row per input wire, 64 lanes to a word; return one row per printed wire."""
