import os
import subprocess
import sys

import pytest

INTERRUPTED = """
import os, shutil, signal, subprocess, sys
from pdi import leftovers
from pdi.cli.process import prepare_exit

def interrupted(step):
    def wrapper(*arguments, **options):
        os.kill(os.getpid(), signal.SIGTERM)
        return step(*arguments, **options)
    return wrapper

prepare_exit()
{step} = interrupted({step})
with leftovers.private_directory() as directory:
    (directory / "share").write_text("secret")
    child = subprocess.Popen(["sleep", "20"], stdout=subprocess.DEVNULL)
    print(child.pid, flush=True)
    with leftovers.ending(child):
        pass
"""


@pytest.mark.parametrize("step", ["shutil.rmtree", "subprocess.Popen.kill"])
def test_signals_during_the_clean_up_do_not_stop_it(tmp_path, step):
    result = subprocess.run(
        [sys.executable, "-c", INTERRUPTED.format(step=step)],
        env=os.environ | {"TMPDIR": str(tmp_path)},
        stdout=subprocess.PIPE,
    )
    assert result.returncode == 143
    assert not list(tmp_path.iterdir())
    with pytest.raises(ProcessLookupError):
        os.kill(int(result.stdout), 0)
