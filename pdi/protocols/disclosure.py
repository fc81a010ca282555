"""What each party learnt beyond Bob's filled cells. docs/security.md has the full table."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.method.targets import Target
from pdi.options import Access, Strategy
from pdi.protocols.handshake import Agreement

PLAIN_WARNING = (
    "--access plain shows Bob which records are each gap's neighbours, "
    "and so which are alike in Alice's columns"
)
_PRECISION = {1: "up to 9 digits", 2: "10 to 18 digits", 3: "19 to 28 digits"}


def disclosed(
    agreement: Agreement, targets: Sequence[Target], shared: Rows, *, by_id: bool
) -> dict[str, list[str]]:
    alice = [f"that Bob has {agreement.bob_rows:,} rows"]
    bob = [f"that Alice has {agreement.alice_rows:,} rows"]
    if by_id:
        for learnt in (alice, bob):
            learnt.append(f"which IDs they share ({len(shared):,})")
    if agreement.radii is not None:
        alice.append("the predictors' names and radii")
        bob.append("which of the named predictors Alice has")

    joint = [target for target in targets if not target.column.known[shared].all()]
    if joint:
        gaps = sum(np.count_nonzero(~target.column.known[shared]) for target in joint)
        shapes = sorted({target.asker.shape for target in joint})
        kinds = "; ".join(_kind(shape.strategy, shape.size) for shape in shapes)
        alice.append(f"which shared records have gaps ({gaps:,}), and of what kind ({kinds})")
    if joint and agreement.access is Access.PLAIN:
        bob.append("which records are each gap's neighbours")
    elif agreement.radii is None and any(t.asker.shape.strategy is Strategy.SAMPLE for t in joint):
        bob.append("which sampled gaps had no neighbour")
    return {"alice": alice, "bob": bob}


def _kind(strategy: Strategy, size: int) -> str:
    if strategy is Strategy.MEAN:
        return f"mean, range of {_PRECISION[size]}"
    return f"mode among up to {size} values" if strategy is Strategy.MODE else "sample"
