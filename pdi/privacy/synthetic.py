"""The horizontal release: a synthetic table, sampled from noisy statistics of Alice's.

At first the budget pays for her number of rows, a summary of each column, and their joint
distribution. The rest is kept for models of the columns that peers ask to have filled, each trained
once. Only `_release` and `_train` read her values. Sampling reads only what they stored, so its
randomness protects nothing and is seeded: the same job always meets the same table.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from pdi.arrays import Floats
from pdi.config.choices import Split, Strategy
from pdi.config.policy import Policy
from pdi.errors import RefusedError
from pdi.hooks import Noise, Request
from pdi.privacy import columns, encoding, marginals, mixture, network, noise
from pdi.privacy.marginals import Labels, Numbers
from pdi.privacy.release import Release, fingerprint
from pdi.privacy.store import Entries, NoiseStore
from pdi.tables.table import Column, Table

_ROWS_SHARE = 0.01
_SUMMARIES_SHARES = (0.03, 0.3)
"""Within these, the summaries get what keeps each count's noise at a hundredth of the rows."""
_JOINT_SHARES = (0.3, 0.55)
"""Within these, the mixture gets what a model could hardly use."""
_SPARE = 1 - 1e-6
"""Keeps the sum of many shares below the whole, whatever the rounding."""
MAX_ROWS = 30_000
"""More rows than about these are neither trained on nor sampled."""


class SyntheticRelease(Release):
    def __init__(self, policy: Policy, store: NoiseStore, table: Table, offered: Table) -> None:
        super().__init__(policy, store)
        self._real, self._offered = table, list(offered.columns)
        with store.editing() as entries:
            self.begin(entries, Split.HORIZONTAL)
            if self.is_new:
                entries |= self._release(list(offered.columns.values()))
            self._check_unchanged(entries["columns"])
        summaries = {name: marginals.summary_from(s) for name, s in entries["summaries"].items()}
        self._summaries = {name: summary for name, summary in summaries.items() if summary}
        self._rows, self._effective_rows = entries["rows"], entries["effective_rows"]
        self._sampled = self._sample(entries["mixture"])
        served = (self._sampled[name] for name in self._offered)
        self.table = columns.table_of(offered, served, min(self._rows, MAX_ROWS), None)
        self._fitted: dict[str, Column] = {}
        self.warn_of_drowned(
            name for name, c in offered.columns.items() if c.kind and name not in self._summaries
        )
        self._warn_of_rare_labels()
        if table.ids and (most := max(Counter(table.ids).values())) > 1:
            self.warnings.append(
                f"epsilon protects rows, and one ID has {most:,} of them; that person's epsilon is "
                f"up to {most:,} times as large"
            )

    def noise(self, request: Request) -> Noise:
        named = set(map(str.casefold, request.columns))
        protected = tuple(name for name in self._offered if name.casefold() in named)
        return Noise(
            epsilon=self.epsilon,
            delta=self.delta,
            protected=protected,
            effective_rows=self._effective_rows,
        )

    def table_for(self, request: Request) -> Table:
        wanted = self._modelled(request)
        if wanted:
            with self.store.editing() as entries:
                lacking = [name for name in wanted if f"model {name}" not in entries]
                shares = self._shares(entries, lacking)
                for name in [] if request.dry_run else lacking:
                    entries["shares"] = shares
                    entries[f"model {name}"] = self._train(name, entries["models_rho"] / shares)
            for name in wanted:
                if name not in self._fitted and (layers := entries.get(f"model {name}")):
                    self._fitted[name] = self._predicted(name, layers)
        served = {n: replace(c, fitted=self._fitted.get(n)) for n, c in self.table.columns.items()}
        return replace(self.table, columns=served)

    def _modelled(self, request: Request) -> list[str]:
        """Return the columns for which this job needs a model. The paper's rule and draws use the
        synthetic rows as they are."""
        only_radii = request.exact_rule or (request.searches and request.by_radius)
        if only_radii or set(request.strategies) == {Strategy.SAMPLE} or len(self._summaries) < 2:
            return []
        asked = set(map(str.casefold, request.targets))
        return [n for n in self._offered if n.casefold() in asked and n in self._summaries]

    def _shares(self, entries: Entries, lacking: list[str]) -> int:
        """Return among how many models the budget is shared, or refuse if too few are left."""
        shares: int = entries.get("shares") or self.policy.max_models or len(lacking)
        left = shares - sum(name.startswith("model ") for name in entries)
        if len(lacking) > left:
            raise RefusedError(
                f"Alice's privacy budget can pay for {left} more of the {shares} columns to fill "
                f"that it is shared among, and this job adds {', '.join(map(repr, lacking))}; "
                "name fewer with --column"
            )
        return shares

    def _release(self, real: list[Column]) -> Entries:
        whole = noise.rho_for(self.epsilon, self.delta)
        budget = noise.Budget(whole, self.delta * noise.LABELS_SHARE_OF_DELTA)
        everyone = np.zeros(self._real.rows, np.int64)
        rows = max(round(budget.histogram(everyone, 1, _ROWS_SHARE * whole)[0]), 1)

        needed = len(real) * marginals.HISTOGRAMS / 2 / (rows / 100) ** 2
        rho = float(np.clip(needed / whole, *_SUMMARIES_SHARES)) * whole / max(len(real), 1)
        delta = _SPARE * budget.delta / max(sum(column.categorical for column in real), 1)
        summaries = {
            column.name: marginals.summarise(column, self.facts(column), rows, budget, rho, delta)
            for column in real
        }

        joint, effective_rows = None, 1
        if found := {name: summary for name, summary in summaries.items() if summary}:
            points, used = self._points(found, rows)
            share = float(np.clip(1 - network.ample_rho(used) / whole, *_JOINT_SHARES))
            joint, effective_rows = mixture.fit(points, used, budget, share * whole)
        return {
            "columns": {c.name: [self.public(c), fingerprint([c])] for c in real},
            "rows": rows,
            "summaries": {name: summary and asdict(summary) for name, summary in summaries.items()},
            "mixture": joint and joint.stored(),
            "effective_rows": effective_rows,
            "models_rho": _SPARE * budget.rho,
        }

    def _train(self, name: str, rho: float) -> list[Any]:
        points, rows = self._points(self._summaries, self._rows)
        summary, own = self._summaries[name], encoding.places(self._summaries)[name]
        known = ~np.isnan(points[:, own.start])
        real = np.nan_to_num(np.delete(points[known], own, axis=1)), points[known, own]
        synthetic = encoding.points(self._sampled, self._summaries)
        start = np.nan_to_num(np.delete(synthetic, own, axis=1)), np.nan_to_num(synthetic[:, own])
        rows = max(round(rows * summary.known), 1)
        trained = network.train(real, start, rows, noise.Budget(rho), _SPARE * rho)
        return [layer.tolist() for layer in trained.layers]

    def _points(self, summaries: Mapping[str, Numbers | Labels], rows: int) -> tuple[Floats, int]:
        """Return the real rows' features and about how many there are. In a large table, each row
        is taken or left by a coin of its own."""
        points = encoding.points(self._real.columns, summaries)
        if rows <= MAX_ROWS:
            return points, rows
        return points[noise.coins(len(points), MAX_ROWS / rows)], MAX_ROWS

    def _sample(self, stored: dict[str, Any] | None) -> dict[str, Column]:
        random, rows = np.random.default_rng(0), min(self._rows, MAX_ROWS)
        sampled = {name: columns.empty(self._real.columns[name], rows) for name in self._offered}
        if stored:
            points = mixture.Mixture.from_stored(stored).sample(rows, random)
            for name, own in encoding.places(self._summaries).items():
                like, summary = self._real.columns[name], self._summaries[name]
                sampled[name] = encoding.sampled(like, summary, points[:, own], random)
        return sampled

    def _predicted(self, name: str, layers: list[Any]) -> Column:
        own = encoding.places(self._summaries)[name]
        inputs = np.delete(encoding.points(self._sampled, self._summaries), own, axis=1)
        outputs = network.Network(list(map(np.array, layers))).predict(np.nan_to_num(inputs))
        like, summary = self._real.columns[name], self._summaries[name]
        return encoding.predicted(like, summary, outputs, np.random.default_rng(1))

    def _check_unchanged(self, stored: dict[str, Any]) -> None:
        for name in self._offered:
            if name not in stored:
                raise self.mismatch(f"without column {name!r}")
        for name, (public, values) in stored.items():
            column = self._real.columns.get(name)
            if column is None or fingerprint([column]) != values:
                raise self.mismatch(f"for another table: column {name!r} has changed")
            if self.public(column) != public:
                raise self.mismatch(f"with other public facts about column {name!r}")

    def _warn_of_rare_labels(self) -> None:
        for name, summary in self._summaries.items():
            column = self._real.columns[name]
            if isinstance(summary, Labels) and name in self._offered:
                lost = np.mean(columns.places(column, summary.labels)[column.known] < 0)
                if lost > 0.05:
                    self.warnings.append(
                        f"{lost:.0%} of the values in {name!r} are too rare to show through the "
                        "noise, and count as gaps; a policy file can declare the labels public"
                    )
