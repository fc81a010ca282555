"""Everything that one party's half of a protocol works with."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Words
from pdi.crypto import prg
from pdi.crypto.session import BOB, Session
from pdi.engines.engine import Engine, Program
from pdi.net.meter import Meter
from pdi.options import Access, Protocol


@dataclass(frozen=True)
class Party:
    session: Session
    engine: Engine
    meter: Meter
    access: Access
    protocol: Protocol
    bob_rows: int

    @property
    def is_bob(self) -> bool:
        return self.session.party == BOB

    def run_to_shares(self, program: Program, fields: Words, widths: Sequence[int]) -> Words:
        """Run a program whose last input is Alice's random share of the result, and whose output
        is Bob's. Return this party's share, (lanes, 1)."""
        if self.is_bob:
            return self.engine.run(program, fields, widths)
        share = prg.random_words(len(fields), 1)
        self.engine.run(program, np.hstack((fields, share)), [*widths, program.output_bits[BOB]])
        return share
