"""Matching Alice's columns with Bob's, and setting aside those that do not mean the same.

Bob does this alone, from her released summaries, so she learns nothing of it.
"""

import shlex
from collections.abc import Iterator

import msgspec
import numpy as np

from pdi.arrays import Floats
from pdi.evidence.private_model import encoding
from pdi.evidence.private_model.estimates import estimates
from pdi.evidence.private_model.message import Described, Model
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.table import MISSING, Column, Table

_CHANCE = 0.02
_COMMON = 0.05
_MIN_ROWS, _MAX_ROWS = 8, 2000
_SIGNIFICANT, _STRONG = 4, 0.2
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
    model = _renamed(model, names)
    while worst := _most_reversed(model, table):
        warnings.append(
            f"Alice's model is not used for column {worst!r}, because in {table.sheet.source} it "
            "goes with the other columns the other way round; if its codes or its scale are "
            "reversed, map them with --partner-label or --partner-unit"
        )
        model = _renamed(model, {own: own for own in table.columns if own != worst})
    return model, warnings


def foreign_labels(partner: Model, name: str, table: Table) -> Iterator[str]:
    """Warn if a partner expects a label in many gaps that none of Bob's cells has."""
    column, summary = table.columns[name], partner.columns[name].labels
    if not (summary and column.categorical and len(column.gaps)):
        return
    points = encoding.points(table.columns, partner.summaries)[column.gaps[:_MAX_ROWS]]
    likely = np.mean(estimates(partner, name, points), axis=0) > 0.5
    his = columns.places(column, summary.labels)
    likely[:, his[his != MISSING]] = False
    if (share := likely.any(axis=1).mean()) > _CHANCE:
        label = summary.labels[likely.sum(axis=0).argmax()]
        yield (
            f"Alice's model expects a label such as {label!r} "
            f"in {share:.0%} of the gaps of column {name!r}, but no cell of {table.sheet.source} "
            "has it, so those gaps get other labels"
        )


def _renamed(model: Model, names: dict[str, str]) -> Model:
    """Keep only the named columns, and those that their networks read. The latter count as gaps,
    because they get a leading space, which no name in a table has."""
    read = [f for name, column in model.columns.items() if name in names for f in column.inputs]
    places = encoding.places(model.summaries)
    model = model.only({*names, *(name for name in places if np.isin(places[name], read).any())})
    columns = {names.get(name, f" {name}"): column for name, column in model.columns.items()}
    return msgspec.structs.replace(model, columns=columns)


def _most_reversed(model: Model, table: Table) -> str | None:
    """Return the column, if any, whose values clearly fall where her linear estimates of them rise.
    That makes its neighbours look reversed too, so only the worst is named, or else a category."""
    if len(model.columns) < 2:
        return None
    points = encoding.points(table.columns, model.summaries)[:: 1 + table.rows // _MAX_ROWS]
    merits, vouched = {}, _vouched(table)
    for name, own in encoding.places(model.summaries).items():
        known = points[~np.isnan(points[:, own[0]])]
        if len(known) < _MIN_ROWS or name in vouched:
            continue
        others = np.delete(np.arange(points.shape[1]), own)
        whole = model.mixture.merged().only(others).completed(known[:, others])
        pair = known[:, own], whole @ model.mixture.regression(own, others)[0]
        his, hers = (some - some.mean(axis=0) for some in pair)
        correlation = (his * hers).sum() / (np.linalg.norm(his) * np.linalg.norm(hers) + 1e-30)
        # Her estimates must also vary by more than her noise explains.
        varies = hers.var(axis=0).max() > _SIGNIFICANT * len(others) / model.effective_rows
        by_chance = _SIGNIFICANT / np.sqrt(len(known) - 2 + _SIGNIFICANT**2)  # Student's t
        if varies and -correlation > max(by_chance, _STRONG):
            merits[name] = -correlation * (1 + bool(model.columns[name].labels))
    return max(merits, key=merits.__getitem__, default=None)


def _vouched(table: Table) -> set[str]:
    return {name for name, own in table.sheet.reading.partners().items() if own.same_unit}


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
    if column.name in _vouched(table):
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
    units, so only other values count, and her summary says too little if those are few."""
    assert column.numbers is not None
    his = column.numbers[column.known]
    theirs = np.round(hers.quantiles(np.linspace(0.05, 0.95, 91)), hers.decimals)
    his, theirs = his[his != 0], theirs[theirs != 0]
    if not len(his) or len(theirs) < 30:
        return False

    def outside(values: Floats, others: Floats, tail: float) -> bool:
        low, high = np.quantile(others, [tail, 1 - tail])
        low, high = min(low * _MARGIN, low / _MARGIN), max(high * _MARGIN, high / _MARGIN)
        return not low <= np.median(values) <= high

    # The median of a few values strays further by chance.
    return outside(his, theirs, 0.1 * (len(his) >= 8)) and outside(theirs, his, 0.1)
