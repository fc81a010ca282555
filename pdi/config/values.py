"""Making alike what users may write in several ways."""

import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any


def tidy(text: str) -> str:
    """Padding and the choice of Unicode form do not make two names, labels or IDs differ."""
    return unicodedata.normalize("NFC", text.strip())


def name_of(label: Hashable) -> str:
    """Return the name that pdi uses for a DataFrame's column label."""
    return tidy(str(label))


def listed(value: Any) -> list[Any]:
    """In Python, one value may stand in place of a list, and None for an empty one."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def builtin(number: Any) -> Any:
    """Turn one of numpy's scalars into Python's."""
    return number.item() if hasattr(number, "item") else number
