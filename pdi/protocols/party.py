"""What one party holds throughout a job."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Words
from pdi.config.choices import Access, Protocol
from pdi.config.options import Options
from pdi.crypto.primitives import bits, prg
from pdi.crypto.session import BOB, Session
from pdi.engines.engine import Engine, Program
from pdi.hooks import PolicyHook
from pdi.net.channel import Channel
from pdi.net.meter import Meter
from pdi.protocols.handshake import Agreement


@dataclass(frozen=True)
class Party:
    """Alice or Bob. Protocol functions take one, and ask `is_bob` where their halves differ."""

    session: Session
    engine: Engine
    meter: Meter
    agreed: Agreement
    hook: PolicyHook
    workers: tuple["Party", ...] = ()
    """The same party, once for each of several workers."""

    @property
    def is_bob(self) -> bool:
        return self.session.party == BOB

    @property
    def channel(self) -> Channel:
        return self.session.channel

    @property
    def options(self) -> Options:
        return self.agreed.options

    def searching(self) -> "Party":
        """Return this party for a search, whose costs all count towards the phase "search".

        A search uses blind access and the batch protocol, whatever the job's options say.
        """
        self.meter.switch("search")
        options = replace(self.options, access=Access.BLIND, protocol=Protocol.BATCH)
        agreed = replace(self.agreed, options=options)
        workers = tuple(replace(worker, agreed=agreed) for worker in self.workers)
        return replace(self, agreed=agreed, meter=Meter(self.channel, 0), workers=workers)

    def run_to_shares(
        self, program: Program, fields: Words, widths: Sequence[int], results: Sequence[int] = ()
    ) -> Words:
        """Run a program whose last inputs are Alice's random shares of the results, and whose
        output is Bob's. `results` has their widths, if there are several. Return this party's."""
        results = results or [program.output_bits[BOB]]
        if self.is_bob:
            return bits.unpack(self.engine.run(program, fields, widths), results)
        shares = prg.random_words(len(fields), len(results))
        self.engine.run(program, np.hstack((fields, shares)), [*widths, *results])
        return shares

    def open_to_bob(self, shares: Words, width: int) -> Words:
        """Alice gets her own shares back. She sends only `width` bits of each: the bits above
        would tell of the carries."""
        if not self.is_bob:
            self.channel.send(bits.pack_tightly(shares.reshape(-1, 1), [width]))
            return shares
        packed = self.channel.receive((bits.tight_words(shares.size, [width]),))
        hers = bits.unpack_tightly(packed, [width], shares.size).reshape(shares.shape)
        return np.asarray((shares + hers) & bits.masks([width]))
