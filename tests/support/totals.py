"""Tables and both parties of a private vertical job, without the handshake."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.special import expit

from pdi.config.backends import Backend
from pdi.config.policy import Policy
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.evidence.interface import Allowance, Line, Receipts
from pdi.evidence.totals.method import Totals
from pdi.evidence.totals.release import TotalsRelease
from pdi.net.channel import Channel
from pdi.privacy.store import NoiseStore
from support.helpers import columns_of, converse, table_of


def table(frame):
    return table_of(columns_of(frame.round(3)))


def study(people, seed=0, by_alice=1.2):
    """Return Alice's frame, and Bob's with and without gaps in y, which are likelier with her z."""
    random = np.random.default_rng(seed)
    x, other, own, error = random.normal(size=(4, people))
    y = 0.5 * x + 0.8 * own
    ids, z = [f"p{n}" for n in range(people)], 0.8 * y + 0.6 * error
    region = random.choice(["north", "south", "west"], people)
    alice = pd.DataFrame({"id": ids, "z": 50 + 10 * z, "region": region})
    whole = pd.DataFrame({"id": ids, "x": x, "other": other, "y": y})
    gaps = random.random(people) < expit(by_alice * z - 0.5)
    return alice, whole.assign(y=whole["y"].mask(gaps)), whole


def release_of(alice, path=None, epsilon=4.0, **limits):
    policy = Policy(epsilon=epsilon, **limits)
    return TotalsRelease(policy, NoiseStore(path, policy.release, "a table"), table(alice))


def allowance_of(release, peer="bob", share=1.0):
    return Allowance(peer, tuple(release.table.columns), share)


def party_on(channel, who, spend):
    session = Session(channel, who)
    party = SimpleNamespace(
        session=session,
        channel=channel,
        engine=backends.start(Backend.EMBEDDED, session),
        is_bob=who == BOB,
        options=SimpleNamespace(loose_ids=False, spend=spend),
    )
    return Line(channel, party.options, lambda: party)


def job(release, bob, spend=0.25, receipts=None, allowance=None, channel_type=Channel):
    """Return what Alice charged, and Bob's evidence."""
    allowance, targets = allowance or allowance_of(release), [c.name for c in bob.with_gaps(())]
    terms, receipts = release.terms(allowance), receipts or Receipts()
    return converse(
        lambda channel: release.answer(party_on(channel, ALICE, spend), allowance),
        lambda channel: Totals().ask(party_on(channel, BOB, spend), bob, targets, terms, receipts),
        channel_type,
    )
