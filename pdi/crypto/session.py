"""One party's cryptographic state for one job: OT and VOLE in both directions."""

import hashlib
import itertools

from pdi.arrays import ceil_div
from pdi.crypto import base_ot, iknp, prg
from pdi.crypto.hashing import Hash, PublicKeys
from pdi.crypto.parameters import COMPUTATIONAL_BITS, failure_bits
from pdi.crypto.silent_ot import SEED_OTS, OtReceiver, OtSender
from pdi.crypto.vole import VoleReceiver, VoleSender
from pdi.net.channel import Channel

ALICE = 0
BOB = 1


class Session:
    """Both parties construct one at the same point. It takes three flights and 2.4 MB."""

    def __init__(self, channel: Channel, party: int) -> None:
        self.channel = channel
        self.party = party
        self._steps = itertools.count(1)
        outward, inward = f"from {party}", f"from {1 - party}"

        # The two offers are fresh random points, so they also name the session.
        base_sender = base_ot.BaseSender()
        channel.send(base_sender.offer)
        offers = {party: base_sender.offer, 1 - party: channel.receive_bytes(base_ot.POINT_BYTES)}
        self.keys = keys = PublicKeys(hashlib.blake2b(offers[ALICE] + offers[BOB]).digest())

        delta = prg.random_blocks()
        reply, chosen = base_ot.choose(keys.fresh(outward), offers[1 - party], iknp.bits_of(delta))
        channel.send(reply)
        pairs = base_sender.keys(keys.fresh(inward), channel.receive_bytes(len(reply)))

        message, choice_bits, blocks = iknp.extend_receiver(pairs, SEED_OTS)
        channel.send(message)
        message = channel.receive((COMPUTATIONAL_BITS, ceil_div(SEED_OTS, 64)))
        seed = iknp.extend_sender(chosen, delta, message, SEED_OTS)

        self.ot_sender = OtSender(channel, keys, outward, delta, seed)
        self.ot_receiver = OtReceiver(channel, keys, inward, (choice_bits, blocks))
        self.vole_sender = VoleSender(channel, keys, outward, self.ot_sender)
        self.vole_receiver = VoleReceiver(channel, keys, inward, self.ot_receiver)

    def fresh_hash(self, purpose: str) -> Hash:
        return Hash(self.keys.fresh(purpose))

    def failure_bits(self) -> int:
        """Draw the next fallible step's allowance from the job's 2^-40."""
        return failure_bits(next(self._steps))
