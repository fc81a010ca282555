"""Starting Alice's process beside Bob's, and connecting the two over loopback TCP."""

import contextlib
import functools
import os
import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path

from pdi import cleanup
from pdi.errors import EngineError, PdiError, PeerError
from pdi.net.channel import Channel, loopback_pair
from pdi.runner.request import Meeting, Request, Warn
from pdi.tables.table import read_table

_GRACE_SECONDS = 10


@contextlib.contextmanager
def started(request: Request, path: Path, warn: Warn) -> Iterator[Meeting]:
    """Start `pdi.runner.alice` on the table at `path`, for one job."""

    def tell(message: object) -> None:
        with contextlib.suppress(BrokenPipeError):  # she has failed already, and says why
            assert alice.stdin is not None
            alice.stdin.write(pickle.dumps(message))

    def ended() -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            alice.wait(_GRACE_SECONDS)

    def failure() -> PdiError | None:
        """Pass on her warnings, and return her error."""
        ended()
        notes.seek(0)
        warnings, error = pickle.loads(told) if (told := notes.read()) else ([], None)
        for warning in warnings:
            warn(warning)
        return error

    @contextlib.contextmanager
    def meet(absent: Mapping[str, str]) -> Iterator[Channel]:
        tell(absent)
        try:
            with Channel(near, request.link) as channel:
                channel.handoff = request.handoff
                yield channel
        except (PeerError, EngineError) as error:
            if (cause := failure()) is None:
                raise
            if isinstance(error, EngineError):  # either machine's end may have caused the other's
                raise EngineError(f"{error}; {cause}") from error
            raise cause from error
        if cause := failure():
            raise cause

    near, far = loopback_pair()
    read = functools.partial(read_table, path, request.given.id_column, request.reading)
    with (
        near,
        far,
        tempfile.TemporaryFile() as notes,
        cleanup.private_directory() as scratch,
        subprocess.Popen(
            [sys.executable, "-P", "-m", "pdi.runner.alice"],
            # She runs this very copy of pdi, and her scratch files go however she ends.
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "TMPDIR": str(scratch)},
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=notes,
            pass_fds=[far.fileno()],
            process_group=0,  # Ctrl-C reaches this process only, which then ends hers
        ) as alice,
    ):
        try:
            split, policy = request.options.split, request.policy
            tell((far.fileno(), request.link, read, split, policy, request.handoff))
            far.close()
            yield meet
        finally:
            alice.terminate()
            ended()
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(alice.pid, signal.SIGKILL)  # her virtual machine too, if she was killed
