"""`pdi serve` and `pdi impute` as their users meet them."""

import contextlib
import json
import os
import queue
import resource
import shutil
import signal
import threading
import time
from pathlib import Path

import pytest
from support.commands import IMPUTE, OUT, SERVE, SERVE_EXACT, address_of, here, killing
from support.relay import Relay
from support.sites import FILLED, LONG, Sites, exact, patient, wait_until
from support.workspace import FILES, RUN, CliWorkspace, descendants, needs_proc

from pdi.config.backends import Backend
from pdi.config.plan import read_plan
from pdi.engines import backends
from pdi.engines.mpspdz import sandbox
from pdi.errors import EngineError, InputError, PeerError
from pdi.job import api
from pdi.remote import client, server_session

JOB = ["--radius", "a=2", "--backend", "embedded"]
ALICE = {"id": ["r", "q", "p", "z", "t"], "a": [50, 1, 1, 1, 1]}


@pytest.fixture
def sites(workspace, monkeypatch):
    monkeypatch.chdir(workspace.path)
    monkeypatch.setenv("XDG_STATE_HOME", str(workspace.path / "state"))
    return Sites(workspace.path)


def bob(address, *more):
    return [*IMPUTE, f"--peer={address}", "--out=out.csv", *JOB, *more]


@pytest.mark.usefixtures("alice_in_a_thread")
def test_the_guide_from_nothing_to_what_run_gives(tmp_path, tmp_path_factory, monkeypatch):
    lab, clinic = (CliWorkspace(tmp_path_factory.mktemp(name)) for name in ("lab", "clinic"))
    fingerprints = {}
    for name, own, other in (("alice", lab, clinic), ("bob", clinic, lab)):
        fingerprints[name] = here("keygen", own.path / name).stdout.split()[-1]
        shutil.copy(own.path / f"{name}.crt", other.path)
    monkeypatch.chdir(clinic.path)
    here(*RUN, *FILES, *JOB)
    expected = (clinic.path / "out.csv").read_bytes()
    for unwanted in (clinic.path / "out.csv", clinic.path / "alice.csv", lab.path / "bob.csv"):
        unwanted.unlink()
    before = clinic.files()

    home = {"HOME": str(tmp_path), "XDG_STATE_HOME": ""}
    with killing(lab.start(*SERVE_EXACT, "--listen=127.0.0.1:0", "--once", **home)) as server:
        status, output, _ = clinic.pdi(*bob(address_of(server)))
        assert (status, lab.finish(server)[0]) == (0, 0)
    assert "Filled 2 of 2 gaps" in output
    assert clinic.files() == before | {"out.csv": expected}
    assert expected == OUT
    (log,) = tmp_path.rglob("audit.jsonl")
    last = json.loads(log.read_text().splitlines()[-1])
    assert (last["event"], last["fingerprint"]) == ("finished", fingerprints["bob"])


def test_a_dry_run_shows_the_job_and_writes_no_table(sites):
    with sites.serving(ALICE):
        output = here(*bob(sites.address, "--dry-run", "--report=outlook.json")).stdout
    for words in ("y: 1 gaps by mean", "a = 2", "MB", "Alice would learn", "which IDs"):
        assert words in output
    assert json.loads(Path("outlook.json").read_text())["expected_bytes"] > 0
    assert not list(sites.path.glob("out.csv*"))


def test_a_plan_is_searched_reviewed_and_then_the_only_one_accepted(sites):
    job = ["--exact", "--backend=embedded", "--column=y"]
    with sites.serving(ALICE):
        output = here(*IMPUTE, f"--peer={sites.address}", *job, "--save-plan=plan.toml").stdout
    assert "Wrote plan.toml" in output
    assert not list(sites.path.glob("*.checkpoint"))
    with sites.serving(ALICE, policy=exact(plan=read_plan(Path("plan.toml")))):
        command = [*IMPUTE, f"--peer={sites.address}", *job, "--out=out.csv"]
        with pytest.raises(PeerError, match="Alice serves one plan only"):
            here(*command)
        assert "Filled 1 of 1" in here(*command, "--plan=plan.toml").stdout


@pytest.mark.mpspdz
def test_without_namespaces_only_a_named_back_end_opens_a_port(sites, monkeypatch):
    monkeypatch.setattr(sandbox, "obstacle", lambda: "there are no namespaces")
    with sites.serving():
        assert sites.impute(backend=Backend.AUTO).report["backend"] == "embedded"
        with pytest.raises(PeerError, match="she would have to give --backend semi2k"):
            sites.impute(backend=Backend.SEMI2K)
    assert "every interface, as there are no namespaces" in backends.exposures(Backend.SEMI2K)[0]
    assert backends.exposures(Backend.AUTO) == backends.exposures(Backend.EMBEDDED) == []


def test_impute_takes_the_output_options_of_run(sites):
    with sites.serving(ALICE):
        here(*bob(sites.address, "--column=town", "--draws=2", "--flags", "--save-plan=plan.toml"))
    for name in ("out.1.csv", "out.2.csv"):
        header, _, second, *_ = Path(name).read_text().splitlines()
        assert (header, second) == ("id,y,town,town_filled,row_matched", "q,1.50,Bonn,1,1")
    assert "[radius]" in Path("plan.toml").read_text()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ([*IMPUTE, "--peer=127.0.0.1:0"], "--out"),
        ([*IMPUTE, "--peer=lab", "--out=out.csv"], "not HOST:PORT"),
        ([*IMPUTE, "--peer=127.0.0.1:0", "--out=out.csv"], "port cannot be 0"),
        ([*IMPUTE, "--peer=127.0.0.1:0", "--out=bob.key"], "would overwrite"),
        ([*IMPUTE, "--peer=127.0.0.1:0", "--out=o", "--report=o.checkpoint"], "would overwrite"),
        ([*SERVE, "--listen=127.0.0.1:0", "--audit-log=alice.csv"], "not an audit log"),
        ([*SERVE, "--listen=127.0.0.1:0", "--ledger=alice.csv"], "not a database"),
        ([*SERVE, "--listen=127.0.0.1:0", "--ledger=x", "--audit-log=x"], "must be three files"),
        ([*SERVE, "--listen=127.0.0.1:0", "--noise=x", "--audit-log=x"], "must be three files"),
        ([*SERVE, "--listen=127.0.0.1:0", "--ledger=alice.csv.noise"], "must be three files"),
        ([*SERVE, "--listen=127.0.0.1:0", "--allow-column=b"], "'b'"),
    ],
)
def test_bad_usage_harms_no_file(workspace, sites, arguments, complaint):
    before = workspace.files()
    with pytest.raises(InputError, match=complaint):
        here(*arguments)
    assert {name: Path(name).read_bytes() for name in before} == before


def test_a_port_in_use(sites):
    with sites.serving(), pytest.raises(InputError, match=r"cannot listen on .*already in use$"):
        here(*SERVE, f"--listen={sites.address}")


def test_bob_stops_computing_when_alice_is_gone(sites, monkeypatch):
    def compute(*_, **__):
        relay.cut()
        time.sleep(LONG)

    monkeypatch.setattr(client, "Timeouts", lambda: patient(grace=0))
    monkeypatch.setattr(api.Bob, "impute", compute)
    with (
        sites.serving(ALICE),
        Relay(sites.address) as relay,
        pytest.raises(PeerError, match="connection"),
    ):
        here(*bob(relay.address))


def fill_the_disk(process):
    size = Path("out.csv.checkpoint").stat().st_size + 5
    resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (size, size))


@needs_proc
@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (lambda process: process.kill(), -signal.SIGKILL, ""),
        (lambda process: os.killpg(process.pid, signal.SIGINT), 130, "interrupted"),
        (fill_the_disk, 2, "cannot write the checkpoint out.csv.checkpoint: file too large"),
    ],
    ids=["killed", "ctrl-c", "disk full"],
)
def test_bob_resumes_after_a_fault_in_the_second_batch(
    workspace, sites, monkeypatch, fault, status, message
):
    charge, charged, go_on = (
        server_session.ServerSession.charge,
        queue.SimpleQueue(),
        threading.Event(),
    )

    def pausing(self, cells):
        charge(self, cells)
        if len(sites.events("charged")) == 2:
            charged.put(cells)
            go_on.wait(LONG)

    monkeypatch.setattr(server_session.ServerSession, "charge", pausing)
    Path("out.csv").write_text("earlier")
    with sites.serving(ALICE):
        with killing(workspace.start(*bob(sites.address))) as process:
            charged.get(timeout=LONG)
            fault(process)
            if fault is not fill_the_disk:
                process.wait(LONG)
            go_on.set()
            ended, _, errors = workspace.finish(process)
        assert (ended, message in errors, "Traceback" in errors) == (status, True, False)
        assert ("--resume" in errors) == bool(message)
        sites.ending()
        assert Path("out.csv").read_text() == "earlier"

        with pytest.raises(InputError, match="add --resume, or delete it"):
            here(*bob(sites.address))
        assert "with 1 cells settled" in here(*bob(sites.address, "--resume")).stderr
    assert Path("out.csv").read_bytes() == OUT
    assert [event["cells"] for event in sites.events("charged")] == [1, 1, 1]
    assert not list(sites.path.glob("*.checkpoint"))


@needs_proc
@pytest.mark.mpspdz
@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_alice_ends_while_the_machines_run(workspace, sites, ending):
    def machine_runs():
        return "semi2k-party.x" in descendants(server).values()

    def strike():
        relay.stalled.wait(LONG)
        server.send_signal(ending)
        server.wait(LONG)
        relay.cut()

    arguments = [*SERVE_EXACT, "--listen=127.0.0.1:0", f"--audit-log={sites.audit_log}"]
    with (
        killing(workspace.start(*arguments)) as server,
        Relay(address_of(server), machine_runs) as relay,
    ):
        threading.Thread(target=strike, daemon=True).start()
        with pytest.raises((PeerError, EngineError)):
            here(*bob(relay.address, f"--backend={Backend.SEMI2K}"))
        if ending == signal.SIGINT:
            status, _, errors = workspace.finish(server)
            assert (status, "pdi: stopped" in errors) == (130, True)
            assert sites.events()[-1]["reason"] == "the server was stopped"
        wait_until(lambda: not descendants(server))
    assert not list(sites.path.glob("out.csv*"))


@needs_proc
def test_fifty_jobs_leave_the_server_as_it_was(workspace, sites):
    def opened():
        for link in Path(f"/proc/{server.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                yield os.readlink(link)

    def holdings_after(jobs):
        """Return the resident bytes and open files, once only the listening socket is left."""
        for _ in range(jobs):
            assert sites.impute().fills == FILLED
        wait_until(lambda: sum(name.startswith("socket:") for name in opened()) == 1)
        pages = int(Path(f"/proc/{server.pid}/statm").read_text().split()[1])
        return pages * resource.getpagesize(), len(list(opened()))

    workspace.write(alice="id,lab\np,1\nq,1\nr,50\nt,1\n")
    with killing(workspace.start(*SERVE_EXACT, "--listen=127.0.0.1:0")) as server:
        sites.address = address_of(server)
        (early, early_files), (late, late_files) = holdings_after(5), holdings_after(45)
    assert late - early < 16 << 20  # half of what one job holds
    assert late_files == early_files
