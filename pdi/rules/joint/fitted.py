"""What Bob keeps of a job, so that a later one can fill new rows and ask only about those.

It is plain data. He makes his own model and features again from the table that he fitted, and
Alice makes hers from the same training records. Checks on both show whether they came out the same.
"""

import hashlib
from collections.abc import Sequence
from typing import Literal

import msgspec
import numpy as np

from pdi.arrays import Array, Rows, Words
from pdi.errors import InputError
from pdi.protocols.regression import Sums

_SAMPLED_ROWS, _TOLERANCE = 16, 0.02
"""Another machine may round a few of Bob's numbers differently."""


class Summed(msgspec.Struct, frozen=True):
    """One matrix of sums, and the first rows of Bob's matrix that went into it."""

    sums: bytes
    samples: bytes

    @staticmethod
    def of(sums: Rows, matrix: Array) -> "Summed":
        return Summed(*(own.astype("<i4").tobytes() for own in (sums, matrix[:_SAMPLED_ROWS])))

    def checked(self, size: Sums, matrix: Array) -> Rows:
        ours, entries = matrix[:_SAMPLED_ROWS].ravel(), size.bob_columns * size.alice_columns
        if (len(self.sums), len(self.samples)) != (4 * entries, 4 * len(ours)):
            raise InputError("the model is damaged: its sums have the wrong sizes")
        sums, samples = (np.frombuffer(own, "<i4").astype(int) for own in (self.sums, self.samples))
        if np.abs(ours - samples).sum() > _TOLERANCE * np.abs(samples).sum():
            raise changed("Bob's training rows, or pdi's models,")
        return sums.reshape(size.bob_columns, size.alice_columns)


class Fitted(msgspec.Struct):
    columns: list[str]
    rows: list[int]
    """Bob's rows of the training records."""
    tags: bytes
    """Hashes of their IDs, by which Alice finds them again."""
    groups: list[tuple[str, list[Summed]]]
    """For the columns that use the same predictors of Alice's: a token for her features of the
    training records, and the sums."""
    warnings: list[str]
    """About columns that Alice could not help with."""
    permit: str = ""
    """Alice's token for the training records."""
    version: Literal[2] = 2


def read(parts: object) -> list[Fitted]:
    try:
        return msgspec.convert(parts, list[Fitted])
    except msgspec.ValidationError as error:
        raise InputError(f"the model is damaged: {error}") from error


def tags_of(ids: Sequence[str]) -> Words:
    digests = (hashlib.blake2b(own.encode(), digest_size=8).digest() for own in ids)
    return np.frombuffer(b"".join(digests), "<u8")


def digest_of(*parts: object) -> str:
    return hashlib.blake2b(msgspec.msgpack.encode(parts), digest_size=16).hexdigest()


def changed(what: str) -> InputError:
    return InputError(f"{what} have changed since the model was fitted; fit it again")
