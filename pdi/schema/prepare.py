"""The schema's part in Bob's job: choosing the cells to fill, and correcting the fills."""

import shlex
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from pdi.arrays import Mask
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.config.schema_file import ColumnSchema
from pdi.errors import InputError
from pdi.schema import stated
from pdi.schema.conditions import in_words
from pdi.schema.conform import Conformed, conform, without_inapplicable
from pdi.schema.inference import MAY_MEAN_NONE, Inference
from pdi.schema.roles import Role
from pdi.tables.column import Values
from pdi.tables.naming import Meaning, meaning
from pdi.tables.notes import listed
from pdi.tables.table import Table

NOT_APPLICABLE, EXCLUDED = "does not apply", "excluded"
_BECAUSE: dict[tuple[str, ...], str] = {
    (Role.IDENTIFIER, Role.FREE_TEXT): "no other row's value fits the blanks of {roles}, so they "
    "stay empty",
    (Role.FLAG,): "there is only one value in {names}, as with a box that is ticked, so a blank "
    "seems to mean no and stays empty",
    (MAY_MEAN_NONE,): "the blanks of {doubted} may well mean none, not yet or not taking part, "
    "and the table cannot tell them from gaps, so they stay empty",
    (NOT_APPLICABLE,): "some blanks stay empty, since {groups}: nothing supports a fill in the "
    "other rows, to which it may not apply",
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
        """The answers of a literal plan are final, so none of them is moved."""
        if self.options.literal or not fills:
            return without_inapplicable(self.inference, fills)
        drawn = self.options.chosen_strategy is Strategy.SAMPLE
        return conform(self.inference, self.table.rounded(fills), drawn=drawn)


def prepare(table: Table, options: Options) -> Prepared:
    table = table.as_written() if options.literal else table
    inference = Inference(table, options.exclude, options.columns, options.literal)
    stated.check(inference.schema, table, inference.columns)
    _check_excluded(inference, options)
    columns, left_empty = {}, {}
    for name, cells in inference.columns.items():
        rows, reason = _staying_empty(inference, name, options)
        # The models cannot tell an identifier that only the schema file names, so it must go.
        declared = cells.role and inference.said(name).kind and not options.given_plan
        if name in inference.used and (not declared or name in options.columns):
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
    filled = [column.name for column in table.with_gaps(options.columns)]
    doubts = [*_about_unsupported(inference, filled), *_about_empty_columns(inference, options)]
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
    for reasons, because in _BECAUSE.items():
        inferred = {
            name: own
            for name, own in left_empty.items()
            if own.cells and own.reason in reasons and not _is_stated(inference.said(name), own)
        }
        if inferred:
            first = shlex.quote(next(iter(inferred)))
            yield because.format(
                names=listed(list(map(repr, inferred))),
                roles=listed([f"{name!r} ({own.reason})" for name, own in inferred.items()]),
                doubted=_doubted(inference, inferred) if MAY_MEAN_NONE in reasons else "",
                groups=_known_only(
                    {name: own.applies_when or "" for name, own in inferred.items()}
                ),
            ) + (
                f". If they are gaps, {f'give --column {first}, or ' * (not inference.literal)}"
                "edit what `pdi inspect --save-schema FILE` writes and give it to --schema"
            )


def _is_stated(said: ColumnSchema, left: LeftEmpty) -> bool:
    decided = left.reason == NOT_APPLICABLE and (said.applies_when or not left.applies_when)
    return bool(decided) or left.reason in (said.kind, said.leave_empty)


def _about_unsupported(inference: Inference, filled: list[str]) -> Iterator[str]:
    """Warn of the fills that no known cell of Bob's can vouch for."""
    recorded = {name: own.recorded_when for name, own in inference.supports.items()}
    if names := [name for name in filled if recorded.get(name)]:
        yield (
            f"{_known_only({name: in_words(recorded[name]) for name in names})}. The other rows "
            "are filled as if they were alike in this, which no known cell can confirm"
        )
    if names := [name for name in filled if name in inference.doubts]:
        blanks = "other blanks" if inference.conditions.keys() & names else "blanks"
        yield (
            f"the table cannot tell whether the {blanks} of {_doubted(inference, names)} are gaps, "
            "or mean none or not taking part. They are filled. If they are no gaps, give --exclude "
            f"{shlex.quote(names[0])}; --column names the columns that are to be filled"
        )


def _doubted(inference: Inference, names: Iterable[str]) -> str:
    return listed([f"{name!r} ({inference.doubts[name].evidence})" for name in names])


def _known_only(conditions: Mapping[str, str]) -> str:
    return listed([f"{name!r} is known only when {own}" for name, own in conditions.items()], "; ")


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
            f"nothing shows to which rows {listed(names)} may not apply, for lack of any "
            "value, so any fills go to all rows; if that is wrong, give applies_when with --schema"
        )
