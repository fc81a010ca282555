"""Running the command as real processes."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ALICE = "id,a\nr,50\nq,1\np,1\nz,1\nt,1\n"
BOB = 'id,y,town\r\np,,"Bonn"\r\nq,1.50,\r\nr,9,Ulm\r\nt,2,Bonn\r\n'
FILES = ["--alice", "alice.csv", "--bob", "bob.csv", "--out", "out.csv", "--id", "id"]
RUN = ["run", "--split", "vertical"]
# Whether a job lasts long enough to show its progress depends on the machine.
PROGRESS = re.compile(r"^pdi: (fitting|searching|filling) .*\n", re.MULTILINE)
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="looks for processes in /proc")


class CliWorkspace:
    """A working directory with both files, and a temporary directory of its own."""

    def __init__(self, root):
        self.path, self.scratch = root / "with space", root / "scratch"
        self.path.mkdir()
        self.scratch.mkdir()
        self.write(alice=ALICE, bob=BOB)

    def write(self, **files):
        for name, text in files.items():
            (self.path / f"{name}.csv").write_bytes(text.encode())

    def files(self):
        return {path.name: path.read_bytes() for path in self.path.iterdir()}

    def start(self, *arguments, **environment):
        return subprocess.Popen(
            [sys.executable, "-m", "pdi", *arguments],
            cwd=self.path,
            env=os.environ | {"TMPDIR": str(self.scratch)} | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            # A shell starts background jobs with Ctrl-C ignored, and children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )

    def finish(self, process):
        output, errors = process.communicate(timeout=300)
        deadline = time.monotonic() + 10  # a killed process takes a moment to go
        while descendants(process) and time.monotonic() < deadline:
            time.sleep(0.01)
        assert not descendants(process)
        assert not list(self.scratch.iterdir())
        return process.returncode, output, PROGRESS.sub("", errors)

    def pdi(self, *arguments, **environment):
        return self.finish(self.start(*arguments, **environment))


def descendants(process):
    """Return {pid: name} for the other living processes in the session that `process` leads."""
    found = {}
    for pid in (int(path.name) for path in Path("/proc").glob("[0-9]*")):
        with contextlib.suppress(OSError):
            if os.getsid(pid) == process.pid != pid:
                stat = Path(f"/proc/{pid}/stat").read_text()
                name, _, rest = stat.partition("(")[2].rpartition(")")
                if rest.split()[0] != "Z":
                    found[pid] = name
    return found


def wait_for(process, wanted):
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline and process.poll() is None:
        for pid, name in descendants(process).items():
            if name.startswith(wanted):
                return pid
        time.sleep(0.01)
    process.kill()
    pytest.fail(f"no {wanted} process appeared")
