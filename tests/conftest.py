import compileall
import copy
import functools
import gc
import hashlib
import itertools
import os
import threading
from dataclasses import replace
from pathlib import Path

import pytest
import typer.testing
from hypothesis import HealthCheck, settings
from support import threaded
from support.helpers import converse
from support.workspace import CliWorkspace

from pdi import jit
from pdi.crypto import session
from pdi.crypto.lattice.bfv import NoiseBudget
from pdi.crypto.primitives import prg
from pdi.crypto.session import ALICE, BOB
from pdi.engines.mpspdz import installation
from pdi.net.channel import Channel
from pdi.protocols import linear

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    config.addinivalue_line("markers", "mpspdz: runs on the real MP-SPDZ, and skips without it")
    config.addinivalue_line("markers", "own_base_ots: overrules the fixture reused_base_ots")
    # Where Python may not write bytecode, each process that a test starts would compile pdi again.
    compileall.compile_dir(Path(jit.__file__).parent, quiet=2)
    # typer would build all the commands anew for each call, which takes longer than most do.
    typer.testing._get_command = functools.cache(typer.testing._get_command)


def pytest_collection_finish():
    """The collector need not search all that is imported by now, again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


def pytest_runtest_setup(item):
    if item.get_closest_marker("mpspdz") and installation.find() is None:
        pytest.skip("MP-SPDZ is not installed")


def pytest_terminal_summary(terminalreporter):
    def count(*outcomes):
        reports = (report for name in outcomes for report in terminalreporter.stats.get(name, []))
        return sum("mpspdz" in report.keywords for report in reports)

    terminalreporter.write_line(
        f"Tests that need MP-SPDZ: {count('passed', 'failed')} ran, {count('skipped')} skipped"
    )


@pytest.fixture(autouse=True)
def own_state_directory(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
def workspace(tmp_path):
    jit.start()  # so that no command stops to say that it is compiling kernels
    return CliWorkspace(tmp_path)


@pytest.fixture
def alice_in_a_thread(monkeypatch):
    """For commands that run in this process, and tests that are not about her process."""
    monkeypatch.setattr("pdi.runner.local.started", threaded.started)


@pytest.fixture
def public_table():
    root = Path(os.environ.get("PDI_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))

    def find(name):
        if not (root / name).is_file():
            pytest.skip(f"{name} is not under PDI_TEST_DATA")
        return root / name

    return find


@pytest.fixture
def seeded_secrets(monkeypatch):
    """Give each party's thread its own reproducible stream in place of the OS's randomness."""
    counters = {}

    def random_bytes(size):
        name = threading.current_thread().name
        draw = next(counters.setdefault(name, itertools.count()))
        return hashlib.shake_128(f"{name}/{draw}".encode()).digest(size)

    monkeypatch.setattr(prg, "random_bytes", random_bytes)


@pytest.fixture(scope="session")
def first_seeds():
    return converse(lambda c: session._first_seed(c, ALICE), lambda c: session._first_seed(c, BOB))


@pytest.fixture
def reused_base_ots(monkeypatch, request, first_seeds):
    """Start every session from the same base OTs, which are most of a tiny job's cost. This suits
    tests of a job's answers, and those of its total traffic or its randomness are marked."""

    def first_seed(channel, party):
        seed = copy.deepcopy(replace(first_seeds[party], noise_budget=None))
        return replace(seed, noise_budget=NoiseBudget())

    if not request.node.get_closest_marker("own_base_ots"):
        monkeypatch.setattr(session, "_first_seed", first_seed)


@pytest.fixture
def released_to_bob(monkeypatch):
    """Record every number that `linear.released` opens to Bob, padding included."""
    numbers, released = [], linear.released

    def keep(party, *arguments):
        values = released(party, *arguments)
        numbers.extend(values.tolist() if party.is_bob else [])
        return values

    monkeypatch.setattr(linear, "released", keep)
    return numbers


@pytest.fixture
def heard(monkeypatch):
    """Record each frame that Alice's thread receives, in the last list that the test appended."""
    heard, receive = [], Channel._receive_frame

    def listening(channel, *sizes, **more):
        frame = receive(channel, *sizes, **more)
        if threading.current_thread().name == "alice":
            heard[-1].append(frame.tobytes())
        return frame

    monkeypatch.setattr(Channel, "_receive_frame", listening)
    return heard
