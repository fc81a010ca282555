"""Finding MP-SPDZ, compiling with it, and what a run of its machines leaves or exposes."""

import contextlib
import os
import shutil
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from support.backends import machines, needs_namespaces, spy
from support.helpers import in_sessions

from pdi.config.backends import LISTED, Backend, Domain, named
from pdi.engines import backends, engine
from pdi.engines.mpspdz import compiler, installation, sandbox, vm
from pdi.engines.mpspdz.engine import MpSpdzEngine
from pdi.errors import EngineError, InputError, PdiError, PeerError
from pdi.protocols import programs

pytestmark = pytest.mark.usefixtures("reused_base_ots")
PROGRAM = programs.locate(3)
SHARING_AND_GARBLING = machines(Backend.SEMI2K, Backend.YAO)


def locate(start):
    """Run PROGRAM on the engines that `start` makes from a session."""
    leads = np.array([[3], [4]], np.uint64)
    _, reached = in_sessions(
        lambda session: start(session).run(PROGRAM, np.zeros((2, 2), np.uint64), (3, 1)),
        lambda session: start(session).run(PROGRAM, leads, (3,)),
    )
    assert reached.tolist() == [[1], [0]]


@pytest.fixture
def scratch(monkeypatch, tmp_path):
    """The temporary directory, which must be empty afterwards."""
    path = tmp_path / "with space"
    path.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(path))
    yield path
    assert not list(path.iterdir())


@pytest.fixture
def boxes(monkeypatch):
    """Every sandbox that is started."""
    started = []
    note = spy(sandbox.Sandbox.__init__, lambda _, box, *rest: started.append(box))
    monkeypatch.setattr(sandbox.Sandbox, "__init__", note)
    return started


class TestChoosing:
    @pytest.fixture(autouse=True)
    def _nothing_installed(self, monkeypatch, tmp_path):
        monkeypatch.delenv("MP_SPDZ_HOME", raising=False)
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setattr(sandbox, "obstacle", lambda: None)

    @pytest.mark.parametrize("backend", [backend for backend in LISTED if backend.machine])
    def test_an_absent_machine_is_refused_while_auto_is_embedded(self, backend):
        assert backends.available(Backend.AUTO) == [Backend.EMBEDDED]
        with pytest.raises(InputError, match=f"set MP_SPDZ_HOME .* put {backend}-party.x on PATH"):
            backends.available(backend)

    def test_a_wrong_home_is_an_error_and_no_fallback(self, monkeypatch, tmp_path):
        monkeypatch.setenv("MP_SPDZ_HOME", str(tmp_path))
        with pytest.raises(InputError, match=r"holds no compile\.py"):
            backends.available(Backend.AUTO)
        assert backends.available(Backend.EMBEDDED) == [Backend.EMBEDDED]

    def test_a_home_without_semi2k_leaves_auto_to_the_embedded_engine(self, monkeypatch, tmp_path):
        monkeypatch.setenv("MP_SPDZ_HOME", str(tmp_path))
        for name in ("compile.py", "yao-party.x"):
            (tmp_path / name).touch(0o700)
        assert backends.available(Backend.AUTO) == [Backend.EMBEDDED]
        assert backends.exposures(Backend.AUTO) == []
        assert backends.available(Backend.YAO) == [Backend.YAO]
        with pytest.raises(InputError, match=r"holds no executable semi2k-party\.x; build it"):
            backends.available(Backend.SEMI2K)

    def test_the_binary_distribution_must_be_unpacked(self, monkeypatch, tmp_path):
        monkeypatch.setenv("MP_SPDZ_HOME", str(tmp_path))
        (tmp_path / "bin" / "Linux-amd64").mkdir(parents=True)
        for name in ("compile.py", "bin/Linux-amd64/semi2k-party.x"):
            (tmp_path / name).touch(0o700)
        with pytest.raises(InputError, match=r"run Scripts/tldr\.sh in"):
            backends.available(Backend.SEMI2K)

    @pytest.mark.parametrize(
        ("backend", "complaint"),
        [
            (Backend.AUTO, "--domain arithmetic needs MP-SPDZ's semi2k"),
            (Backend.EMBEDDED, "only binary circuits; .* one of semi2k, semi, hemi"),
            (Backend.YAO, "only binary circuits"),
        ],
    )
    def test_the_arithmetic_domain_never_falls_back(self, backend, complaint):
        with pytest.raises(InputError, match=complaint):
            backends.available(backend, Domain.ARITHMETIC)

    def test_one_link_on_the_path_leads_to_the_other_machines(self, tmp_path):
        home = tmp_path / "home"
        home.mkdir()
        for name in ("compile.py", "semi2k-party.x", "yao-party.x"):
            (home / name).touch(0o700)
        (tmp_path / "yao-party.x").symlink_to(home / "yao-party.x")
        assert backends.available(Backend.AUTO) == [Backend.SEMI2K, Backend.EMBEDDED]
        assert installation.find(Backend.HEMI) is None

    @pytest.mark.parametrize(
        ("names", "reason"),
        [
            (
                "ring replicated-ring-party.x mal-rep-bin shamir sy-shamir atlas ccd",
                "three or more",
            ),
            ("rep4-ring", "three or more parties"),
            ("dealer-ring", "a dealer"),
            ("soho SEMI2K", "^--backend takes auto, embedded, semi2k"),
        ],
    )
    def test_other_protocols_are_refused_with_the_reason(self, names, reason):
        for name in names.split():
            with pytest.raises(InputError, match=reason):
                named(name)


def test_installed_from_a_wheel_the_cache_is_the_users(monkeypatch, tmp_path):
    monkeypatch.setattr(compiler, "IN_CHECKOUT", False)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    assert compiler.cache_directory().is_relative_to(tmp_path)


@pytest.mark.mpspdz
def test_a_program_is_compiled_once_per_source_shape_and_version(monkeypatch, tmp_path):
    sources = shutil.copytree(engine.PROGRAM_DIRECTORY, tmp_path / "sources")
    for module in (engine, compiler):
        monkeypatch.setattr(module, "PROGRAM_DIRECTORY", sources)
    monkeypatch.setattr(compiler, "cache_directory", lambda: tmp_path / "with space")
    calls, found, newer = [], installation.find(), installation.find()
    vars(newer)["version"] = "99"
    monkeypatch.setattr(subprocess, "run", spy(subprocess.run, lambda *_: calls.append(1)))

    def compilations(installed, lanes):
        with ThreadPoolExecutor(2) as both:
            first, second = both.map(lambda _: compiler.compiled(installed, PROGRAM, lanes), "ab")
        assert first == second
        return len(calls)

    assert [compilations(found, 64), compilations(found, 64)] == [1, 1]
    assert [compilations(found, 128), compilations(newer, 64)] == [2, 3]
    kept = sorted(path.name.split("-")[0] for path in (tmp_path / "with space").iterdir())
    assert kept == ["locate"] * 3 + ["python"]
    with (sources / "gates.py").open("a") as library:
        library.write("raise ValueError('a slip')")
    with pytest.raises(EngineError, match=r"could not compile .*a slip"):
        compiler.compiled(found, PROGRAM, 64)


@pytest.mark.mpspdz
@pytest.mark.parametrize(("what", "values"), [("version", "12"), ("fingerprint", (b"1", b"2"))])
def test_parties_with_different_versions_are_told_so(monkeypatch, what, values):
    ready = compiler.compiled(installation.find(), PROGRAM, 64)
    monkeypatch.setattr("pdi.engines.mpspdz.engine.compiled", lambda *_: ready)

    def start(session):
        found = installation.find()
        vars(found)[what] = values[session.party]
        return MpSpdzEngine(found, Backend.SEMI2K, session)

    with pytest.raises(PeerError, match="another version of MP-SPDZ"):
        locate(start)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("backend", SHARING_AND_GARBLING)
@pytest.mark.parametrize(("failing", "fault"), [(0, "inputs"), (1, "inputs"), (1, "program")])
def test_a_dying_machine_is_quoted_and_leaves_nothing(boxes, backend, failing, fault):
    found = installation.find(backend)
    directory, name = astuple(compiler.compiled(found, PROGRAM, 64))

    def execute(session):
        broken = session.party == failing
        text = b"" if broken and fault == "inputs" else b"1\n" * 99
        program = "absent" if broken and fault == "program" else name
        with pytest.raises(PdiError, match=backend.machine) as caught:
            vm.run(session, [found.machine, program], directory, text)
        return caught.value

    error = in_sessions(execute, execute)[failing]
    assert isinstance(error, EngineError)
    assert ("not enough inputs" if fault == "inputs" else "absent") in str(error)
    assert [box.process.returncode is None for box in boxes] == [False, False]


@pytest.mark.usefixtures("scratch")
def test_a_machine_that_cannot_start(tmp_path):
    (tmp_path / "odd-party.x").touch(0o700)

    def execute(session):
        vm.run(session, [tmp_path / "odd-party.x"], tmp_path, b"")

    with pytest.raises(EngineError, match=r"odd-party\.x ended with status 1: Exec format error"):
        in_sessions(execute, execute)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("backend", SHARING_AND_GARBLING)
@pytest.mark.parametrize("system", ["linux", "no namespaces", "macos"])
def test_two_jobs_at_once_while_the_usual_ports_are_busy(monkeypatch, backend, system):
    if system == "macos":
        monkeypatch.setattr(sandbox, "_CAN_HOLD_PORTS", False)
    if system != "linux":
        monkeypatch.setattr(sandbox, "obstacle", lambda: "refused for this test")
    with contextlib.ExitStack() as stack, ThreadPoolExecutor(2) as jobs:
        for port in (5000, 5001):
            with contextlib.suppress(OSError):  # busy already
                stack.enter_context(socket.create_server(("127.0.0.1", port)))
        list(jobs.map(locate, [lambda session: backends.start(backend, session)] * 2))


@pytest.mark.mpspdz
def test_semi2k_fails_rather_than_run_on_too_few_triples(monkeypatch):
    monkeypatch.setattr(compiler.Compiled, "bit_triples", 0)
    fields = np.zeros((1 << 14, 2), np.uint64)
    with pytest.raises(EngineError, match="semi2k-party"):
        in_sessions(
            lambda session: backends.start(Backend.SEMI2K, session).run(PROGRAM, fields, (3, 1)),
            lambda session: backends.start(Backend.SEMI2K, session).run(
                PROGRAM, fields[:, :1], (3,)
            ),
        )


@pytest.mark.mpspdz
def test_an_unwritable_cache_is_explained(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setattr(compiler, "IN_CHECKOUT", False)
    monkeypatch.setattr(compiler, "cache_directory", lambda: tmp_path / "file" / "Programs")
    with pytest.raises(EngineError, match="not a directory; set XDG_CACHE_HOME"):
        compiler.compiled(installation.find(), PROGRAM, 64)


def listening(process):
    """Return the sockets that listen in a process's network."""
    rows = [line.split() for line in Path(f"/proc/{process}/net/tcp").read_text().splitlines()]
    return {row[9] for row in rows if row[3] == "0A"}


@needs_namespaces
@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("backend", machines(Backend.SEMI2K, Backend.SEMI_BIN, Backend.YAO))
def test_no_machine_listens_on_the_hosts_network(monkeypatch, boxes, backend):
    seen = []

    def look(*_):
        if not seen:  # Both machines are up, and wait for each other's first message.
            seen.extend((listening(box.process.pid), listening(os.getpid())) for box in boxes)

    monkeypatch.setattr(sandbox.Sandbox, "connect", spy(sandbox.Sandbox.connect, look))
    locate(lambda session: backends.start(backend, session))
    assert len(seen) == 2
    assert all(inside and not inside & outside for inside, outside in seen)
