"""One party's cryptographic state for one job: OT, VOLE and lattice keys, in both directions."""

import hashlib
import itertools
from dataclasses import dataclass

from pdi.arrays import Bits, Blocks
from pdi.crypto.lattice.bfv import LatticeKeys, NoiseBudget
from pdi.crypto.ot import base_ot, softspoken
from pdi.crypto.ot.ferret import SEED_OTS
from pdi.crypto.ot.silent_ot import OtReceiver, OtSender
from pdi.crypto.ot.vole import VoleReceiver, VoleSender
from pdi.crypto.parameters import STATISTICAL_BITS, failure_bits
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import Hash, PublicKeys
from pdi.net.channel import Channel

ALICE = 0
BOB = 1


@dataclass(frozen=True)
class _Seed:
    """What a session starts from: a name for its public keys, and correlated OTs each way."""

    name: bytes
    delta: Blocks
    sent: Blocks
    choice_bits: Bits
    received: Blocks
    noise_budget: NoiseBudget
    allowance: int = STATISTICAL_BITS + 1
    """The session's steps together may fail with probability 2^-allowance. That is half of the
    job's 2^-40; the other half is left for encoding oblivious key-value stores."""


class Session:
    """Both parties construct a session at the same point of their conversation. Setting it up takes
    three flights of messages and 0.66 MB."""

    def __init__(self, channel: Channel, party: int, seed: _Seed | None = None) -> None:
        seed = seed or _first_seed(channel, party)
        self.channel, self.party = channel, party
        self.keys = keys = PublicKeys(seed.name)
        self._steps, self._allowance = itertools.count(1), seed.allowance
        outward, inward = f"from {party}", f"from {1 - party}"
        self.ot_sender = OtSender(channel, keys.fresh(outward), seed.delta, seed.sent)
        self.ot_receiver = OtReceiver(channel, keys.fresh(inward), seed.choice_bits, seed.received)
        self.vole_sender = VoleSender(channel, keys.fresh(outward), self.ot_sender)
        self.vole_receiver = VoleReceiver(channel, keys.fresh(inward), self.ot_receiver)
        self.lattice_keys = LatticeKeys(seed.noise_budget)

    def fork(self, channels: list[Channel]) -> list["Session"]:
        """Return a further session for each channel, for use by another thread. Each is seeded with
        OTs from this one, and from then on they share only the job's noise budget."""
        sent = [self.ot_sender.take(SEED_OTS) for _ in channels]
        sessions = []
        for channel, blocks in zip(channels, sent, strict=True):
            seed = _Seed(
                self.keys.fresh("fork"),
                self.ot_sender.delta,
                blocks,
                self.ot_receiver.choice_bits(SEED_OTS),
                self.ot_receiver.take(SEED_OTS),
                self.lattice_keys.budget,
                self.failure_bits(),
            )
            sessions.append(Session(channel, self.party, seed))
        return sessions

    def fresh_hash(self, purpose: str) -> Hash:
        return Hash(self.keys.fresh(purpose))

    def failure_bits(self) -> int:
        """Return b such that the next randomised step may fail with probability 2^-b. Each call
        spends a part of the session's allowance, so both parties must call it equally often."""
        return failure_bits(self._allowance, next(self._steps))


def _first_seed(channel: Channel, party: int) -> _Seed:
    # The two offers are fresh random points, so they also name the session.
    base_sender = base_ot.BaseSender()
    channel.send(base_sender.offer)
    offers = {party: base_sender.offer, 1 - party: channel.receive_bytes(base_ot.POINT_BYTES)}
    keys = PublicKeys(hashlib.blake2b(offers[ALICE] + offers[BOB]).digest())

    delta = prg.random_blocks()
    outward, inward = f"from {party}", f"from {1 - party}"
    choices = softspoken.base_choices(delta)
    reply, chosen = base_ot.choose(keys.fresh(outward), offers[1 - party], choices)
    channel.send(reply)
    pairs = base_sender.keys(keys.fresh(inward), channel.receive_bytes(len(reply)))

    choice_bits, received = softspoken.receiver(channel, keys.fresh(inward), pairs, SEED_OTS)
    sent = softspoken.sender(channel, keys.fresh(outward), chosen, delta, SEED_OTS)
    return _Seed(keys.fresh("session"), delta, sent, choice_bits, received, NoiseBudget())
