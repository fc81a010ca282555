import os
import subprocess
import sys
import time

import pytest
from support.workspace import descendants, needs_proc

INTERRUPTED = """
import os, signal, subprocess
from pdi import cleanup
from pdi.runner.process import unwinding_on_signals

def interrupted(step):
    def wrapper(*arguments, **options):
        os.kill(os.getpid(), signal.SIGTERM)
        return step(*arguments, **options)
    return wrapper

{step} = interrupted({step})
with unwinding_on_signals(), cleanup.private_directory() as directory:
    (directory / "share").write_text("secret")
"""


@pytest.mark.parametrize("step", ["subprocess.Popen.communicate", "subprocess.Popen._stdin_write"])
def test_signals_during_the_clean_up_do_not_stop_it(tmp_path, step):
    result = subprocess.run(
        [sys.executable, "-c", INTERRUPTED.format(step=step)],
        env=os.environ | {"TMPDIR": str(tmp_path)},
    )
    assert result.returncode == 143
    assert not list(tmp_path.iterdir())


KILLED = """
import contextlib, time
from pdi import cleanup
from pdi.engines.mpspdz.sandbox import Sandbox

with cleanup.private_directory() as directory, contextlib.ExitStack() as stack:
    (directory / "share").write_text("secret")
    box = Sandbox(stack, ["/bin/sh", "-c", "echo; exec sleep 300"], directory, ())
    box.release()
    box.process.stdout.readline()
    print(box.process.pid, oct(directory.stat().st_mode), flush=True)
    time.sleep(300)
"""


@needs_proc
def test_nothing_outlives_a_process_that_is_killed_outright(tmp_path):
    scratch = tmp_path / "with space"
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, "-c", KILLED],
        env=os.environ | {"TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        start_new_session=True,
    ) as process:
        try:
            machine, mode = process.stdout.readline().split()
            assert mode.endswith(b"700")
            assert list(descendants(process)) == [int(machine)]
            assert list(scratch.iterdir())
        finally:
            process.kill()
    deadline = time.monotonic() + 120
    while descendants(process) or list(scratch.iterdir()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
