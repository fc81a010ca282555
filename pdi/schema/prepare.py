"""The schema's part in Bob's job: choosing the cells to fill, and correcting the fills."""

import shlex
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Mask
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.errors import InputError
from pdi.schema.conditions import in_words
from pdi.schema.conform import Conformed, conform, without_inapplicable
from pdi.schema.inference import MOSTLY_BLANK, RARE_CODES, Inference
from pdi.schema.roles import Role
from pdi.tables.column import Values
from pdi.tables.naming import Meaning, meaning
from pdi.tables.table import Column, Table

NOT_APPLICABLE, EXCLUDED = "does not apply", "excluded"
_LISTED = 5
_MANY_GAPS = 20
_BECAUSE = {
    Role.FLAG: "there is only one value in {}, as with a box that is ticked, so a blank seems to "
    "mean no and stays empty",
    RARE_CODES: "the numbers in {} seem to be codes that seldom recur, of which a mean makes no "
    "sense, so the blanks stay empty (--numeric says that they are amounts)",
    MOSTLY_BLANK: "most cells of {} are blank, and the table cannot tell gaps from blanks that "
    "mean none or not taking part, so they stay empty",
}


@dataclass(frozen=True)
class LeftEmpty:
    cells: int
    reason: str
    """NOT_APPLICABLE, EXCLUDED, a `Role` or a reason in `Inference.unfilled`."""
    applies_when: str | None = None


@dataclass(frozen=True)
class Prepared:
    table: Table
    """Without the excluded columns, and with `left_empty` set in all others."""
    inference: Inference
    options: Options
    left_empty: dict[str, LeftEmpty]
    """By column, the blanks that the job would fill if they were gaps."""
    doubts: list[str]
    """The warnings about what could not be inferred."""

    @property
    def warnings(self) -> list[str]:
        return [*_about_left_empty(self.inference, self.left_empty), *self.doubts]

    def conform(self, fills: Values) -> Conformed:
        """The paper's rule has exact answers, so under it no fill is moved."""
        if self.options.exact_rule or not fills:
            return without_inapplicable(self.inference, fills)
        drawn = self.options.chosen_strategy is Strategy.SAMPLE
        return conform(self.inference, self.table.rounded(fills), estimates=not drawn)


def prepare(table: Table, options: Options) -> Prepared:
    table = table.as_written() if options.exact_rule else table
    inference = Inference(table, options.exclude, options.columns, options.exact_rule)
    _check_excluded(inference, options)
    columns, left_empty = {}, {}
    for name, cells in inference.columns.items():
        rows, reason = _staying_empty(inference, name, options)
        # The models cannot tell an identifier that only the schema file names, so it must go.
        stated = cells.role and inference.said(name).kind and not options.given_plan
        if name in inference.used and (not stated or name in options.columns):
            # Bob's own postcodes and dates of birth never leave him, and they predict much.
            shared = meaning(name) in (Meaning.PERSONAL, Meaning.BIRTH)
            admitted = cells.column.admitted or not cells.role or name in options.columns or shared
            columns[name] = replace(cells.column, left_empty=rows, admitted=admitted)
        count = np.count_nonzero(rows[cells.column.gaps])
        if (count or name in inference.conditions) and name in (options.columns or [name]):
            conditions = () if name in inference.unfilled else inference.conditions.get(name, ())
            applies = in_words(conditions) or None
            left_empty[name] = LeftEmpty(int(count), reason, applies)
    table = replace(table, columns=columns)
    doubts = [
        *_about_unsupported(inference, table.with_gaps(options.columns)),
        *_about_empty_columns(inference, options),
    ]
    return Prepared(table, inference, options, left_empty, doubts)


def _check_excluded(inference: Inference, options: Options) -> None:
    table, plan = inference.table, options.given_plan
    for name in options.exclude:
        if not table.sheet.has(name):
            raise InputError(f"--exclude takes one of Bob's columns, and {table.sheet.lacks(name)}")
    excluded = inference.columns.keys() - inference.used.keys()
    if both := excluded.intersection(options.columns):
        raise InputError(f"column {min(both)!r} is excluded, so --column cannot name it")
    if plan and excluded:
        gapped = [name for name in plan.rules if name in inference.used]
        if both := excluded.intersection(plan.predictors(gapped)):
            user = "--radius" if options.radii else "the plan"
            raise InputError(f"column {min(both)!r} is excluded, so {user} cannot use it")


def _staying_empty(inference: Inference, name: str, options: Options) -> tuple[Mask, str]:
    cells = inference.columns[name]
    if name not in inference.used:
        return ~cells.known, EXCLUDED
    if cells.column.left_empty is not None:
        return cells.column.left_empty, NOT_APPLICABLE
    if cells.role and name not in options.columns:
        return ~cells.known, cells.role.value
    if name in inference.unfilled:
        return ~cells.known, inference.unfilled[name]
    return inference.ruled_out.get(name, np.zeros_like(cells.known)), NOT_APPLICABLE


def _about_left_empty(inference: Inference, left_empty: dict[str, LeftEmpty]) -> Iterator[str]:
    """What the schema file states needs no warning."""
    inferred = {
        name: own
        for name, own in left_empty.items()
        if own.cells
        and own.reason not in (EXCLUDED, inference.said(name).leave_empty)
        and inference.said(name).applies_when is None
    }
    roles = {n: own.reason for n, own in inferred.items() if inference.said(n).kind != own.reason}
    if names := [name for name in roles if roles[name] in (Role.IDENTIFIER, Role.FREE_TEXT)]:
        listed = _listed([f"{name!r} ({roles[name]})" for name in names], ", ")
        yield (
            f"no other row's value fits the blanks of {listed}, so they stay empty; "
            "to fill such a column anyway, name it with --column or --categorical"
        )
    for reason, because in _BECAUSE.items():
        if names := [name for name in roles if roles[name] == reason]:
            yield f"{because.format(_listed(list(map(repr, names)), ', '))}. {_overrule(names)}"
    if names := [name for name, own in inferred.items() if own.applies_when]:
        skips = [f"{name!r} is known only when {inferred[name].applies_when}" for name in names]
        advice = _overrule(() if inference.literal else names)
        yield (
            f"some blanks stay empty, since {_listed(skips, '; ')}: nothing supports a fill in "
            f"the other rows, to which it may not apply. {advice}"
        )


def _overrule(names: Sequence[str]) -> str:
    saved = "edit what `pdi inspect --save-schema FILE` writes and give it to --schema"
    named = f"give --column {shlex.quote(names[0])}, or " if names else ""
    return f"If they are gaps, {named}{saved}"


def _about_unsupported(inference: Inference, filled: Iterable[Column]) -> Iterator[str]:
    """Warn of the fills that no known cell of Bob's can vouch for."""
    groups, sparse = [], []
    for column in filled:
        known = np.count_nonzero(column.known)
        if (support := inference.supports.get(column.name)) is None or not known:
            continue
        gaps = (~column.known & inference.applies(column.name))[column.gaps].sum()
        if support.recorded_when:
            groups.append(f"{column.name!r} is known only when {in_words(support.recorded_when)}")
        elif gaps > max(known, _MANY_GAPS) and not inference.said(column.name).kind:
            sparse.append(f"{column.name!r} ({gaps:,} of {gaps + known:,})")
    if groups:
        yield (
            f"{_listed(groups, '; ')}. The other rows are filled as if they were alike in this, "
            "which no known cell can confirm"
        )
    if sparse and not inference.asked:
        yield (
            f"most cells of {_listed(sparse, ', ')} are blank, and are filled as gaps; if a "
            "blank means none or that the column does not apply, give --exclude"
        )


def _about_empty_columns(inference: Inference, options: Options) -> Iterator[str]:
    """Alice's values may follow a skip pattern that Bob has no means of seeing."""
    names = [
        repr(name)
        for name in options.columns or inference.used
        if name in inference.used
        and not inference.used[name].column.labels
        and inference.said(name).applies_when is None
    ]
    if names and inference.conditions and options.split is Split.HORIZONTAL:
        yield (
            f"nothing shows to which rows {_listed(names, ', ')} may not apply, for lack of any "
            "value, so any fills go to all rows; if that is wrong, give applies_when with --schema"
        )


def _listed(items: list[str], separator: str) -> str:
    rest = [f"and {len(items) - _LISTED} more"] * (len(items) > _LISTED)
    return separator.join(items[:_LISTED] + rest)
