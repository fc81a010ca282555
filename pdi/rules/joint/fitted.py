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
from pdi.rules.joint.fit import Fit

_SAMPLED_ROWS = 32


class FittedGroup(msgspec.Struct, frozen=True):
    """The columns that use the same predictors of Alice's."""

    digest: str
    """Of her features of the training records."""
    samples: list[int]
    """Some of Bob's."""
    sums: list[bytes]

    @staticmethod
    def of(digest: str, fits: Sequence[Fit], sums: Sequence[Rows]) -> "FittedGroup":
        packed = [own.astype("<i4").tobytes() for own in sums]
        return FittedGroup(digest, _samples(fits).tolist(), packed)

    def checked_sums(self, digest: str, fits: Sequence[Fit], sizes: Sequence[Sums]) -> list[Rows]:
        if digest != self.digest:
            raise changed("Alice's records")
        samples = _samples(fits)  # another machine may round a few of them differently
        if len(samples) != len(self.samples) or np.abs(samples - self.samples).mean() > 0.5:
            raise changed("Bob's training rows, or pdi's models,")
        if [len(own) for own in self.sums] != [4 * s.bob_columns * s.alice_columns for s in sizes]:
            raise InputError("the model is damaged: its sums have the wrong sizes")
        return [
            np.frombuffer(own, "<i4").reshape(size.bob_columns, size.alice_columns).astype(np.int64)
            for own, size in zip(self.sums, sizes, strict=True)
        ]


class Fitted(msgspec.Struct, frozen=True):
    columns: list[str]
    rows: list[int]
    """Bob's rows of the training records."""
    tags: bytes
    """Hashes of their IDs, by which Alice finds them again."""
    groups: list[FittedGroup]
    warnings: list[str]
    """About columns that Alice could not help with."""
    version: Literal[1] = 1


def read(parts: object) -> list[Fitted]:
    try:
        return msgspec.convert(parts, list[Fitted])
    except msgspec.ValidationError as error:
        raise InputError(f"the model is damaged: {error}") from error


def tags_of(ids: Sequence[str]) -> Words:
    digests = (hashlib.blake2b(own.encode(), digest_size=8).digest() for own in ids)
    return np.frombuffer(b"".join(digests), "<u8")


def digest_of(features: Array) -> str:
    return hashlib.blake2b(features.tobytes(), digest_size=16).hexdigest()


def changed(what: str) -> InputError:
    return InputError(f"{what} have changed since the model was fitted; fit it again")


def _samples(fits: Sequence[Fit]) -> Rows:
    parts = (np.hstack((fit.rows.factors, fit.rows.additive))[:_SAMPLED_ROWS] for fit in fits)
    return np.concatenate([own.ravel() for own in parts])
