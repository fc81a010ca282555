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

from pdi.config.choices import Search, Split
from pdi.config.definition import options_of
from pdi.config.options import Options
from pdi.config.plan import parse_plan
from pdi.config.reading import Reading
from pdi.errors import InputError, trying_to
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


class Received(msgspec.Struct):
    """What one partner gave in a private job."""

    report: dict[str, Any]
    """Her part of the job's report: her terms, the costs and the disclosures."""
    evidence: Any
    """None if she had no column to offer."""


class Model(msgspec.Struct, kw_only=True):
    version: int = MODEL_VERSION
    kind: Literal["private", "exact", "alone"]
    split: Split
    partners: dict[str, Received] = {}
    failures: dict[str, str] = {}
    """Why each of the other partners did not help."""
    plan: str | None = None
    """Of an exact job, with all its partners."""
    parts: list[Part] = []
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
        return msgspec.structs.replace(self, rows=rows, settings=_settings(options, sheet.reading))

    def options_for(self, options: Options, reading: Reading, partners: int) -> Options:
        """Return the options of a job that fills from this model, with so many partners."""
        needed = 1 + len(parse_plan(self.plan).further) if self.plan else 0
        if partners and not needed:
            raise InputError("this model holds all that the partners gave, so name no partner")
        if partners != needed:
            who = f"its {needed} partners again, in order" if needed > 1 else "its partner again"
            raise InputError(f"this model is of an exact job, so name {who}")
        if "split" in options.stated and self.kind != "alone" and options.split is not self.split:
            raise InputError(f"the model is for a {self.split} split, not a {options.split} one")
        if options.given_plan or options.search is not Search.MODEL:
            raise InputError("a model says how to fill, so leave out --plan, --radius and --search")
        given = _settings(options, reading.with_schema())
        for flag, stored in self.settings.items():
            if given.get(flag) != stored:
                raise InputError(f"the model was fitted with {flag} {stored}; give the same again")
        return replace(options, split=self.split, exact=bool(needed))

    def tables_for(self, table: Table, options: Options) -> tuple[Table, Table] | None:
        """Return the table that was fitted on, and what `asking` makes of both, if they differ."""
        sheet = table.sheet
        if self.rows is None:
            return None
        if odd := self.rows.keys() ^ set(filter(None, sheet.names)):
            which = "lacks" if min(odd) in self.rows else "has"
            raise InputError(
                f"{sheet.source} {which} the column {min(odd)!r}, unlike the model's table"
            )
        count = max(map(len, self.rows.values()))
        cells = [Texts.of(self.rows.get(name) or [""] * count) for name in sheet.names]
        if all(a == b for a, b, name in zip(cells, sheet.cells, sheet.names, strict=True) if name):
            return None
        old = replace(sheet, cells=cells, places=np.arange(count), original=None)
        cells = [Texts(a.packed + b.packed) for a, b in zip(sheet.cells, cells, strict=True)]
        places = np.concatenate((sheet.places, sheet.places.max() + 1 + old.places))
        training = table_from(old, options.id_column)
        return training, asking(
            replace(old, cells=cells, places=places), table.rows, training, options
        )


def asking(sheet: Sheet, count: int, training: Table, options: Options) -> Table:
    """Return the table of a sheet that has so many new rows, followed by the training rows.

    Only the new rows' gaps are asked for. The others show the columns' kinds and relations, which
    a few new rows could not. A record that is in both stands once, as it is now. Where Alice pairs
    the rows by position, only the new ones can stay.
    """
    key, kept = options.id_column, np.arange(len(sheet.places)) < count
    if key is not None:
        ids = read_ids(sheet, key_indices(sheet, key))[0]
        kept |= ~np.isin(ids, ids[:count])
    else:
        kept |= options.private or options.split is Split.HORIZONTAL
    whole = table_from(sheet.only(kept), key)
    for name, column in training.columns.items():
        if (kind := whole.columns[name].kind) and column.kind not in (None, kind):
            raise InputError(
                f"column {name!r} of {sheet.source} is of the kind {kind}, and in the model's "
                f"table of the kind {column.kind}"
            )
    asked = int((whole.sheet.places <= sheet.places[count - 1]).sum())
    return replace(
        whole, columns={n: replace(c, asked_rows=asked) for n, c in whole.columns.items()}
    )


def _settings(options: Options, reading: Reading) -> dict[str, str]:
    defined = options_of(Reading)
    given: dict[str, object] = {
        defined[name].flag: sorted(getattr(reading, name)) for name in _MEANINGS
    }
    given |= {"--id": options.id_column, "--exclude": sorted(options.exclude)}
    return {flag: json.dumps(own, ensure_ascii=False) for flag, own in given.items()}


def save_model(model: Model, path: Path) -> None:
    write_atomically({path: msgspec.json.encode(model) + b"\n"}, mode=0o600)


def read_model(path: Path) -> Model:
    with trying_to(f"read the model {path}", msgspec.DecodeError, RecursionError, UnicodeError):
        document = msgspec.json.decode(path.read_bytes(), type=dict[str, Any])
        if document.get("version") != MODEL_VERSION:
            raise InputError(f"{path} is not a model of version {MODEL_VERSION}")
        model = msgspec.convert(document, Model)
    if model.rows is not None and len(set(map(len, model.rows.values()))) != 1:
        raise InputError(f"cannot read the model {path}: its columns differ in length")
    return model
