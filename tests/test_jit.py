"""Kernels on machines that are set up differently from this one."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pdi
from pdi import jit


@pytest.fixture
def installation(tmp_path):
    """A copy of the package, without any cache, which Python finds first when run in it."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(pdi.__file__).parent, tmp_path / "pdi", ignore=ignored)
    return tmp_path


def run(directory, script, **environment):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=directory,
        env=inherited | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_read_only_installation_with_no_home_works_and_says_what_to_set(installation):
    # A file in place of a directory also stops root, whom permissions would not.
    for package in installation.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (installation / "home").touch()
    script = (
        "from pdi import jit; import pdi.crypto.session; jit.start(); print(jit.cache_directory())"
    )
    done = run(installation, script, HOME=str(installation / "home"))
    assert done.stdout == "None\n"
    assert len(done.stderr.splitlines()) == 1
    assert "set NUMBA_CACHE_DIR" in done.stderr


def test_aes_is_right_when_numba_may_not_use_avx(installation):
    script = (
        "import numpy as np; from pdi.crypto.primitives import aes;"
        "block = np.frombuffer(bytes(range(0, 256, 17)), np.uint64).reshape(-1, 2);"
        "print(aes.HAS_AES, aes.Permutation(bytes(range(16)))(block).tobytes().hex())"
    )
    printed = run(installation, script, NUMBA_ENABLE_AVX="0").stdout
    assert printed.split() == ["False", "69c4e0d86a7b0430d8cdb78070b4c55a"]  # FIPS 197, C.1


def test_windows_is_told_what_to_use(installation):
    script = (
        "import sys; sys.platform = 'win32'\n"
        "try: import pdi\n"
        "except ImportError as error: print(error)"
    )
    assert "Windows Subsystem for Linux" in run(installation, script).stdout


def test_a_kernel_is_cached_until_another_file_of_the_package_changes(installation):
    (installation / "pdi" / "probe.py").write_text(
        "from pdi.crypto.parameters import LPN_ROW_WEIGHT\n"
        "from pdi.jit import kernel\n"
        "@kernel\n"
        "def weight():\n"
        "    return LPN_ROW_WEIGHT\n"
    )
    script = "from pdi.probe import weight; print(weight(), len(weight.stats.cache_hits))"
    assert run(installation, script).stdout == "10 0\n"
    assert run(installation, script).stdout == "10 1\n"
    with (installation / "pdi" / "crypto" / "parameters.py").open("a") as parameters:
        parameters.write("LPN_ROW_WEIGHT = 12\n")
    assert run(installation, script).stdout == "12 0\n"


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:200] + bytes(len(data) - 250) + data[-50:],
    ],
    ids=["empty", "truncated", "zeroed"],
)
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, suffix, damage):
    assert value_and_hits(tmp_path) == (42, 0)
    [path] = Path(kernel_in(tmp_path).stats.cache_path).glob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert value_and_hits(tmp_path) == (42, 0)
    assert value_and_hits(tmp_path) == (42, 1)


def test_an_expired_entry_is_not_used_when_a_full_disk_kept_it_from_being_replaced(
    tmp_path, monkeypatch
):
    def full(*_):
        raise OSError("No space left on device")

    assert value_and_hits(tmp_path) == (42, 0)
    monkeypatch.setattr(jit, "package_digest", lambda: "upgraded")
    monkeypatch.setattr(jit.IndexDataCacheFile, "_save_data", full)
    assert [value_and_hits(tmp_path), value_and_hits(tmp_path)] == [(42, 0), (42, 0)]


def kernel_in(directory):
    """Load a kernel afresh, as a new process would."""
    source = directory / "twice.py"
    if not source.exists():
        source.write_text("def twice(x):\n    return 2 * x\n")
    return jit.kernel(runpy.run_path(str(source), run_name="pdi")["twice"])


def value_and_hits(directory):
    twice = kernel_in(directory)
    return twice(21), len(twice.stats.cache_hits)
