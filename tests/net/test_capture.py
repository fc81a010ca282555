"""What someone on the network sees."""

import struct

import pytest
from support.relay import Relay
from support.sites import Sites

from pdi.config.backends import Backend
from pdi.net.channel import Channel

ALICE = {"id": ["patient-0001", "patient-0002", "patient-0003"], "haemoglobin": [13.37, 13.37, 99]}
BOB = {"id": ALICE["id"], "blood pressure": [None, "120.125", "180.875"]}
WORDS = [b"patient-000", b"haemoglobin", b"blood pressure", b"120.125", b"alice"]
CHANGE_CIPHER, HELLO, ENCRYPTED = 20, 22, 23


def record_types(stream):
    offset = 0
    while offset < len(stream):
        kind, _, size = struct.unpack_from("!BHH", stream, offset)
        yield kind
        offset += 5 + size
    assert offset == len(stream)


@pytest.mark.parametrize(
    "backend",
    [
        Backend.EMBEDDED,
        pytest.param(Backend.SEMI2K, marks=pytest.mark.mpspdz),
        pytest.param(Backend.YAO, marks=pytest.mark.mpspdz),
    ],
)
def test_everything_crosses_the_one_connection_encrypted(tmp_path, monkeypatch, backend):
    sites, sent, send = Sites(tmp_path), [], Channel.send

    def recording(self, payload, *, envelope=b""):
        sent.append((envelope, payload if isinstance(payload, bytes) else payload.tobytes()))
        send(self, payload, envelope=envelope)

    monkeypatch.setattr(Channel, "send", recording)
    with sites.serving(ALICE), Relay(sites.address) as relay:
        with sites.connect(address=relay.address) as channel:
            result = sites.impute(BOB, channel, radii={"haemoglobin": 1}, backend=backend)
        assert ": finished" in sites.ending()
    assert result.fills == {(0, 1): "120.125"}

    tunnelled = sum(len(payload) for envelope, payload in sent if envelope)
    assert (tunnelled > 0) == (backend is not Backend.EMBEDDED)
    assert relay.size > result.report["bytes"] == sum(len(payload) for _, payload in sent)
    assert any(b"haemoglobin" in payload for _, payload in sent)
    for stream in (relay.to_alice, relay.to_bob):
        hello, *rest = (kind for kind in record_types(stream) if kind != CHANGE_CIPHER)
        assert (hello, set(rest)) == (HELLO, {ENCRYPTED})
        assert not [word for word in WORDS if word in stream]
        sealed = stream[5 + int.from_bytes(stream[3:5]) :]  # the hello is padded with zeros
        assert not [payload for _, payload in sent if len(payload) >= 16 and payload[:16] in sealed]
