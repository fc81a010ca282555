"""A processor with no carry-less multiply and no AES instructions computes the same bytes."""

import inspect
import json
import os
import subprocess
import sys

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from support.helpers import seeded_blocks

from pdi import precompile
from pdi.crypto.primitives import aes
from pdi.jit import has_feature


def transcript():
    """Return the instructions in use, and digests of what seeded PSI, VOLE and OT send and give.

    This runs in a process of its own too, so it uses nothing from outside.
    """
    import hashlib
    import itertools
    import socket
    import threading
    from concurrent.futures import ThreadPoolExecutor
    from unittest import mock

    from pdi.crypto.primitives import aes, gf128, prg
    from pdi.crypto.primitives.hashing import hash_texts
    from pdi.crypto.psi import psi
    from pdi.crypto.session import Session
    from pdi.net.channel import Channel

    own = threading.local()

    def random_bytes(size):
        return hashlib.shake_128(str(next(own.draws)).encode()).digest(size)

    class Digesting(Channel):
        def send(self, payload):
            own.digest.update(payload if isinstance(payload, bytes) else payload.tobytes())
            super().send(payload)

    def play(party, connection):
        own.draws, own.digest = itertools.count(party, 2), hashlib.sha256()
        connection.settimeout(120)
        with Digesting(connection) as channel:
            session = Session(channel, party)
            items = hash_texts(session.keys.fresh("IDs"), [f"é{n << party}" for n in range(99)])
            if party:
                results = [psi.psi_receiver(session, items, sender_items=99)]
                results.append(session.vole_receiver.take(70_000))
                results.append(session.ot_receiver.choice_bits(40_000))
                results += [session.ot_receiver.pads(20_000, words) for words in (1, 2)]
            else:
                results = [psi.psi_sender(session, items, receiver_items=99)]
                results.append(session.vole_sender.take(70_000))
                results += [
                    pad for words in (1, 2) for pad in session.ot_sender.pads(20_000, words)
                ]
        own.digest.update(b"".join(result.tobytes() for result in results))
        return own.digest.hexdigest()

    with mock.patch.object(prg, "random_bytes", random_bytes), ThreadPoolExecutor(2) as parties:
        return [gf128.HAS_CLMUL, aes.HAS_AES], list(parties.map(play, (0, 1), socket.socketpair()))


@pytest.fixture
def on_processor(pytestconfig):
    """Each processor's kernels stay in pytest's cache, until the package's source changes."""

    def run(name, script, **environment):
        cache = pytestconfig.cache.mkdir(f"kernels-{name}")
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)} | environment
        return subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)

    return run


def test_the_portable_path_starts_and_gives_the_same_bytes(on_processor):
    """Only these three packages have kernels that depend on the processor's instructions."""
    packages = tuple(f"pdi.crypto.{name}." for name in ("primitives", "ot", "psi"))
    listed = {name: own for name, own in precompile.listed().items() if name.startswith(packages)}
    script = f"import json, pdi.jit\npdi.precompile.listed = lambda: {listed}\npdi.jit.start()\n"
    script += f"{inspect.getsource(transcript)}print(json.dumps(transcript()))"
    instructions, digests = json.loads(on_processor("generic", script, NUMBA_CPU_NAME="generic"))
    assert instructions == [False, False]
    assert digests == transcript()[1]


@pytest.mark.parametrize("blocks", [0, 1, 15, 16, 17, 1025])
def test_the_permutation_is_aes(blocks):
    for key in (bytes(16), bytes(range(240, 256)), seeded_blocks(blocks).tobytes()):
        plain = seeded_blocks(0, blocks, 2)[:, 1]
        expected = Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(plain.tobytes())
        assert aes.Permutation(key)(plain).tobytes() == expected


@pytest.mark.parametrize(("feature", "bits"), [("aes", 128), ("vaes", 256)])
def test_the_narrower_instructions_give_fips_197s_example(on_processor, feature, bits):
    if not (aes.HAS_AES and has_feature(feature)):
        pytest.skip(f"this processor lacks {feature}")
    script = (
        "import numpy as np; from pdi.crypto.primitives import aes;"
        f"assert aes._REGISTER_BITS == {bits};"
        "block = np.frombuffer(bytes(range(0, 256, 17)) * 19, np.uint64).reshape(-1, 2);"
        "print(aes.HAS_AES, aes.Permutation(bytes(range(16)))(block).tobytes().hex())"
    )
    printed = on_processor(
        feature, script, NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES=f"+avx2,+aes,+{feature}"
    )
    assert printed.split() == ["True", "69c4e0d86a7b0430d8cdb78070b4c55a" * 19]
