"""Matching Alice's columns with Bob's, and setting aside those that do not mean the same.

Bob does this alone, from her released summaries, so she learns nothing of it.
"""

import shlex
from collections.abc import Iterator

import msgspec
import numpy as np

from pdi.evidence.private_model.message import Described, Model
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.table import MISSING, Column, Table

_CHANCE = 0.02
_COMMON = 0.05
_MARGIN = 2**0.25
"""Ranges that come within this factor of each other count as overlapping."""


def her_names(table: Table, hers: list[str]) -> dict[str, str]:
    """Return her name for each of his columns that she has. Letter case does not matter."""
    partners, found = table.sheet.reading.partners(), dict[str, str]()
    wanted = {name: (name in partners and partners[name].name) or name for name in table.columns}
    for form in (str, str.casefold):
        for name, sought in wanted.items():
            alike = [own for own in hers if form(own) == form(sought)]
            if name not in found and len(alike) == 1 and alike[0] not in found.values():
                found[name] = alike[0]
    return found


def matched(model: Model, table: Table) -> tuple[Model, list[str]]:
    """Return her model of the columns that he can use, under his names, and any warnings."""
    names, warnings = {}, []
    for name, hers in her_names(table, list(model.columns)).items():
        if fault := next(_faults(table, table.columns[name], model.columns[hers]), None):
            warnings.append(f"Alice's column {hers!r} is not used, because {fault}")
        else:
            names[hers] = name
    model = model.only(names)
    renamed = {names[hers]: column for hers, column in model.columns.items()}
    return msgspec.structs.replace(model, columns=renamed), warnings


def _faults(table: Table, column: Column, hers: Described) -> Iterator[str]:
    if not column.known.any():
        return
    name, source = shlex.quote(column.name), table.sheet.source
    to_map = f"map them with --partner-label {name}=HIS=HERS"
    if column.kind is not hers.kind:
        yield (
            f"its values are of the type {hers.kind}, and those of {source} of the type "
            f"{column.kind}; if they stand for the same categories, {to_map}"
        )
    partner = table.sheet.reading.partners().get(column.name)
    if partner and partner.same_unit:
        return
    to_vouch = f"or give --partner-unit {name}=1 if they are comparable as they are"
    if hers.labels and _labels_differ(column, hers.labels):
        examples = ", ".join(map(repr, hers.labels.labels[:3]))
        yield f"its labels, such as {examples}, are unlike those of {source}; {to_map}, {to_vouch}"
    if hers.numbers and _ranges_differ(column, hers.numbers):
        yield (
            f"its range does not overlap with that of {source}, so the units may differ; "
            f"convert them with --partner-unit {name}=FACTOR, {to_vouch}"
        )


def _labels_differ(column: Column, hers: Labels) -> bool:
    """Whether he has more labels that she lacks than her rare ones explain, and either those are
    most of his or he lacks a common one of hers."""
    from scipy.special import bdtrc

    places = columns.places(column, hers.labels)[column.known]
    foreign, shares = np.count_nonzero(places == MISSING), np.array(hers.shares)
    rare = np.clip(1 - hers.known / max(1 - hers.missing, hers.known), _CHANCE / 2, 1)
    if not foreign or bdtrc(foreign - 1, len(places), rare) >= _CHANCE:
        return False
    lacking = np.delete(shares / hers.known, places[places != MISSING])
    surprising = (lacking >= _COMMON) & ((1 - lacking) ** len(places) < _CHANCE)
    return bool(surprising.any() or foreign > (1 + rare) / 2 * len(places))


def _ranges_differ(column: Column, hers: Numbers) -> bool:
    """Whether each party's median lies outside the other's usual range. Zero is the same in most
    units, so a column that is often zero is judged by its other values."""
    assert column.numbers is not None
    his = column.numbers[column.known]
    theirs = np.round(hers.quantiles(np.linspace(0.02, 0.98, 97)), hers.decimals)
    his, theirs = his[his != 0], theirs[theirs != 0]
    if not len(his) or len(theirs) < 10:
        return False

    def outside(values: np.ndarray, others: np.ndarray, tail: float) -> bool:
        low, high = np.quantile(others, [tail, 1 - tail])
        low, high = min(low * _MARGIN, low / _MARGIN), max(high * _MARGIN, high / _MARGIN)
        return not low <= np.median(values) <= high

    # The median of a few values strays further by chance.
    return outside(his, theirs, 0.1 * (len(his) >= 8)) and outside(theirs, his, 0.1)
