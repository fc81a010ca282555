"""A signal ends a process quietly, wherever its handler happens to run."""

import subprocess
import sys

import pytest

PRELUDE = """
import atexit, ctypes, signal, threading, time, weakref
from pdi.runner.process import unwinding_on_signals

def kill():
    signal.raise_signal(signal.SIGTERM)

def finalize(function):
    weakref.finalize(set(), function)
"""


def run(script):
    result = subprocess.run(
        [sys.executable, "-c", PRELUDE + script], capture_output=True, text=True, timeout=120
    )
    return result.returncode, result.stdout, result.stderr


@pytest.mark.parametrize("moment", ["finalize(kill)", "ctypes.CFUNCTYPE(None)(kill)()"])
def test_a_kill_unwinds_the_stack_even_where_python_swallows_errors(moment):
    script = f"""
with unwinding_on_signals():
    try:
        {moment}
        time.sleep(30)
        print("carried on")
    finally:
        print("unwound")
"""
    assert run(script) == (143, "unwound\n", "")


def test_a_kill_while_the_process_exits_prints_no_traceback():
    assert run("with unwinding_on_signals(): atexit.register(kill)") == (143, "", "")


def test_the_loss_of_a_peer_is_not_swallowed_by_a_finalizer():
    script = """
from pdi.errors import PeerError
from pdi.runner.process import interruptible

try:
    with interruptible() as interrupt:
        finalize(lambda: (interrupt(PeerError("gone")), time.sleep(30)))
        time.sleep(30)
except PeerError as error:
    print(error)
"""
    assert run(script) == (0, "gone\n", "")
