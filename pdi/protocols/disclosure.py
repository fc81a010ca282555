"""What each party learnt beyond Bob's filled cells. docs/security.md has the full table."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.method.targets import Target
from pdi.method.values import DIGITS_BY_LIMBS
from pdi.options import Access, Strategy
from pdi.protocols.handshake import Agreement

PLAIN_WARNING = (
    "--access plain shows Bob which records are each gap's neighbours, "
    "and so which are alike in Alice's columns"
)


def disclosed(
    agreement: Agreement, targets: Sequence[Target], shared: Rows, *, by_id: bool
) -> dict[str, list[str]]:
    alice = [f"that Bob has {agreement.bob_rows:,} rows, and how he wants the job run"]
    bob = [f"that Alice has {agreement.alice_rows:,} rows, and can run the chosen back end"]
    if by_id:
        for learnt in (alice, bob):
            learnt.append(f"which IDs they share ({len(shared):,})")
    if agreement.radii is not None:
        alice.append("the predictors' names and radii")
        bob.append("which of the named predictors Alice has, and which gaps have no neighbour")

    joint = [target for target in targets if not target.column.known[shared].all()]
    if joint:
        gaps = sum(np.count_nonzero(~target.column.known[shared]) for target in joint)
        shapes = sorted({target.asker.shape for target in joint})
        kinds = "; ".join(_kind(shape.strategy, shape.size) for shape in shapes)
        alice.append(f"how many gaps each shared record has ({gaps:,} in all)")
        alice.append(f"each gap's kind ({kinds})")
    strategies = {target.asker.shape.strategy for target in joint}
    if joint and agreement.access is Access.PLAIN:
        bob.append("which records are each gap's neighbours")
    elif agreement.radii is None and Strategy.SAMPLE in strategies:
        bob.append("which sampled gaps had no neighbour")
    elif agreement.radii is None and Strategy.MEAN in strategies:
        bob.append("each mean before it is limited to its column's range")
    return {"alice": alice, "bob": bob}


def _kind(strategy: Strategy, size: int) -> str:
    if strategy is Strategy.MEAN:
        least = f"{DIGITS_BY_LIMBS[size - 1] + 1} to" if size > 1 else "up to"
        return f"mean, range of {least} {DIGITS_BY_LIMBS[size]} digits"
    return f"mode among up to {size} values" if strategy is Strategy.MODE else "sample"
