"""Each program gives on MP-SPDZ what it gives on the embedded engine, in both domains."""

import functools
from fractions import Fraction
from math import floor
from types import SimpleNamespace

import numpy as np
import pytest
from support.backends import in_domains
from support.helpers import in_sessions

from pdi.config.backends import Backend, Domain
from pdi.engines import backends
from pdi.engines.embedded.circuit import load
from pdi.protocols import conditional, linear, programs
from pdi.protocols.party import Party

pytestmark = pytest.mark.usefixtures("reused_base_ots")

# One of each kind. The other back ends run the same bytecode, in tests/rules/test_contract.py.
BINARY = [(Backend.SEMI2K, Domain.BINARY), (Backend.YAO, Domain.BINARY)]
ARITHMETIC = [(Backend.SEMI2K, Domain.ARITHMETIC), (Backend.SEMI, Domain.ARITHMETIC)]
EMBEDDED = (Backend.EMBEDDED, Domain.BINARY)
LANES = 16

# These need no valid input, and the arithmetic ones have numbers of more than one limb.
WITH_ARITHMETIC = [
    programs.select(3, 70),
    programs.mode(2, 1, 62, final=False),
    programs.mode(4, 2, 2, final=True),
]
ONLY_BINARY = [programs.slot(3), programs.scan(5), programs.ratio(3, 2)]


def on_random_bits(backend, domain, program):
    def play(session):
        width = len(load(program).inputs[session.party]) - program.output_bits[session.party]
        inputs = np.random.default_rng(session.party).integers(0, 2, (LANES, width), np.uint64)
        return backends.start(backend, session, domain).run(program, inputs, [1] * width).tolist()

    return in_sessions(play, play)


@pytest.mark.parametrize(("backend", "domain"), in_domains(*BINARY, *ARITHMETIC))
def test_random_inputs(backend, domain):
    for program in WITH_ARITHMETIC if domain is Domain.ARITHMETIC else ONLY_BINARY:
        assert on_random_bits(backend, domain, program) == on_random_bits(*EMBEDDED, program)


def with_shares(backend, domain, protocol, *secrets):
    """Call protocol(party, its shares of each array) at both parties."""
    generator = np.random.default_rng(0)
    hers = [generator.integers(0, 1 << 64, np.shape(secret), np.uint64) for secret in secrets]
    his = [linear.words(secret) - share for secret, share in zip(secrets, hers, strict=True)]

    def play(shares, session):
        party = Party(session, backends.start(backend, session, domain), None, None, None)
        return protocol(party, *shares)

    return in_sessions(functools.partial(play, hers), functools.partial(play, his))


@pytest.mark.parametrize(("backend", "domain"), in_domains(EMBEDDED, *BINARY, *ARITHMETIC))
def test_clamping_rounds_half_up_and_keeps_each_number_within_its_own_bounds(backend, domain):
    top = (1 << 23) - 9  # the largest number that can be rounded in 24 bits
    numbers = [-top - 9, top, -25, -24, -8, 7, 8, 24, 100, 100, -100, -100, top, 0, 1600, -1600]
    bounds = [(-(10**9), 10**9)] * 8 + [(7, 9), (-3, 5), (-5, 0), (-9, -7), (0, 0), (-1, 1)]
    bounds += [(100, 100), (-100, 3)]
    expected = [
        min(max(floor(Fraction(number, 16) + Fraction(1, 2)), low), high)
        for number, (low, high) in zip(numbers, bounds, strict=True)
    ]
    wanted = np.arange(LANES) % 3 != 2

    def protocol(party, shares):
        limits = (0, 0) if party.is_bob else np.array(bounds)
        return SimpleNamespace(
            everything=linear.released(party, shares, 24, 4, limits),
            some=linear.released(party, shares, 24, 4, limits, wanted & party.is_bob),
            unbounded=linear.released(party, shares, 24, 4, None, wanted & party.is_bob),
        )

    alice, bob = with_shares(backend, domain, protocol, numbers)
    assert bob.everything.tolist() == expected
    assert bob.some.tolist() == (expected * wanted).tolist()
    assert bob.unbounded.tolist() == ((np.array(numbers) + 8) // 16 * wanted).tolist()
    assert not alice.everything.any()


@pytest.mark.parametrize(("backend", "domain"), in_domains(EMBEDDED, *ARITHMETIC))
def test_shared_bits_times_shared_numbers(backend, domain):
    flags = np.arange(LANES) % 3 == 0
    numbers = np.random.default_rng(1).integers(0, 1 << 63, (LANES, 2))

    def protocol(party, flag_shares, shares):
        return conditional.times_bits(party, flag_shares & np.uint64(1), shares, [64, 5])

    alice, bob = with_shares(backend, domain, protocol, flags, numbers)
    masks = np.array([2**64 - 1, 31], np.uint64)
    assert ((alice + bob) & masks == linear.words(numbers * flags[:, None]) & masks).all()


def test_a_program_on_no_lanes_sends_nothing():
    def play(session):
        before = session.channel.bytes
        engine = backends.start(Backend.EMBEDDED, session)
        output = engine.run(programs.select(3, 70), np.zeros((0, 1), np.uint64), [3])
        return output.shape, session.channel.bytes - before

    assert in_sessions(play, play) == (((0, 2), 0),) * 2
