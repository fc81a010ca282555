"""The programs on their own, at sizes that whole jobs rarely reach, and MP-SPDZ's failures."""

import os
import random
import subprocess
import sys
import tempfile
from fractions import Fraction

import numpy as np
import pytest
from helpers import ENGINES, as_ints, in_sessions, seeded_blocks

from pdi.backends import Backend
from pdi.engines import backends, engine
from pdi.engines.embedded.circuit import load
from pdi.engines.embedded.language import record
from pdi.engines.mpspdz import compiler, installation
from pdi.engines.mpspdz.machine import Semi2kEngine
from pdi.errors import EngineError, InputError
from pdi.protocols import programs


def run(backend, program, alice, bob):
    """Each party's inputs are (fields, widths)."""
    return in_sessions(
        lambda session: backends.start(backend, session).run(program, *alice),
        lambda session: backends.start(backend, session).run(program, *bob),
    )


@pytest.mark.parametrize("backend", ENGINES)
def test_division_at_the_largest_counts(backend):
    generator, bits, top = random.Random(0), 24, 2**31 - 1
    counts = [
        1,
        2,
        3,
        2**bits - 1,
        2 ** (bits - 1),
        *(generator.randrange(1, 2**bits) for _ in range(9)),
    ]
    cases = [
        (count, total)
        for count in counts
        for total in (0, count // 2, 3 * count // 2, top * count, generator.randrange(top * count))
    ]
    tallies = np.array([(0, 0), *((count, 2 * total + count) for count, total in cases)], np.uint64)
    share, widths = seeded_blocks(0, len(tallies)), (bits, 32 + bits)
    to_alice, to_bob = run(
        backend, programs.mean(bits, 1), (share, widths), (tallies - share, widths)
    )
    assert to_alice.size == 0
    assert as_ints(to_bob)[0] % 2 == 0
    assert as_ints(to_bob)[1:] == [2 * round(Fraction(total, count)) + 1 for count, total in cases]


@pytest.mark.parametrize("backend", ENGINES)
@pytest.mark.parametrize("lanes", [1, 64, 65, 4097])
def test_every_lane_is_compared_in_every_tag_bit(backend, lanes):
    tags, offered = seeded_blocks(1, 2, lanes)
    flipped = np.arange(lanes) % 73  # 72 lies outside the tag
    other = tags.copy()
    other[np.arange(lanes), flipped // 64] ^= np.uint64(1) << (flipped % 64).astype(np.uint64)
    bob = np.hstack((other, offered)), (64, 8, 64, 64)
    to_alice, _ = run(backend, programs.match(72, [64]), (tags, (64, 8)), bob)
    assert (to_alice[:, 0] == offered[:, 0] ^ offered[:, 1] * (flipped == 72)).all()


def test_division_is_shallow():
    assert len(load(programs.mean(13, 1)).layers) < 90


def test_every_program_has_an_example():
    files = {source.stem for source in engine.PROGRAM_DIRECTORY.glob("*.mpc")}
    assert {program.name for program in programs.examples()} == files


@pytest.mark.parametrize(
    ("body", "complaint"),
    [("wire + wire", "unsupported operand"), ("wire if wire else ~wire", "branch on a secret")],
)
def test_the_embedded_engine_refuses_what_it_lacks(monkeypatch, tmp_path, body, complaint):
    for library in engine.PROGRAM_DIRECTORY.glob("*.py"):
        (tmp_path / library.name).write_bytes(library.read_bytes())
    (tmp_path / "odd.mpc").write_text(
        f"from lanes import run\nrun(64, lambda i: ([], [{body} for wire in i.private(0, 1)]))"
    )
    monkeypatch.setattr(engine, "PROGRAM_DIRECTORY", tmp_path)
    with pytest.raises(TypeError, match=complaint):
        record(engine.Program("odd", (), (0, 1)))


def test_without_mpspdz_auto_is_embedded_and_semi2k_is_refused(monkeypatch, tmp_path):
    monkeypatch.delenv("MP_SPDZ_HOME", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert backends.available(Backend.AUTO) == [Backend.EMBEDDED]
    with pytest.raises(InputError, match="MP_SPDZ_HOME"):
        backends.available(Backend.SEMI2K)


def test_a_wrong_home_is_an_error_and_no_fallback(monkeypatch, tmp_path):
    monkeypatch.setenv("MP_SPDZ_HOME", str(tmp_path))
    with pytest.raises(InputError, match="holds no executable semi2k-party"):
        backends.available(Backend.AUTO)
    assert backends.available(Backend.EMBEDDED) == [Backend.EMBEDDED]


@pytest.mark.mpspdz
class TestOnMpSpdz:
    def test_auto_prefers_semi2k(self):
        assert backends.available(Backend.AUTO)[0] is Backend.SEMI2K

    @pytest.mark.parametrize(
        "source", sorted(engine.PROGRAM_DIRECTORY.glob("*.mpc")), ids=lambda path: path.name
    )
    def test_its_compiler_takes_the_file_as_it_stands(self, tmp_path, source):
        command = [sys.executable, installation.find().compiler, "-R", "64", source]
        subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
        assert (tmp_path / "Programs" / "Bytecode" / f"{source.stem}-0.bc").stat().st_size > 0

    def test_a_program_is_compiled_once(self, monkeypatch, tmp_path):
        monkeypatch.setattr(compiler, "cache_directory", lambda: tmp_path / "with space")
        first = compiler.compiled(installation.find(), programs.locate(5), 64)
        monkeypatch.setattr(subprocess, "run", None)
        assert compiler.compiled(installation.find(), programs.locate(5), 64) == first

    @pytest.mark.parametrize("failing", [0, 1], ids=["alice", "bob"])
    @pytest.mark.parametrize("fault", ["inputs", "program"])
    def test_a_dying_machine_is_quoted_and_leaves_nothing(
        self, monkeypatch, tmp_path, failing, fault
    ):
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        directory, name = compiler.compiled(installation.find(), programs.locate(5), 64)

        def execute(session):
            machine = Semi2kEngine(installation.find(), session.channel, session.party)
            broken = session.party == failing
            text = b"" if broken and fault == "inputs" else b"1\n" * 99
            with pytest.raises(Exception, match="semi2k-party") as caught:
                machine._execute(
                    directory, ["absent" if broken and fault == "program" else name], text
                )
            return caught.value

        error = in_sessions(execute, execute)[failing]
        assert isinstance(error, EngineError)
        assert ("not enough inputs" if fault == "inputs" else "absent") in str(error)
        assert not list(tmp_path.iterdir())
        with pytest.raises(ChildProcessError):
            os.waitpid(-1, os.WNOHANG)
