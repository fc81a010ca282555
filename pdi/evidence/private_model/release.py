"""Alice's side. She fits the model at her first start and stores it, and every job only reads it.

She receives nothing from Bob, so no peer can change what is released, whatever program he runs.
"""

from collections.abc import Iterator

import msgspec
import numpy as np

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.evidence.interface import Allowance, Line, Release
from pdi.evidence.private_model import fitting, upgrade
from pdi.horizontal.model import Model
from pdi.privacy import columns, people
from pdi.privacy.fingerprint import fingerprint
from pdi.privacy.store import Entries, NoiseStore
from pdi.protocols.terms import Terms
from pdi.tables.notes import columns_in_words
from pdi.tables.table import Table

_NOTABLE_SHARE = 0.05


class ModelRelease(Release):
    """The stored entries are the `model`, a fingerprint of each column that was `fitted`, and
    the `key` that told people apart."""

    def __init__(self, policy: Policy, store: NoiseStore, table: Table) -> None:
        self._policy, self._store, self._table = policy, store, table
        self._rows = people.one_row_each(table)
        values = {name: fingerprint([column]) for name, column in table.columns.items()}
        with store.editing() as entries:
            store.begin(entries, Split.HORIZONTAL, policy)
            if store.is_new:
                model = fitting.fitted(table, self._rows, policy)
                entries |= {"fitted": values, "key": list(table.key)}
                entries["model"] = msgspec.to_builtins(model)
            self._check_protects_people(entries)
            if "model" not in entries:
                upgrade.convert(entries, table, values, policy)
        try:
            self._model = msgspec.convert(entries["model"], Model).only(table.columns)
        except msgspec.ValidationError as error:
            raise InputError(f"this version cannot read the model in {store.path}") from error
        self.warnings = list(self._warnings(entries["fitted"], values))

    def terms(self, allowance: Allowance) -> Terms:
        assert self._policy.epsilon is not None
        return Terms(
            epsilon=self._policy.epsilon,
            delta=self._policy.chosen_delta,
            release=self._store.release,
            rows=self._model.people,
            columns=tuple(name for name in self._model.columns if name in allowance.columns),
        )

    def model(self, allowance: Allowance) -> Model:
        return self._model.only(allowance.columns)

    def answer(self, line: Line, allowance: Allowance) -> float:
        """The first start paid for the model, so a job is charged nothing."""
        line.channel.send(msgspec.msgpack.encode(self.model(allowance)))
        return 0.0

    def _check_protects_people(self, entries: Entries) -> None:
        most = np.bincount(people.persons(self._table)).max(initial=0)
        if most > 1 and entries.get("key") != list(self._table.key):
            raise InputError(
                f"the model in {self._store.path} was fitted without this --id, so it may protect "
                f"only single rows, and one person has {most:,}; stop serving this table, "
                + self._store.another_release()
            )

    def _warnings(self, fitted: dict[str, str], values: dict[str, str]) -> Iterator[str]:
        table, model = self._table, self._model
        changed = [repr(name) for name, own in values.items() if fitted.get(name) != own]
        if changed:
            yield (
                f"{columns_in_words(changed)} of {table.sheet.source} changed or came after the "
                f"model in {self._store.path} was fitted, and peers still get that model; "
                f"keep it, {self._store.another_release()}"
            )
        if len(self._rows) < table.rows:
            yield (
                f"the model learns from one random row for each ID, so from {len(self._rows):,} "
                f"of the {table.rows:,} rows"
            )
        present = {n: c for n, c in table.columns.items() if c.kind and repr(n) not in changed}
        if drowned := [repr(name) for name in present if name not in model.columns]:
            yield (
                f"at epsilon {self._policy.epsilon:g}, too few people agree in "
                f"{columns_in_words(drowned)} to show through the noise, so peers get no help there"
            )
        for name, column in present.items():
            if name in model.columns and (summary := model.columns[name].labels):
                lost = np.mean(columns.places(column, summary.labels)[column.known] < 0)
                if lost > _NOTABLE_SHARE:
                    yield (
                        f"{lost:.0%} of the values in {name!r} are too rare to show through the "
                        "noise, and count as gaps; a policy file can declare the labels public"
                    )
