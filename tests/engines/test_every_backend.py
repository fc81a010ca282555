"""Every machine runs every program and both splits, and every network profile runs both splits.

The tables have the same few sizes throughout, because each new shape must be compiled.
"""

import functools
import time

import numpy as np
import pytest
from support.backends import MACHINES, spy
from support.helpers import assert_matches_reference, converse, in_sessions

from pdi.config.backends import Backend
from pdi.config.choices import Protocol, Split, Strategy
from pdi.engines import backends
from pdi.engines.embedded.circuit import load
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.engine import MpSpdzEngine
from pdi.net.channel import Channel
from pdi.net.link import PROFILES
from pdi.protocols import programs

BOB = {
    "b": [0, 0, 0, 0, 9, 9, 0, 9],
    "y": [None, "1.5", "-2.0", "4.5", None, "70.0", "0.5", "6.0"],
    "town": ["ulm", None, "bonn", "bonn", "kiel", "ulm", "ulm", "ulm"],
}
ALICE = {
    Split.VERTICAL: {"a": [0, 0, 0, 0, 50, 0, 9, 0]},
    Split.HORIZONTAL: {
        "b": [0, 0, 50, 0, 30, 0, 0],
        "y": ["3.0", None, "9.9", "-1.5", "8.0", "3.0", "2.5"],
        "town": ["kiel", "kiel", "ulm", "kiel", None, "kiel", "bonn"],
    },
}
RADII = {Split.VERTICAL: {"a": 2, "b": 2}, Split.HORIZONTAL: {"b": 2}}
PROGRAMS_OF = {None: {"match", "mean", "mode"}, Strategy.SAMPLE: {"draw", "locate", "select"}}
OTHER_PROGRAMS = [
    program
    for program in programs.examples()
    if not any(program.name in names for names in PROGRAMS_OF.values())
]
every_split = pytest.mark.parametrize("split", list(Split))


def check_job(split, **options):
    return assert_matches_reference(ALICE[split], BOB, radii=RADII[split], split=split, **options)


@pytest.mark.parametrize("backend", MACHINES)
@every_split
@pytest.mark.parametrize("strategy", list(PROGRAMS_OF), ids=["mean-and-mode", "sample"])
def test_jobs_give_the_references_answers(monkeypatch, backend, split, strategy):
    ran = set()
    note = spy(MpSpdzEngine.run, lambda _, engine, program, *inputs: ran.add(program.name))
    monkeypatch.setattr(MpSpdzEngine, "run", note)
    job = {"columns": ("y",)} if strategy else {"protocol": Protocol.PAPER}
    fills, report = check_job(split, backend=backend, strategy=strategy, **job)
    assert (0, "y") in fills
    assert report["backend"] == backend
    assert ran >= PROGRAMS_OF[strategy]


def on_random_bits(engine, program):
    width = len(load(program).inputs[engine.party]) - program.output_bits[engine.party]
    inputs = np.random.default_rng(engine.party).integers(0, 2, (4, width), np.uint64)
    return engine.run(program, inputs, [1] * width).tolist()


@functools.cache
def embedded_outputs():
    def play(session):
        engine = backends.start(Backend.EMBEDDED, session)
        return {program: on_random_bits(engine, program) for program in OTHER_PROGRAMS}

    return in_sessions(play, play)


@pytest.mark.parametrize("backend", MACHINES)
@pytest.mark.parametrize("program", OTHER_PROGRAMS, ids=lambda program: program.name)
def test_the_other_programs_give_what_the_embedded_engine_gives(backend, program):
    def play(party, channel):
        engine = MpSpdzEngine(installation.find(backend), backend.gates, channel, party)
        return on_random_bits(engine, program)

    outputs = converse(functools.partial(play, 0), functools.partial(play, 1))
    assert list(outputs) == [expected[program] for expected in embedded_outputs()]


@every_split
@pytest.mark.parametrize("network", PROFILES)
def test_under_each_network_profile(split, network):
    """On MP-SPDZ where it is installed."""
    link, started = PROFILES[network], time.monotonic()
    fills, report = check_job(
        split,
        columns=("town",),
        backend=Backend.AUTO,
        protocol=Protocol.BATCH,
        channel_type=lambda connection, _: Channel(connection, link),
    )
    assert list(fills) == [(1, "town")]
    assert time.monotonic() - started >= (report["round_trips"] - 1) * link.round_trip_seconds
