"""Matching the partners' models with Bob's table, and setting aside the columns that do not mean
the same. Bob does this alone, so they learn nothing of it."""

import shlex
from collections.abc import Collection, Iterable, Mapping

import msgspec
import numpy as np

from pdi.horizontal.blending import MIN_TRIAL
from pdi.horizontal.model import Described, Model
from pdi.models import groups
from pdi.privacy import columns, encoding
from pdi.privacy.marginals import Labels
from pdi.protocols import comparability
from pdi.tables.table import MISSING, Column, Table

_LEVELS = (np.arange(200) + 0.5) / 200
"""A summary stands for one made-up row at each of these quantiles."""
_MIN_ROWS, _MAX_ROWS = 8, 2000
_SIGNIFICANT, _STRONG = 4, 0.2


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


class Partners:
    """The partners' models of the columns that Bob can use, under his names."""

    def __init__(
        self,
        table: Table,
        names: Collection[str],
        models: Iterable[tuple[Model, Mapping[str, str]]],
    ) -> None:
        """`names` are the columns to fill. Each model comes with its names for Bob's columns."""
        self._table, self.warnings = table, list[str]()
        self.models = [own for pair in models if (own := self._matched(*pair)).columns]
        self.borrowed = [
            name
            for name, column in table.columns.items()
            if name in names and self.having(name)
            if column.known.sum() < min(MIN_TRIAL, len(column.gaps)) or not column.labels
        ]
        """The columns to fill in which Bob has too few values for a model of his own."""
        for name in self.borrowed:
            known = int(table.columns[name].known.sum())
            self.warnings.append(
                f"column {name!r} has {f'only {known}' if known else 'no'} known "
                f"value{'s' * (known != 1)} in {table.sheet.source}, so it is filled from Alice's "
                "model alone; that is right only if it relates to the other columns as at her site"
            )

    def having(self, name: str) -> list[Model]:
        """Return the models that have this column, as the same kind of thing as the first."""
        forms = [
            (own, (c.kind, not c.labels)) for own in self.models if (c := own.columns.get(name))
        ]
        return [model for model, form in forms if form == forms[0][1]]

    def _matched(self, model: Model, names: Mapping[str, str]) -> Model:
        table, vouched = self._table, comparability.vouched(self._table)
        usable, differing = {}, []
        for name, her_name in names.items():
            his, hers = table.columns[name], model.columns[her_name]
            if his.kind not in (None, hers.kind):
                self.warnings.append(
                    f"column {name!r} has the type {his.kind} in {table.sheet.source}, but "
                    f"{hers.kind} at Alice, so hers is not used; if they stand for the same "
                    f"categories, map them with --partner-label {shlex.quote(name)}=HIS=HERS"
                )
            elif his.labels and name not in vouched and _differ(table, his, hers, model.people):
                differing.append(name)
            else:
                usable[her_name] = name
        self.warnings += comparability.warnings(table, differing)
        model = _renamed(model, usable)
        while worst := _most_reversed(model, table, vouched):
            self.warnings.append(
                f"Alice's model is not used for column {worst!r}, because in {table.sheet.source} "
                "it goes with the other columns the other way round; if its codes or its scale are "
                "reversed, map them with --partner-label or --partner-unit"
            )
            model = _renamed(model, {own: own for own in table.columns if own != worst})
        return model


def _differ(table: Table, his: Column, hers: Described, people: int) -> bool:
    """Make the test of `comparability` on rows that are made up from her summary. If he has too few
    values for that, at least half of them must be among her labels, or within her range."""
    subjects, summary = groups.subjects(table), hers.summary
    if isinstance(summary, Labels):
        codes = np.searchsorted(np.cumsum(summary.shares), _LEVELS * summary.known)
        like_hers = columns.of_labels(hers.kind, summary.labels, codes)
        among = columns.places(his, summary.labels) != MISSING
    else:
        numbers = summary.quantiles(_LEVELS).round(summary.decimals)
        like_hers = Column("", -1, np.zeros(len(numbers), np.int64), ["0"], numbers)
        among = np.asarray((numbers[0] <= his.numbers) & (his.numbers <= numbers[-1]))
    if his.known.sum() < MIN_TRIAL:
        return bool(among[his.known].mean() < 0.5)
    first = comparability.profile(like_hers, subjects.max() + 1)
    second = comparability.profile(groups.by_subject(his, subjects, 0), people)
    return first.objects_to(second) and second.objects_to(first)


def _renamed(model: Model, names: Mapping[str, str]) -> Model:
    """Keep only the named columns, and those that their networks read. The latter count as gaps,
    because they get a leading space, which no name in a table has."""
    read = [f for name, column in model.columns.items() if name in names for f in column.inputs]
    model = model.only(
        {*names, *(n for n, own in model.places.items() if np.isin(own, read).any())}
    )
    columns = {names.get(name, f" {name}"): column for name, column in model.columns.items()}
    return msgspec.structs.replace(model, columns=columns)


def _most_reversed(model: Model, table: Table, vouched: Collection[str]) -> str | None:
    """Return the column, if any, whose values clearly fall where her linear estimates of them rise.
    That makes its neighbours look reversed too, so only the worst is named, or else a category."""
    if len(model.columns) < 2:
        return None
    points = encoding.points(table.columns, model.summaries)[:: 1 + table.rows // _MAX_ROWS]
    merits, linear = {}, model.normal
    for name, own in model.places.items():
        known = points[~np.isnan(points[:, own[0]])]
        if len(known) < _MIN_ROWS or name in vouched:
            continue
        his, hers = (
            some - some.mean(axis=0) for some in (known[:, own], linear.expected(own, known))
        )
        correlation = (his * hers).sum() / (np.linalg.norm(his) * np.linalg.norm(hers) + 1e-30)
        # Her estimates must also vary by more than her noise explains.
        noise = (points.shape[1] - len(own)) / model.effective_rows
        by_chance = _SIGNIFICANT / np.sqrt(len(known) - 2 + _SIGNIFICANT**2)  # Student's t
        if hers.var(axis=0).max() > _SIGNIFICANT * noise and -correlation > max(by_chance, _STRONG):
            merits[name] = -correlation * (1 + bool(model.columns[name].labels))
    return max(merits, key=merits.__getitem__, default=None)
