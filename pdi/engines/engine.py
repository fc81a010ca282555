"""What every engine offers: run this program on my inputs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pdi.arrays import Words
from pdi.crypto.primitives import bits, prg

_PACKAGE = Path(__file__).resolve().parents[1]
IN_CHECKOUT = not (_PACKAGE / "mpc_programs").is_dir()
PROGRAM_DIRECTORY = (_PACKAGE.parent if IN_CHECKOUT else _PACKAGE) / "mpc_programs"


@dataclass(frozen=True)
class Program:
    name: str
    arguments: tuple[int, ...]
    """The compile-time arguments that follow the number of lanes."""
    output_bits: tuple[int, int]
    """Alice's and Bob's."""

    @property
    def source(self) -> Path:
        return PROGRAM_DIRECTORY / f"{self.name}.mpc"


class Engine(ABC):
    cheap_lanes = 0
    """Up to so many lanes, it pays to double a circuit's gates for a fifth fewer rounds."""

    def __init__(self, party: int) -> None:
        self.party = party

    def run(self, program: Program, fields: Words, widths: Sequence[int]) -> Words:
        """Run one lane per row of `fields`; return this party's output, (lanes, words).

        Both parties call this with the same program and number of lanes. The fields are the
        party's inputs, in the order in which the program reads them.
        """
        planes = bits.to_planes(bits.pack(fields, widths), sum(widths))
        pads = prg.random_words(program.output_bits[self.party], planes.shape[1])
        opened = self._evaluate(program, np.concatenate((planes, pads)), len(fields))
        start = sum(program.output_bits[: self.party])
        return bits.from_planes(opened[start : start + len(pads)] ^ pads, len(fields))

    @abstractmethod
    def _evaluate(self, program: Program, inputs: Words, lanes: int) -> Words:
        """Take one row per input wire, 64 lanes to a word; return one per printed wire."""
