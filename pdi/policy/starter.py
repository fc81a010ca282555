"""The policy file that `pdi policy` writes: safe as it stands, and commented for whoever edits it.

Its active lines hold only the columns' names and types. Anything else that comes from Alice's
values is a suggestion in a comment, since a policy's facts are public.
"""

import json
import math
from collections.abc import Callable

import numpy as np

from pdi.config.choices import Split
from pdi.config.policy import DEFAULT_DELTA, DEFAULT_MIN_NEIGHBOURS, POLICY_VERSION
from pdi.privacy import columns
from pdi.schema.roles import personal_columns
from pdi.tables.table import Column, Kind, Table

EPSILON = 1.0
_MAX_CELLS = 1_000_000
_JOBS = 10
"""A peer may submit about this many times as many IDs as Alice has."""
_MAX_LABELS = 30
_MIN_ROWS_PER_LABEL = 20

_ABOUT_EPSILON = {
    Split.HORIZONTAL: """\
# Peers only ever meet a synthetic table, made from noisy statistics of yours. All that they learn
# together is almost as likely with any one of your rows as without it: the odds differ by a factor
# of at most e^epsilon, which is 2.7 at 1 and 55 at 4. A larger epsilon gives better fills.""",
    Split.VERTICAL: """\
# Each value is noised once, and peers only ever meet that noisy value. From a yes/no column alone,
# they guess a person's answer at most 73% of the time at epsilon 1, and 98% at 4. A record with
# several columns has that many times the epsilon. A larger epsilon gives better fills.""",
}
_ABOUT_FACTS = """\
# What follows is PUBLIC: the guarantee does not cover it. The server will not start if a column is
# read as another type. The lines in comments are suggestions drawn from your data. Switch one on
# only if it could be known without your table, as from a code book; the fills then improve,
# because no epsilon is spent on finding it out."""


def starter_policy(table: Table, split: Split) -> str:
    withheld = personal_columns(table)
    allowed = [column for name, column in table.columns.items() if name not in withheld]
    listed = (
        f"    # {_quoted(name)},  # withheld: {withheld[name]}"
        if name in withheld
        else f"    {_quoted(name)},"
        for name in table.columns
    )
    blocks = [
        "# Alice's limits, for pdi serve --policy. To see what a peer still recovers, give\n"
        "# it to pdi risk. A flag on the command line overrides its line here.\n"
        f'version = {POLICY_VERSION}\nsplit = "{split}"',
        "# The only columns that jobs may use. A column that the table gains later is withheld.\n"
        + "\n".join(("allow_columns = [", *listed, "]")),
        f"{_ABOUT_EPSILON[split]}\n# With a chance of at most delta, that promise fails.\n"
        f"epsilon = {EPSILON}\ndelta = {DEFAULT_DELTA}",
        "# The noise is drawn at the first start, and kept beside the table, in a file called\n"
        "# TABLE.noise. Back it up. Changing epsilon after that needs the next number here, and\n"
        "# each release costs every person another epsilon.\nrelease = 1",
        *_for_split(table, split, len(allowed)),
        "# Refuse the paper's rule (--radius), which is the only one that draws or averages the\n"
        "# values of single rows, and plain access, which discloses each gap's neighbours.\n"
        "refuse_radius = true\nallow_plain = false",
        f"# No answer rests on fewer records.\nmin_neighbours = {DEFAULT_MIN_NEIGHBOURS}",
        f"# How many cells each peer may ask for, over all its jobs.\nmax_cells = {_MAX_CELLS:_}",
        _ABOUT_FACTS,
        *(_facts(column, split) for column in allowed),
    ]
    return "\n\n".join(blocks) + "\n"


def _for_split(table: Table, split: Split, allowed: int) -> list[str]:
    if split is Split.HORIZONTAL:
        return [
            "# Most of epsilon pays for one model for each column that peers ask to have filled.\n"
            "# If they need fewer columns, lower this before the first job: each then gets more.\n"
            f"max_models = {max(allowed, 1)}"
        ]
    return [
        "# To noise only some columns, list them. A peer can then infer each of the others, for\n"
        "# every record that he shares with you.\n# protect = []",
        "# A peer learns which of the IDs that he submits you have, and noise does not hide that.\n"
        "# This is how many he may submit, over all his jobs.\n"
        f"max_ids = {int(_rounded(_JOBS * table.rows, math.ceil)):_}",
    ]


def _facts(column: Column, split: Split) -> str:
    lines = [f"[columns.{_quoted(column.name)}]", f'type = "{columns.type_of(column)}"']
    suggestion = None
    if column.kind and column.categorical:
        counts = np.bincount(column.codes[column.known], minlength=len(column.labels))
        written = column.labels if column.numbers is None else columns.plain_labels(column)
        labels = np.array(list(written), object)[counts >= _MIN_ROWS_PER_LABEL]
        if 0 < len(labels) <= _MAX_LABELS:
            suggestion = f"labels = [{', '.join(map(_quoted, sorted(set(labels))))}]"
    elif column.kind is Kind.NUMBER and column.numbers is not None:
        low, middle, high = np.nanquantile(column.numbers, [0.01, 0.5, 0.99]).tolist()
        if split is Split.VERTICAL:
            suggestion = f"cuts = [{float(f'{middle:.2g}'):.12g}]"
        elif low < high:
            suggestion = (
                f"range = [{_rounded(low, math.floor):.12g}, {_rounded(high, math.ceil):.12g}]"
            )
    if suggestion:
        lines.append(f"# {suggestion}")
        if split is Split.VERTICAL and column.known.all():
            lines.append("# gaps = false")
    return "\n".join(lines)


def _rounded(number: float, way: Callable[[float], int]) -> float:
    """Round to one significant digit."""
    unit = 10.0 ** math.floor(math.log10(abs(number))) if number else 1.0
    return way(number / unit) * unit


def _quoted(text: str) -> str:
    """JSON's escapes are TOML's too, but TOML also needs one for DEL."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")
