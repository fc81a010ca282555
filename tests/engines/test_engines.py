"""The programs on their own, at sizes that whole jobs rarely reach."""

import random
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from support.backends import machines, spy
from support.helpers import ENGINES, as_ints, in_sessions, seeded_blocks

from pdi.config.backends import Backend
from pdi.crypto.primitives import bits
from pdi.engines import backends, engine
from pdi.engines.embedded.circuit import load
from pdi.engines.embedded.language import record
from pdi.engines.mpspdz import installation, tuning, vm
from pdi.net.channel import Channel
from pdi.protocols import programs

pytestmark = pytest.mark.usefixtures("reused_base_ots")


def run(backend, program, alice, bob):
    """Each party's inputs are (fields, widths)."""
    return in_sessions(
        lambda session: backends.start(backend, session).run(program, *alice),
        lambda session: backends.start(backend, session).run(program, *bob),
    )


@pytest.mark.parametrize("backend", ENGINES)
def test_division_at_the_largest_counts(backend):
    generator, width, top = random.Random(0), 24, 2**31 - 1
    counts = [
        1,
        2,
        3,
        2**width - 1,
        2 ** (width - 1),
        *(generator.randrange(1, 2**width) for _ in range(9)),
    ]
    cases = [
        (count, total)
        for count in counts
        for total in (0, count // 2, 3 * count // 2, top * count, generator.randrange(top * count))
    ]
    tallies = np.array([(0, 0), *((count, 2 * total + count) for count, total in cases)], np.uint64)
    share, widths = seeded_blocks(0, len(tallies)), (width, 32 + width)
    to_alice, to_bob = run(
        backend, programs.mean(width, 1), (share, widths), (tallies - share, widths)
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


@pytest.mark.mpspdz
@pytest.mark.parametrize("name", ["match.mpc", "arithmetic/match.mpc"])
def test_mpspdz_compiles_a_file_as_it_stands(tmp_path, name):
    source = engine.PROGRAM_DIRECTORY / name
    command = [sys.executable, installation.find().compiler, "-R", "64", "--nomerge", source]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    assert (tmp_path / "Programs" / "Bytecode" / f"{source.stem}-0.bc").stat().st_size > 0


@pytest.mark.parametrize("backend", machines(Backend.SEMI2K, Backend.SEMI_BIN, Backend.YAO))
@pytest.mark.own_base_ots
def test_a_machine_shows_neither_inputs_nor_outputs(monkeypatch, backend):
    """Not on the connection, and not in what either party's machine prints."""
    sent, printed = [], []
    monkeypatch.setattr(Channel, "send", spy(Channel.send, lambda _, c, data: sent.append(data)))
    monkeypatch.setattr(vm, "run", spy(vm.run, lambda text, *_: printed.append(text)))
    lead = seeded_blocks(2, 64)[:, :1] % 8
    alice = seeded_blocks(3, 64) % np.array([8, 2], np.uint64)
    bob = (lead - alice[:, :1]) % 8
    _, to_bob = run(backend, programs.locate(3), (alice, (3, 1)), (bob, (3,)))
    assert (to_bob == (lead < 4) ^ alice[:, 1:]).all()

    traffic = b"".join(sent)
    assert len(traffic) > 10_000
    for secret, width in ((alice[:, :1], 3), (alice[:, 1:], 1), (bob, 3), (to_bob, 1)):
        assert not any(plane.tobytes() in traffic for plane in bits.to_planes(secret, width))
    [opened] = {int(text) % 2**64 for text in printed}
    assert len(printed) == 2
    assert opened != int(bits.to_planes(to_bob, 1)[0, 0])


@pytest.mark.parametrize("backend", machines(Backend.SEMI2K, Backend.YAO))
def test_too_many_lanes_are_cut_into_several_runs(monkeypatch, backend):
    runs = []
    monkeypatch.setattr(tuning, "_MAX_BINARY_LANES", 64)
    monkeypatch.setattr(vm, "run", spy(vm.run, lambda *_: runs.append(1)))
    lead = seeded_blocks(4, 130)[:, :1] % 8
    alice = np.zeros((130, 2), np.uint64), (3, 1)
    assert (run(backend, programs.locate(3), alice, (lead, (3,)))[1] == (lead < 4)).all()
    assert len(runs) == 2 * 3


def test_few_shapes_are_compiled_and_little_is_padding():
    shapes = {needed: tuning.rounded_lanes(needed) for needed in range(1, 1 << 18, 61)}
    assert len(set(shapes.values())) < 50
    assert all(needed <= lanes < max(1.25 * needed, 1025) for needed, lanes in shapes.items())
