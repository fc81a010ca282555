"""Every protocol, broken at several points in several ways. test_two_sites.py adds signals."""

import itertools
import struct
import tempfile
import threading

import pytest
from support.relay import Relay
from support.sites import ALICE, BOB, FILLED, LONG, Sites, patient

from pdi.config.backends import Backend
from pdi.config.choices import Protocol, Split
from pdi.errors import EngineError, PdiError, PeerError

JOBS = {
    Split.VERTICAL: (ALICE, BOB, {}),
    Split.HORIZONTAL: (
        {"lab": [1, 50, 1], "y": ["1.5", "9.0", "2.5"]},
        {"lab": [1], "y": [None]},
        {"id_column": None},
    ),
}


class Scene:
    """One job through a relay, with a fault before one of Bob's messages."""

    def __init__(self, sites, timeouts, bob, **options):
        self._sites, self._timeouts, self._bob, self._options = sites, timeouts, bob, options

    def play(self, fault=None, when=lambda number, envelope: False):
        """Return Bob's result or error, and the last line on Alice's terminal."""
        sites, self._timeouts.silence = self._sites, LONG
        with Relay(sites.address) as self._relay:
            try:
                with sites.connect(address=self._relay.address, timeouts=self._timeouts) as channel:
                    self._arm(channel, fault, when)
                    outcome = sites.impute(self._bob, channel, **self._options)
            except (PeerError, EngineError, KeyboardInterrupt) as error:
                outcome = error
            return outcome, sites.ending()

    def _arm(self, channel, fault, when):
        send, lock = channel.send, threading.Lock()
        self._outbox, self.messages = channel._outbox, 0

        def sabotaged(payload, *, envelope=b""):
            with lock:
                self.messages += 1
                if when(self.messages, envelope):
                    fault(self)
            send(payload, envelope=envelope)

        channel.send = sabotaged

    def cut(self):
        self._relay.cut()

    def stall(self):
        self._relay.stalled.set()
        self._timeouts.silence = 0.05

    def truncate(self):
        self._outbox.put(struct.pack("<IQ", 1, 64)[:7])
        self._outbox.finish()

    def oversize(self):
        self._outbox.put(struct.pack("<IQ", 1, 1 << 50))

    def interrupt(self):
        raise KeyboardInterrupt


TOLD = {
    Scene.cut: ("connection", "connection"),
    Scene.stall: ("nothing has come from the peer", "nothing has come from the peer"),
    Scene.truncate: ("closed the connection", "closed the connection"),
    Scene.oversize: ("", f"the peer sent {1 << 50} bytes where"),
    Scene.interrupt: ("", "the peer broke off"),
}
"""What Bob and Alice are told."""


@pytest.fixture
def sites(tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    yield Sites(tmp_path)
    assert not list((tmp_path / "scratch").iterdir())


def assert_both_fail(scene, fault, when):
    error, ending = scene.play(fault, when)
    assert isinstance(error, KeyboardInterrupt if fault is Scene.interrupt else PdiError)
    assert TOLD[fault][0] in str(error)
    assert TOLD[fault][1] in ending.partition(": failed: ")[2]


@pytest.mark.parametrize(
    ("turn", "job"), list(enumerate(itertools.product(Split, [Protocol.BATCH, Protocol.PAPER])))
)
def test_each_protocol_ends_cleanly_wherever_it_breaks(sites, turn, job):
    split, protocol = job
    (alice, bob, options), timeouts = JOBS[split], patient(heartbeat=0.02)
    scene = Scene(sites, timeouts, bob, split=split, protocol=protocol, **options)
    with sites.serving(alice, split, timeouts=timeouts):
        result, ending = scene.play()
        assert (result.fills, ": finished" in ending) == (FILLED, True)
        points = [1, 2, scene.messages // 4, scene.messages // 2, scene.messages - 3]
        for index, point in enumerate(points):
            fault = list(TOLD)[(turn + index) % len(TOLD)]  # each job pairs them otherwise
            assert_both_fail(scene, fault, lambda number, _, point=point: number == point)


@pytest.mark.mpspdz
@pytest.mark.parametrize("fault", [Scene.cut, Scene.stall, Scene.oversize])
def test_a_fault_while_both_wait_in_the_tunnel(sites, fault):
    timeouts, tunnelled = patient(heartbeat=0.02), itertools.count(1)
    scene = Scene(sites, timeouts, BOB, backend=Backend.SEMI2K)
    with sites.serving(timeouts=timeouts):
        assert_both_fail(scene, fault, lambda _, envelope: envelope and next(tunnelled) == 6)
