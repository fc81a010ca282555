"""A column's texts, packed into one string. A list would take several times the file's size."""

import functools
import itertools
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import overload

import numpy as np

from pdi.arrays import Mask, Rows

END = "\0"
_ASCII_SPACES = " \t\n\r\v\f\x1c\x1d\x1e\x1f"
_WORTH_IMPORTING_ARROW = 50_000
_DIGITS_AS_NINES = str.maketrans("012345678", "9" * 9)


class Texts(Sequence[str]):
    def __init__(self, packed: str) -> None:
        self.packed = packed
        """Each text, followed by END."""
        self._count = packed.count(END)

    @staticmethod
    def of(texts: Collection[str]) -> "Texts":
        if isinstance(texts, Texts):
            return texts
        whole = Texts(END.join([*texts, ""]))
        if len(whole) == len(texts):
            return whole
        return Texts.of([text.replace(END, "\ufffd") for text in texts])

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[str]:
        return iter(self.unpacked())

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        return self._kept[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Texts | list) and self.unpacked() == list(other)

    @functools.cached_property
    def _kept(self) -> list[str]:
        return self.unpacked()

    def unpacked(self) -> list[str]:
        texts = self.packed.split(END)
        texts.pop()
        return texts

    def among(self, values: Iterable[str]) -> Mask:
        """Mark the texts, which must be distinct, that are one of a few values."""
        found, packed = np.zeros(len(self), bool), END + self.packed
        for value in values:
            if value[:1] in packed and (at := packed.find(END + value + END)) >= 0:
                found[packed.count(END, 0, at)] = True
        return found

    def shaped(self, test: Callable[[str], object]) -> Mask:
        """Mark the texts whose shape passes a test."""
        codes, shapes = factorised(Texts(shape(self.packed)))
        return np.fromiter(map(bool, map(test, shapes)), bool)[codes]

    def where(self, wanted: Mask) -> "Texts":
        return Texts.of(list(itertools.compress(self, wanted.tolist())))

    def tidied(self) -> "Texts":
        if self.packed.isascii() and not any(space in self.packed for space in _ASCII_SPACES):
            return self
        return Texts.of(list(map(str.strip, Texts(unicodedata.normalize("NFC", self.packed)))))

    @functools.cached_property
    def shapes(self) -> frozenset[str]:
        """The texts with every digit as 9. A million numbers or dates have only a few."""
        return frozenset(factorised(Texts(shape(self.packed)))[1])


def shape(text: str) -> str:
    return text.translate(_DIGITS_AS_NINES)


def factorised(texts: Texts) -> tuple[Rows, Texts]:
    """Return each text's position among the distinct texts, and those in order of appearance."""
    if len(texts) < _WORTH_IMPORTING_ARROW:
        seen: dict[str, int] = {}
        first = np.fromiter(map(seen.setdefault, texts, itertools.count()), np.int64)
        return (np.cumsum(first == np.arange(len(first))) - 1)[first], Texts.of(seen)
    import pyarrow as pa

    # Only buffers pass to and from Arrow, since its conversions would import pandas. Each text
    # keeps its END, so that Arrow's buffer of distinct texts is already packed.
    data = texts.packed.encode(errors="surrogatepass")
    offsets = np.append(0, np.flatnonzero(np.frombuffer(data, np.uint8) == 0) + 1)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    coded = pa.Array.from_buffers(pa.large_string(), len(texts), buffers).dictionary_encode()
    _, ends, distinct = coded.dictionary.buffers()
    size = np.frombuffer(ends, np.int64)[len(coded.dictionary)]
    codes = np.frombuffer(coded.indices.buffers()[1], np.int32, len(texts)).astype(np.int64)
    return codes, Texts(distinct[:size].to_pybytes().decode(errors="surrogatepass"))
