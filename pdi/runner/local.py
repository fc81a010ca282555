"""Both parties on this machine: Bob in this process, Alice in a child, over loopback TCP."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from pdi import cleanup
from pdi.config.files import Inputs
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.errors import EngineError, InputError, PdiError, PeerError
from pdi.hooks import Watcher
from pdi.net.channel import Channel, loopback_pair
from pdi.net.link import Link
from pdi.runner.process import warn
from pdi.tables.table import Table, read_table

if TYPE_CHECKING:
    from pdi.cohort import Cohort
    from pdi.job.model import Model
    from pdi.job.outcome import Outcome

_GRACE_SECONDS = 10


@dataclass(frozen=True)
class LocalJob:
    alice: Path
    bob: Path
    options: Options
    reading: Reading = field(default_factory=Reading)
    link: Link | None = None
    limits: Policy = field(default_factory=Policy)
    """Those of `LOCAL_LIMITS`, for the Alice that this starts."""
    handoff: Path | None = None
    """Where both parties keep what they hand to MP-SPDZ."""
    further: tuple[Path, ...] = ()
    """The tables of the partners after `alice`."""


@contextlib.contextmanager
def job_for(
    files: Inputs,
    options: Options,
    reading: Reading,
    link: Link | None,
    limits: Policy | None = None,
) -> Iterator[tuple[LocalJob, "Cohort | None"]]:
    """Yield the job on the user's files or, with none, on the synthetic cohort."""
    limits = limits or Policy()
    limits.for_local_job(exact=options.exact).resolved(
        options.split
    )  # a mistake in them shows before any work
    if files.alice and files.bob:
        job = LocalJob(files.alice, files.bob, options, reading, link, limits)
        yield replace(job, further=files.partners[1:]), None
    elif files.alice or files.bob:
        raise InputError("--alice and --bob go together; give neither for the built-in cohort")
    else:
        from pdi import cohort

        options = replace(options, id_column=options.id_column or cohort.ID_COLUMN)
        with cleanup.private_directory() as directory:
            patients = cohort.write_cohort(directory, options.split)
            yield LocalJob(patients.alice, patients.bob, options, reading, link, limits), patients


def run_both(
    job: LocalJob,
    warn: Callable[[str], None] = warn,
    watcher: Watcher | None = None,
    prepare: Callable[[Table], Table] | None = None,
    model: "Model | None" = None,
) -> tuple[Table, "Outcome"]:
    """Return Bob's table and result. The partners' processes have ended when this returns or
    raises. `prepare` changes Bob's table after it is read."""
    if job.further and (job.handoff or job.limits.noise):
        raise InputError("--keep-handoff and --noise are for one partner, so give one --alice")
    with contextlib.ExitStack() as stack:
        # They start before Bob reads his table, so that all load at once.
        paths = (job.alice, *job.further)
        alices = [stack.enter_context(_started(job, path, warn)) for path in paths]
        from pdi import jit
        from pdi.engines.mpspdz.handoff import Handoff
        from pdi.job.driver import Job, Partner

        table = read_table(job.bob, job.options.id_column, job.reading)
        for warning in table.warnings:
            if job.further or warning not in table.absent.values():
                warn(warning)
        if not job.further:
            _check_named_columns(table, alices[0])
        table = prepare(table) if prepare else table
        jit.start()
        partners = [Partner(str(p), own.connect) for p, own in zip(paths, alices, strict=True)]
        options, handoff = job.limits.local_options(job.options), job.handoff
        whole = Job(table, options, partners, handoff=Handoff(handoff) if handoff else None)
        return table, replace(whole, watcher=watcher or Watcher()).run(model)


@dataclass(frozen=True)
class _Alice:
    process: subprocess.Popen[bytes]
    connection: socket.socket
    notes: IO[bytes]
    link: Link | None
    warn: Callable[[str], None]

    @contextlib.contextmanager
    def connect(self) -> Iterator[Channel]:
        """If the job fails, raise what caused that at her side."""
        try:
            with Channel(self.connection, self.link) as channel:
                yield channel
        except (PeerError, EngineError) as error:
            _await(self.process)
            cause = _passed_on(self.notes, self.warn)
            if cause is None:
                raise
            if isinstance(error, EngineError):  # either machine's end may have caused the other's
                raise EngineError(f"{error}; {cause}") from error
            raise cause from error
        _await(self.process)
        if cause := _passed_on(self.notes, self.warn):
            raise cause


@contextlib.contextmanager
def _started(job: LocalJob, path: Path, warn: Callable[[str], None]) -> Iterator[_Alice]:
    near, far = loopback_pair()
    with near, far, tempfile.TemporaryFile() as notes, cleanup.private_directory() as scratch:
        alice = _start_alice(replace(job, alice=path), far, notes, scratch)
        try:
            far.close()
            yield _Alice(alice, near, notes, job.link, warn)
        finally:
            alice.terminate()
            _await(alice)
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(alice.pid, signal.SIGKILL)  # her virtual machine too, if she was killed
            alice.wait()


def alice_settings(job: LocalJob, descriptor: int) -> str:
    """Return the argument of `pdi.runner.alice`. `descriptor` is that of her socket."""
    settings = {
        "descriptor": descriptor,
        "path": str(job.alice),
        "id_column": job.options.id_column,
        "split": job.options.split,
        "reading": job.reading.to_json(),
        "link": asdict(job.link) if job.link else None,
        "handoff": str(job.handoff) if job.handoff else None,
        "limits": job.limits.local_keywords(),
        "exact": job.options.exact,
    }
    return json.dumps(settings)


def _start_alice(
    job: LocalJob, connection: socket.socket, notes: IO[bytes], scratch: Path
) -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "pdi.runner.alice", alice_settings(job, connection.fileno())],
        # She runs this very copy of pdi, and her scratch files go however she ends.
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(scratch)},
        stdin=subprocess.DEVNULL,
        stdout=notes,
        pass_fds=[connection.fileno()],
        process_group=0,  # Ctrl-C reaches this process only, which then ends hers
    )


def _await(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(_GRACE_SECONDS)


def _notes(notes: IO[bytes]) -> list[dict[str, Any]]:
    """Return the lines that Alice has finished, and leave the position where she writes."""
    text = os.pread(notes.fileno(), os.fstat(notes.fileno()).st_size, 0)
    return [json.loads(line) for line in text.split(b"\n")[:-1]]


def _check_named_columns(table: Table, alice: _Alice) -> None:
    """An option for reading goes to both files, and may name a column that only one has."""
    while table.absent and alice.process.poll() is None:
        for note in _notes(alice.notes):
            if note["kind"] == "read":
                if unknown := table.absent.keys() & set(note["absent"]):
                    raise InputError(f"{table.absent[min(unknown)]}; nor has the other file")
                return
        time.sleep(0.02)


def _passed_on(notes: IO[bytes], warn: Callable[[str], None]) -> PdiError | None:
    """Pass on Alice's warnings. Return her error, unless she merely lost Bob."""
    for note in _notes(notes):
        if note["kind"] == "warning":
            warn(note["message"])
        elif note["kind"] == InputError.__name__:
            return InputError(note["message"])
        elif note["kind"] not in ("read", PeerError.__name__):
            return PdiError(f"at Alice, {note['message']}")
    return None
