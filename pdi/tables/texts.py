"""Many short texts in one string: a list of them would take several times the file's size."""

import functools
import itertools
import unicodedata
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import overload

import numpy as np

from pdi.arrays import Mask, Rows

END = "\0"
_DIGITS_AS_NINES = str.maketrans("012345678", "9" * 9)


def tidy(text: str) -> str:
    """Padding and the choice of Unicode form do not make two names, labels or IDs differ."""
    return unicodedata.normalize("NFC", text.strip())


class Texts(Sequence[str]):
    def __init__(self, packed: str) -> None:
        self.packed = packed
        """Each text, followed by END."""
        self._count = packed.count(END)

    @staticmethod
    def of(texts: Collection[str]) -> "Texts":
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

    def __repr__(self) -> str:
        return f"Texts.of({self.unpacked()!r})"

    @functools.cached_property
    def _kept(self) -> list[str]:
        return self.unpacked()

    def unpacked(self) -> list[str]:
        texts = self.packed.split(END)
        texts.pop()
        return texts

    def where(self, wanted: Mask) -> "Texts":
        return Texts.of(list(itertools.compress(self, wanted.tolist())))

    def tidied(self) -> Iterable[str]:
        return map(str.strip, Texts(unicodedata.normalize("NFC", self.packed)))

    @functools.cached_property
    def shapes(self) -> frozenset[str]:
        """The texts with every digit as 9. A million numbers or dates have only a few."""
        return frozenset(Texts(shape(self.packed)))


def shape(text: str) -> str:
    return text.translate(_DIGITS_AS_NINES)


def factorised(texts: Iterable[str]) -> tuple[Rows, list[str]]:
    """Return each text's position among the distinct texts, and those in order of appearance."""
    seen: dict[str, int] = {}
    first = np.fromiter(map(seen.setdefault, texts, itertools.count()), np.int64)
    return (np.cumsum(first == np.arange(len(first))) - 1)[first], list(seen)
