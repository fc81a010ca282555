"""What a job fitted and received, as plain data. `--save-model` writes it as versioned JSON.

Bob's own models are not stored. Fitting them is deterministic, so the rows that they were fitted
on stand in for them, and a model file is as confidential as his table.
"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from pdi.config.choices import Split
from pdi.config.definition import options_of
from pdi.config.keys import Key
from pdi.config.options import Options
from pdi.config.reading import Reading
from pdi.errors import InputError, reason
from pdi.tables.ids import key_indices, read_ids
from pdi.tables.sheet import Sheet
from pdi.tables.table import Table, table_from
from pdi.tables.texts import Texts
from pdi.tables.write import write_atomically

MODEL_VERSION = 1
_MEANINGS = (
    "na",
    "not_na",
    "categorical",
    "numeric",
    "partner_name",
    "partner_label",
    "partner_unit",
)


class Part(msgspec.Struct):
    """Columns that an exact vertical job has fitted together, from which new rows are filled."""

    columns: list[str]
    plan: str
    regressions: Any


class Received(msgspec.Struct, kw_only=True, omit_defaults=True):
    """What one partner gave."""

    report: dict[str, Any]
    """Her part of the job's report: her terms, the costs and the disclosures."""
    evidence: Any = None
    """Of a private job, unless she had no column to offer."""
    plan: str | None = None
    """Of an exact job."""
    parts: list[Part] = []


class Model(msgspec.Struct, kw_only=True):
    version: int = MODEL_VERSION
    kind: Literal["private", "exact", "alone"]
    split: Split
    partners: dict[str, Received] = {}
    failures: dict[str, str] = {}
    """Why each of the other partners did not help."""
    rows: dict[str, list[str]] | None = None
    """Bob's cells by column. Without them, his own models are fitted on the table to fill."""

    settings: dict[str, str] = {}
    """By flag, the options that decide what the columns mean, as JSON."""

    def with_rows(self, table: Table, options: Options) -> "Model":
        """Return the model with the table's rows, unless it has those that it was fitted on."""
        if self.rows:
            return self
        sheet = table.sheet
        rows = {n: own.unpacked() for n, own in zip(sheet.names, sheet.cells, strict=True) if n}
        return msgspec.structs.replace(self, rows=rows, settings=_settings(table, options))

    def options_for(self, options: Options, partners: int) -> Options:
        """Return the options of a job that fills from this model, with so many partners."""
        needed = len(self.partners) if self.kind == "exact" else 0
        if partners and not needed:
            raise InputError("this model holds all that the partners gave, so name no partner")
        if partners != needed:
            listed = ", ".join(self.partners)
            raise InputError(f"this model is of an exact job, so name its partners again: {listed}")
        if "split" in options.stated and self.partners and options.split is not self.split:
            raise InputError(f"the model is for a {self.split} split, not a {options.split} one")
        if options.given_plan or options.by_radius:
            raise InputError("a model says how to fill, so leave out --plan, --radius and --search")
        return replace(options, split=self.split, exact=bool(needed))

    def tables_for(self, table: Table, options: Options) -> tuple[Table, Table]:
        """Return the table that was fitted on, and one of `table`'s rows followed by those others.

        Only the former's gaps are asked for. The latter show the columns' kinds and relations,
        which a few new rows could not.
        """
        sheet, key, given = table.sheet, options.id_column, _settings(table, options)
        for flag, stored in self.settings.items():
            if given.get(flag) != stored:
                raise InputError(f"the model was fitted with {flag} {stored}; give the same again")
        if self.rows is None:
            return table, table
        if odd := self.rows.keys() ^ set(filter(None, sheet.names)):
            which = "lacks" if min(odd) in self.rows else "has"
            raise InputError(
                f"{sheet.source} {which} the column {min(odd)!r}, unlike the model's table"
            )
        count = max(map(len, self.rows.values()))
        cells = [Texts.of(self.rows.get(name) or [""] * count) for name in sheet.names]
        if all(a == b for a, b, name in zip(cells, sheet.cells, sheet.names, strict=True) if name):
            return table, table
        old = replace(sheet, cells=cells, places=np.arange(count), original=None)
        fitted, stacked = table_from(old, key), _stacked(table, old, key)
        for name, column in fitted.columns.items():
            if column.kind not in (None, kind := stacked.columns[name].kind):
                raise InputError(
                    f"column {name!r} of {sheet.source} is of the kind {kind}, and in the model's "
                    f"table of the kind {column.kind}"
                )
        return fitted, stacked


def _settings(table: Table, options: Options) -> dict[str, str]:
    reading, defined = table.sheet.reading, options_of(Reading)
    given = {defined[name].flag: sorted(getattr(reading, name)) for name in _MEANINGS}
    given |= {"--id": list(table.key), "--exclude": sorted(options.exclude)}
    return {flag: json.dumps(own, ensure_ascii=False) for flag, own in given.items()}


def _stacked(table: Table, old: Sheet, key: Key | None) -> Table:
    """A record that is in both stands once, as it is now."""
    sheet, kept = table.sheet, np.ones(len(old.places), bool)
    if key is not None and table.ids is not None:
        kept = ~np.isin(read_ids(old, key_indices(old, key))[0], table.ids)
    cells = [
        Texts(a.packed + b.where(kept).packed) for a, b in zip(sheet.cells, old.cells, strict=True)
    ]
    places = np.concatenate((sheet.places, sheet.places.max() + 1 + old.places[kept]))
    whole = table_from(replace(sheet, cells=cells, places=places, original=None), key)
    columns = {name: replace(own, asked_rows=table.rows) for name, own in whole.columns.items()}
    return replace(whole, columns=columns)


def save_model(model: Model, path: Path) -> None:
    write_atomically({path: msgspec.json.encode(model) + b"\n"}, mode=0o600)


def read_model(path: Path) -> Model:
    try:
        document = msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
        if document.get("version") != MODEL_VERSION:
            raise InputError(f"{path} is not a model of version {MODEL_VERSION}")
        model = msgspec.convert(document, Model)
    except (OSError, msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"cannot read the model {path}: {reason(error)}") from error
    if model.rows is not None and len(set(map(len, model.rows.values()))) != 1:
        raise InputError(f"cannot read the model {path}: its columns differ in length")
    return model
