"""What the paper's rule discloses, beyond what every job does."""

from pdi.config.choices import Access, Protocol, Strategy
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import ALICE, BOB, Facts
from pdi.rules.radius.horizontal import batch, paper


def unanswered_gaps(agreed: Agreement) -> str:
    minimum = agreed.options.min_neighbours
    return (
        f"which gaps have fewer than {minimum} neighbours that depend on Alice"
        if minimum > 1
        else "which gaps have no neighbour"
    )


def horizontal_filling(agreed: Agreement) -> Facts:
    options = agreed.options
    sampling, voting = (s in agreed.strategies for s in (Strategy.SAMPLE, Strategy.MODE))
    column = "named column" if options.hide_query else "column to fill"
    for learner in (ALICE, BOB):
        yield (
            learner,
            f"size classes of each {column}: its magnitude"
            + ", its number of values" * (voting or sampling),
        )
    if voting or sampling:
        yield BOB, "the size class of Alice's longest label in a text column to fill"
    yield BOB, unanswered_gaps(agreed)
    if options.protocol is not Protocol.PAPER:
        yield (
            ALICE,
            "the grid, or that it is too costly: each predictor's range at Bob in half-cells, "
            "rounded outwards, or his number of labels and which of hers are among them",
        )
        if sampling and not options.hide_query:
            yield ALICE, "on a large grid, the most gaps in one cell, rounded up to a power of two"
        if sampling and agreed.bob_rows > batch.BAG:
            yield (
                BOB,
                "possibly that a drawn value is Alice's, if his own neighbours have over "
                f"{batch.BAG} different values",
            )
    if options.protocol is not Protocol.BATCH:
        if options.access is Access.PLAIN:
            yield ALICE, "which of her rows match each gap"
        elif sampling and paper.tries_slots(options, agreed.alice_rows):
            yield ALICE, "whether the slots failed for some gap of a batch"
            yield (
                BOB,
                "for which gaps the slots failed, as when Alice has far more or fewer "
                "neighbours than 0.5%",
            )
