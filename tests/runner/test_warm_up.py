"""`pdi compile`, and the kernels that the first start compiles."""

import fcntl
import importlib
import inspect
import threading

import pytest
from typer.testing import CliRunner

from pdi import precompile
from pdi.cli.main import app
from pdi.crypto.primitives import aes
from pdi.protocols import programs
from pdi.runner import warm_up


@pytest.fixture
def rehearsals(monkeypatch):
    """The jobs that `pdi compile` would run."""
    jobs = []
    monkeypatch.setattr(warm_up, "run_both", lambda request, _: jobs.append(request.options))
    return jobs


def compile_(*arguments):
    result = CliRunner().invoke(app, ["compile", *map(str, arguments)])
    assert result.exit_code == 0, result.exception
    return result.stdout


def test_it_works_in_a_home_without_semi2k(monkeypatch, tmp_path, rehearsals):
    monkeypatch.setenv("MP_SPDZ_HOME", str(tmp_path))
    (tmp_path / "compile.py").touch()
    assert "holds no executable semi2k-party.x" in compile_()
    assert not rehearsals


@pytest.mark.mpspdz
def test_it_fills_a_programs_directory(monkeypatch, tmp_path, rehearsals):
    monkeypatch.setattr(programs, "examples", lambda: [programs.locate(3)])
    compile_("--programs", tmp_path / "Programs")
    for name in ("Schedules/locate-1024-3.sch", "Bytecode/locate-1024-3-0.bc", "Source/lanes.py"):
        assert (tmp_path / "Programs" / name).stat().st_size
    assert rehearsals[-1].backend == "semi2k"


def test_the_listed_kernels_exist_with_those_arguments():
    """If this fails, run benchmarks/kernels.py."""
    for name, signatures in precompile.listed().items():
        kernel = precompile.dispatcher(name)
        if not aes.HAS_AES and inspect.isfunction(kernel):  # see aes.fused
            continue
        for signature in signatures:
            assert kernel.compile(signature)


def test_a_later_call_finds_a_listed_kernel_in_the_cache(monkeypatch, tmp_path):
    source = "from pdi.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    (tmp_path / "listed_kernel.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(precompile, "listed", lambda: {"listed_kernel.twice": ["(int64,)"]})
    precompile.once(tmp_path, "1")
    twice = importlib.reload(importlib.import_module("listed_kernel")).twice
    assert twice(21) == 42
    assert (len(twice.stats.cache_hits), len(twice.stats.cache_misses)) == (1, 0)


def test_a_kernel_that_another_process_has_taken_is_left_until_last(monkeypatch, tmp_path, capsys):
    order, others_done = [], threading.Event()
    monkeypatch.setattr(precompile, "listed", lambda: {"a": [], "b": [], "c": []})
    monkeypatch.setattr(
        precompile,
        "_compile",
        lambda name, _: (order.append(name), name == "c" and others_done.set()),
    )
    with (tmp_path / "a.lock").open("w") as taken:
        fcntl.flock(taken, fcntl.LOCK_EX)
        thread = threading.Thread(target=precompile.once, args=(tmp_path, "1"))
        thread.start()
        assert others_done.wait(60)
    thread.join()
    precompile.once(tmp_path, "1")
    assert order == ["b", "c", "a"]
    assert capsys.readouterr().err == precompile.WAITING + "\n"
