"""The vertical release: each protected value is noised once, by randomised response.

A column is first reduced to a few *choices*: bins for a number, the commonest labels for a
category, and perhaps a gap. The policy may declare them public. Otherwise a part of the column's
epsilon pays for a noisy summary, from which they follow. The noisy choices are stored by record,
and a record keeps its own even if its value changes.
"""

import math
from dataclasses import asdict, dataclass, replace
from decimal import Decimal

import numpy as np

from pdi.arrays import Rows
from pdi.config.choices import Split
from pdi.config.policy import ColumnFacts, Policy
from pdi.hooks import Noise, Request
from pdi.privacy import columns, marginals, noise
from pdi.privacy.marginals import Labels, Numbers
from pdi.privacy.release import Release, fingerprint
from pdi.privacy.store import Entries, NoiseStore
from pdi.tables.table import MISSING, Column, Kind, Table

_SUMMARY_SHARES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3)
"""The summary takes the first that keeps each count's noise below a thirtieth of the rows."""
_MAX_CHOICES = 64
_COMMON = 0.05
"""Gaps, or the rare labels together, are a choice of their own above this share of the rows."""
_NOT_YET = -1


@dataclass(frozen=True)
class Choices:
    labels: list[str]
    """What is served for each choice. With `gaps`, the gap is one more."""
    cuts: list[float] | None
    """The boundaries of the bins; None for a category."""
    gaps: bool
    epsilon: float
    """What is left for the randomised response."""
    rest: bool = False
    """Whether the last label stands for all that are not listed."""

    def noised(self, column: Column, rows: Rows) -> Rows:
        if (count := len(self.labels) + self.gaps) < 2:
            return np.zeros(len(rows), np.int64)
        if self.cuts is None:
            own = columns.places(column, self.labels[: len(self.labels) - self.rest])[rows]
            own[own == MISSING] = len(self.labels) - 1 if self.rest else MISSING
        else:
            assert column.numbers is not None
            own = np.searchsorted(self.cuts, column.numbers[rows])
        # A value that has no choice counts as a gap or, if that has none either, as any.
        lacking = ~column.known[rows] | (own == MISSING)
        own[lacking] = count - 1 if self.gaps else noise.uniform(int(lacking.sum()), count)
        return noise.randomised_response(own, count, self.epsilon)

    def column(self, like: Column, answers: Rows) -> Column:
        if like.categorical and like.kind is not Kind.NUMBER:
            like = replace(like, numbers=None)
        chosen = np.where(answers < len(self.labels), answers, MISSING)
        return columns.of_labels(like, self.labels, chosen)


class RandomisedRelease(Release):
    def __init__(self, policy: Policy, store: NoiseStore, offered: Table) -> None:
        super().__init__(policy, store)
        self._protected = [n for n in offered.columns if n in (policy.protect or offered.columns)]
        served = dict(offered.columns)
        with store.editing() as entries:
            self.begin(entries, Split.VERTICAL)
            places = self._places(entries, offered)
            for name in self._protected:
                served[name] = self._noised(entries, served[name], places)
        self.table = columns.table_of(offered, served.values(), offered.rows, offered.ids)
        self.warn_of_drowned(
            n for n in self._protected if offered.columns[n].kind and len(served[n].labels) < 2
        )

    def noise(self, request: Request) -> Noise:
        protected = [n for n in self._protected if request.searches or n in request.columns]
        return Noise(epsilon=self.epsilon, delta=self.delta, protected=tuple(protected))

    def _places(self, entries: Entries, table: Table) -> Rows:
        """Return each row's place among the stored records, and add those that are new."""
        if table.ids is None:
            if entries.setdefault("records", table.rows) != table.rows:
                raise self.mismatch("for other rows, or with --id")
            return np.arange(table.rows)
        stored = entries.setdefault("records", list(table.ids))
        if not isinstance(stored, list):
            raise self.mismatch("without --id")
        if new := sorted(set(table.ids).difference(stored)):
            if 2 * len(new) > table.rows:
                raise self.mismatch("for other IDs, which may be the same people's")
            entries["records"] = stored = [*stored, *new]
            self.warnings.append(
                f"{len(new):,} IDs are new, and their values are noised now; a person who had "
                "another ID before is thereby released a second time"
            )
        place_of = dict(zip(stored, range(len(stored)), strict=True))
        return np.fromiter(map(place_of.__getitem__, table.ids), np.int64, table.rows)

    def _noised(self, entries: Entries, column: Column, places: Rows) -> Column:
        name, values = column.name, fingerprint([column])
        if f"column {name}" not in entries:
            choices = _choices(column, self.facts(column), self.epsilon, self.delta)
            entries[f"column {name}"] = [self.public(column), values, asdict(choices)]
            if not self.is_new:
                self.warnings.append(
                    f"column {name!r} is noised now; if it was served before, under this or "
                    "another name, the new noise does not take that back"
                )
        public, first_values, stored = entries[f"column {name}"]
        if public != self.public(column):
            raise self.mismatch(f"with another type or other public facts for column {name!r}")
        if values != first_values:
            if isinstance(entries["records"], int):  # the rows may have moved
                raise self.mismatch(f"for another table: column {name!r} has changed")
            self.warnings.append(
                f"column {name!r} has changed since its noise was drawn; each earlier record keeps "
                "the value that it was served with"
            )
        choices, earlier = Choices(**stored), entries.get(f"answers {name}", [])
        answers = np.full(max(len(earlier), places.max() + 1), _NOT_YET)
        answers[: len(earlier)] = earlier
        if len(fresh := np.flatnonzero(answers[places] == _NOT_YET)):
            answers[places[fresh]] = choices.noised(column, fresh)
            entries[f"answers {name}"] = answers.tolist()
        return choices.column(column, answers[places])


def _choices(column: Column, facts: ColumnFacts, epsilon: float, delta: float) -> Choices:
    if facts.labels:
        return Choices(list(facts.labels), None, facts.gaps, epsilon)
    if facts.cuts:
        cuts = np.array(facts.cuts)
        width = np.ptp(cuts) / (len(cuts) - 1) if len(cuts) > 1 else 2.0
        edges = np.concatenate(([cuts[0] - width], cuts, [cuts[-1] + width]))
        decimals = max(1 - math.floor(math.log10(np.diff(edges).min())), 0)
        labels = columns.written(column, (edges[1:] + edges[:-1]) / 2, decimals)
        return Choices(labels, list(facts.cuts), facts.gaps, epsilon)

    rows = len(column.codes)
    for share in _SUMMARY_SHARES:
        rho = noise.rho_for(share * epsilon, delta)
        budget = noise.Budget(rho, delta * noise.LABELS_SHARE_OF_DELTA, replacing=True)
        if budget.deviation(rho / marginals.HISTOGRAMS) < rows / 30:
            break
    summary = marginals.summarise(column, facts, rows, budget, 0.999 * rho, 0.999 * budget.delta)
    left = (1 - share) * epsilon
    if summary is None:
        return Choices([], None, False, left)
    return (
        _bins(column, summary, left)
        if isinstance(summary, Numbers)
        else _common(column, summary, left)
    )


def _kept(choices: int, epsilon: float) -> float:
    """Return the squared correlation between a choice and its randomised response."""
    return (1 + choices / math.expm1(min(epsilon, 25))) ** -2


def _bins(column: Column, summary: Numbers, epsilon: float) -> Choices:
    gaps = summary.known < 1 - _COMMON
    # Bins of equal mass keep about 1 - count^-1.5 of a bell-shaped column's variance.
    count = max(range(2, _MAX_CHOICES), key=lambda n: _kept(n + gaps, epsilon) * (1 - n**-1.5))
    edges, below = np.array(summary.edges[1:-1]), np.array(summary.below[1:-1])
    nearest = np.unique(np.abs(below - np.arange(1, count)[:, None] / count).argmin(axis=1))
    ends = np.concatenate(([0], below[nearest], [1]))
    medians = summary.quantiles((ends[1:] + ends[:-1]) / 2)
    half_step, cuts = 10.0**-summary.decimals / 2, edges[nearest]
    inside = np.clip(
        medians, np.append(-np.inf, cuts + half_step), np.append(cuts - half_step, np.inf)
    )
    return Choices(columns.written(column, inside, summary.decimals), cuts.tolist(), gaps, epsilon)


def _common(column: Column, summary: Labels, epsilon: float) -> Choices:
    gaps, shares = summary.missing > _COMMON, np.array(summary.shares[:_MAX_CHOICES])
    rests = 1 - summary.missing - np.cumsum(shares)

    def has_rest(listed: int) -> bool:
        return listed == 1 or bool(rests[listed - 1] > _COMMON)

    def merit(listed: int) -> float:
        """Return what survives the noise of the chance that two rows have different choices."""
        alike = np.square(shares[:listed]).sum() + rests[listed - 1] ** 2 + summary.missing**2
        return float(_kept(listed + has_rest(listed) + gaps, epsilon) * (1 - alike))

    listed = max(range(len(shares), 0, -1), key=merit)
    labels = summary.labels[:listed]
    if has_rest(listed):
        labels.append(_name_for_rest(column, summary.labels, listed))
    return Choices(labels, None, gaps, epsilon, has_rest(listed))


def _name_for_rest(column: Column, labels: list[str], listed: int) -> str:
    if listed < len(labels):
        return labels[listed]
    if column.kind is Kind.NUMBER:
        return f"{max(map(Decimal, labels)) + 1:f}"
    return f"not {max(labels, key=len)}"
