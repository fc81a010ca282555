"""Alice and Bob in two network namespaces, joined by a virtual cable and nothing else."""

import contextlib
import ctypes
import json
import secrets
import shutil
import socket
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.commands import IMPUTE, OUT, SERVE_EXACT, address_of, killing
from support.sites import LONG, Sites

from pdi.engines.mpspdz import installation

ALICE_HOST, BOB_HOST = "192.0.2.1", "192.0.2.2"
IPV4, EVERY_PROTOCOL, SO_RCVBUFFORCE = b"\x08\x00", 3, 33


def ip(command):
    subprocess.run(["ip", *command.split()], check=True, capture_output=True, text=True)


@pytest.fixture
def namespaces():
    if not shutil.which("ip"):
        pytest.skip("iproute2 is not installed")
    alice, bob = names = [f"pdi-test-{secrets.token_hex(4)}" for _ in range(2)]
    with contextlib.ExitStack() as stack:
        try:
            for name in names:
                ip(f"netns add {name}")
                stack.callback(ip, f"netns delete {name}")
            ip(f"-n {alice} link add name cable type veth peer name cable netns {bob}")
            for name, host in zip(names, (ALICE_HOST, BOB_HOST), strict=True):
                ip(f"-n {name} address add {host}/24 dev cable")
                ip(f"-n {name} link set cable up")
                ip(f"-n {name} link set lo up")
        except subprocess.CalledProcessError as error:
            pytest.skip(f"cannot make network namespaces here: {error.stderr.strip()}")
        yield names


def tap_into(namespace):
    """Return a socket that queues every packet on the cable. It moves the calling thread."""
    with open(f"/run/netns/{namespace}") as handle:
        assert ctypes.CDLL(None).setns(handle.fileno(), 0) == 0
    try:
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        tap.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 1 << 28)
    except OSError as error:
        pytest.skip(f"cannot capture packets here: {error}")
    tap.bind(("cable", EVERY_PROTOCOL))
    tap.setblocking(False)
    return tap


def ip_packets(tap):
    with contextlib.suppress(BlockingIOError):
        while True:
            if (frame := tap.recv(1 << 17))[12:14] == IPV4:
                yield frame[14:]


def test_the_same_result_through_one_port(workspace, namespaces):
    def start(namespace, *arguments):
        command = ["ip", "netns", "exec", namespace, sys.executable, "-m", "pdi", *arguments]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return killing(subprocess.Popen(command, cwd=workspace.path, **pipes))

    Sites(workspace.path)
    alice, bob = namespaces
    with ThreadPoolExecutor(1) as pool:
        tap = pool.submit(tap_into, bob).result()
    records = ["--audit-log=audit.jsonl", "--ledger=ledger.sqlite"]
    with tap, start(alice, *SERVE_EXACT, f"--listen={ALICE_HOST}:0", "--once", *records) as server:
        address = address_of(server)
        job = [f"--peer={address}", "--radius=a=2", "--out=out.csv", "--report=report.json"]
        with start(bob, *IMPUTE, *job) as client:
            _, errors = client.communicate(timeout=LONG)
        assert (client.returncode, server.wait(LONG)) == (0, 0), errors
        packets = list(ip_packets(tap))

    assert (workspace.path / "out.csv").read_bytes() == OUT
    report = json.loads((workspace.path / "report.json").read_text())
    assert report["backend"] == ("semi2k" if installation.find() else "embedded")
    assert sum(map(len, packets)) > report["bytes"]
    assert {packet[9] for packet in packets} == {socket.IPPROTO_TCP}
    (ports,) = {frozenset(struct.unpack_from("!HH", packet, 20)) for packet in packets}
    assert address.port in ports
    assert not [packet for packet in packets if b'"version"' in packet]
