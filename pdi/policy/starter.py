"""The policy file that `pdi policy` writes: safe as it stands, and commented for whoever edits it.

Its active lines hold only the columns' names and types. Anything else that comes from Alice's
values is a suggestion in a comment, since a policy's facts are public.
"""

import math
from collections.abc import Callable

import numpy as np
import tomli_w

from pdi.config.choices import Split
from pdi.config.policy import DEFAULT_DELTA, DEFAULT_EPSILON, POLICY_VERSION
from pdi.policy.terms import best_guess
from pdi.privacy import columns
from pdi.schema.roles import personal_columns
from pdi.tables.table import Column, Kind, Table

_MAX_LABELS = 30
_MIN_ROWS_PER_LABEL = 20
_TEMPLATE = """\
# Alice's limits, for pdi serve, pdi statement and pdi risk. A flag overrides its line here.
version = {version}
split = "{split}"

# The only columns that jobs may use. Each adds noise to the others, so keep the few that matter.
{withheld}{allowed}
# What one person can lose over all private jobs, columns and peers together. At {epsilon:g}, a peer
# who knows everyone else guesses whether a person is in the table at most {guess} times in 100,
# where a coin gets 50. Smaller is safer and helps less. It is fixed at the server's first start.
epsilon = {epsilon}
delta = {delta}

# Raise this by one for a further budget, which costs each person another epsilon.
release = 1

# Exact jobs give each record its own fill, from which a peer can infer single people's values.
# Epsilon does not cover a column that they may use, so list the sensitive ones under protect.
exact = false
# protect = []
refuse_radius = true
max_cells = 1_000_000
{for_split}
# To give each peer limits of its own, list all of them by the names in their certificates.
# [peers.bob]
# allow_columns = []
{share}# exact = false

# What follows is PUBLIC: the guarantee does not cover it. The server will not start if a column is
# read as another type. The lines in comments are suggestions drawn from your data. Switch one on
# only if it could be known without your table, as from a code book; the fills then improve,
# because no epsilon is spent on finding it out.

{facts}"""


def starter_policy(table: Table, split: Split) -> str:
    withheld, vertical = personal_columns(table), split is Split.VERTICAL
    allowed = [name for name in table.columns if name not in withheld]
    return _TEMPLATE.format(
        version=POLICY_VERSION,
        split=split,
        withheld="".join(f"# Withheld: {name!r} ({why})\n" for name, why in withheld.items()),
        allowed=tomli_w.dumps({"allow_columns": allowed}),
        epsilon=DEFAULT_EPSILON,
        delta=DEFAULT_DELTA,
        guess=best_guess([(DEFAULT_EPSILON, DEFAULT_DELTA)]),
        for_split="max_ids = 1_000_000\n" * vertical,
        share="# share = 0.5\n" * vertical,
        facts="\n".join(_facts(table.columns[name]) for name in allowed),
    )


def _facts(column: Column) -> str:
    suggested: dict[str, object] = {}
    if column.kind and column.categorical:
        written = column.labels if column.numbers is None else columns.plain_labels(column)
        labels = np.array(list(written), object)[column.counts >= _MIN_ROWS_PER_LABEL]
        if 0 < len(labels) <= _MAX_LABELS:
            suggested["labels"] = sorted(set(labels))
    elif column.kind is Kind.NUMBER and column.numbers is not None:
        low, high = np.nanquantile(column.numbers, [0.01, 0.99]).tolist()
        if low < high:
            suggested["range"] = _rounded(low, math.floor), _rounded(high, math.ceil)
    comment = tomli_w.dumps(suggested).replace("\n    ", " ").replace(",\n]", " ]")
    entry = tomli_w.dumps({"columns": {column.name: {"type": columns.type_of(column)}}})
    return entry + (comment and f"# {comment}")


def _rounded(number: float, way: Callable[[float], int]) -> float:
    """Round to one significant digit."""
    power = math.floor(math.log10(abs(number))) if number else 0
    return float(f"{way(number / 10.0**power)}e{power}")
