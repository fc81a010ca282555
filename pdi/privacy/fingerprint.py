"""Telling whether a table has changed."""

import hashlib
import json
from collections.abc import Iterable

from pdi.tables.table import Column
from pdi.tables.texts import Texts


def fingerprint(hashed: Iterable[Column]) -> str:
    """It changes with any value, and never leaves Alice's machine."""
    digest = hashlib.sha256()
    for column in hashed:
        digest.update(json.dumps([column.name, Texts.of(column.labels).packed]).encode())
        digest.update(column.codes.astype("<i8").tobytes())
    return digest.hexdigest()
