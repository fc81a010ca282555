"""Multiplication triples from pdi's silent OT, in the format of MP-SPDZ's preprocessing files.

MP-SPDZ's own OT extension sends 64 bits for each binary triple, and takes several round trips to
start. The job's silent OT is running already and sends under three bits. semi2k therefore gets its
binary triples from there, and runs only its online phase.
"""

import struct
from pathlib import Path

import numpy as np

from pdi.arrays import ceil_div
from pdi.crypto.session import Session
from pdi.engines.embedded import triples

OPTIONS = ("--direct", "--file-prep-per-thread")
"""The second is MP-SPDZ's option for reading its preprocessing from pipes."""
# The virtual machine wants a directory for each of its domains, whether it uses them or not. The
# size of its binary field depends on how it was built.
_UNUSED_DIRECTORIES = ("2-DR-64", "2-D2-128", "2-D2-40")
# A file begins with the length of its signature, which is the type of share and its size in bytes.
_SIGNATURE = b"binary secret" + struct.pack("<Q", 8)
_WORDS_READ_AT_ONCE = 101


def binary_triples(session: Session, count: int) -> bytes:
    """Both parties call this, and each gets the file with its shares of `count` triples.

    The virtual machine reads ahead, so there are a few more. All are real: a program that used
    more than the compiler counted would run out and fail, and never use a weak one.
    """
    words = ceil_div(count, 64) + _WORDS_READ_AT_ONCE
    made = triples.make(session, np.ones(1, np.int64), words, 64)
    interleaved = np.stack((made.a[0], made.b[0], made.c[0]), axis=1)
    return struct.pack("<Q", len(_SIGNATURE)) + _SIGNATURE + interleaved.tobytes()


def triples_path(player_data: Path, party: int) -> Path:
    """Make the directories that semi2k expects, and return where it looks for the triples."""
    for name in (*_UNUSED_DIRECTORIES, "2-DB-64"):
        (player_data / name).mkdir()
    return player_data / "2-DB-64" / f"Triples-DB-P{party}-T0"
