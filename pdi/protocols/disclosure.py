"""What each party learns beyond Bob's filled cells. docs/security.md has the full tables.

The lists follow from the agreed job alone, so both parties can state them before any work.
"""

from collections.abc import Iterator

from pdi.options import Access, Protocol, RadiusRule, Search, Split, Strategy
from pdi.protocols.handshake import Agreement
from pdi.protocols.horizontal import batch, paper

ALICE, BOB = "alice", "bob"
Facts = Iterator[tuple[str, str]]


def disclosed(agreed: Agreement, shared: int | None) -> dict[str, list[str]]:
    listed = list(facts(agreed, shared))
    return {party: [fact for who, fact in listed if who == party] for party in (ALICE, BOB)}


def facts(agreed: Agreement, shared: int | None = None) -> Facts:
    """`shared` is the number of shared records, once it is known."""
    yield from introduction(agreed)
    vertical = agreed.options.split is Split.VERTICAL
    yield from _vertical(agreed, shared) if vertical else _horizontal(agreed)


def introduction(agreed: Agreement) -> Facts:
    """What the handshake alone discloses."""
    plan = agreed.options.plan
    yield ALICE, f"that Bob has {agreed.bob_rows:,} rows, and how he wants the job run"
    yield (
        BOB,
        f"that Alice has {agreed.alice_rows:,} rows, her back end and her number of workers",
    )
    if least := agreed.options.min_neighbours:
        yield BOB, f"that the minimum of neighbours is {least}"
    if plan:
        yield ALICE, "the predictors' names and radii" if plan.radii is not None else "the plan"
    if agreed.options.split is Split.HORIZONTAL:
        yield ALICE, "the names of the columns to fill and of the predictors"
    if agreed.names:
        yield BOB, "which of the named columns Alice has"


def _rules(agreed: Agreement) -> tuple[bool, bool]:
    """Return whether the job uses the paper's rule, and whether it uses a model's."""
    plan = agreed.options.plan
    if plan is None:
        return agreed.options.search is Search.PAPER, agreed.options.search is Search.MODEL
    by_radius = [isinstance(rule, RadiusRule) for rule in plan.rules.values()]
    return plan.radii is not None or any(by_radius), not all(by_radius)


def _misses(agreed: Agreement) -> str:
    least = agreed.options.min_neighbours
    return (
        f"which gaps have fewer than {least} neighbours that depend on Alice"
        if least > 1
        else "which gaps have no neighbour"
    )


def _vertical(agreed: Agreement, shared: int | None) -> Facts:
    options, (by_radius, by_model) = agreed.options, _rules(agreed)
    if agreed.by_id:
        for learner in (ALICE, BOB):
            yield learner, "which IDs they share" + (f" ({shared:,})" if shared else "")
    if options.plan is None:
        yield ALICE, "the plan that the search finds, with the names of the columns to fill"
        if by_model:
            yield ALICE, "her best predictors for each of them, even if the plan drops them"
            yield (
                BOB,
                "the names of Alice's candidate predictors, and per column to fill a score for "
                "each",
            )
            yield (
                BOB,
                "per column, the sums of products of four corrections and his residual over up "
                "to 600 records",
            )
        else:
            yield ALICE, "each radius tried on her columns"
            yield (
                BOB,
                "the names of Alice's candidate predictors, and their standard deviations to "
                "two digits",
            )
            yield BOB, "for each set of radii tried, the squared error over up to 200 records"
    yield (
        ALICE,
        "the strategy for each column or gap, and the size class of its range or categories",
    )
    if not options.draws:
        return
    if options.hide_query:
        yield ALICE, "per column, a padded number of gaps in shared records"
    elif options.exact_rule:
        yield ALICE, "how many gaps each shared record has"
    else:
        yield ALICE, "which shared records have a gap in each column"
    if by_radius or Strategy.SAMPLE in agreed.strategies:
        yield BOB, _misses(agreed)
    if by_model and Strategy.MEAN in agreed.strategies:
        yield (
            BOB,
            "each number's correction, before it is rounded and limited to the column's range",
        )
    if options.access is Access.PLAIN:
        yield BOB, "which records are each gap's neighbours"


def _horizontal(agreed: Agreement) -> Facts:
    options, (by_radius, by_model) = agreed.options, _rules(agreed)
    sampling, voting = (s in agreed.strategies for s in (Strategy.SAMPLE, Strategy.MODE))
    column = "named column" if options.hide_query else "column to fill"
    yield ALICE, "each named column's kind, or that Bob has no value in it"
    yield BOB, "the kind of a column in which he has no value"
    for learner in (ALICE, BOB):
        yield learner, f"the decimals that each {column} needs"
    if options.plan is None:
        yield ALICE, "the plan that the search finds"
    if by_model:
        yield ALICE, "a round centre and spread for each of Bob's numeric predictors"
        yield (
            ALICE,
            "which of her labels are among Bob's 31 commonest in each categorical predictor",
        )
        if options.plan is None:
            yield BOB, "which predictors Alice's trees find useful, in order"
            if not options.hide_query:
                yield ALICE, "per column, how many values Bob tries her trees on, up to 500"
        if not options.hide_query:
            yield ALICE, "for which columns her trees get no share, as Bob then does not ask"
        if agreed.strategies != {Strategy.SAMPLE}:
            rows = "each gap" + (
                ", and up to 500 known cells a column" if options.plan is None else ""
            )
            yield BOB, f"Alice's estimate, or her chance of each class, for {rows}"
            yield (
                BOB,
                f"for each {column}, a round centre and spread or Alice's up to 8 commonest "
                "labels, or that she has too few values",
            )
    yield BOB, "how many labels Alice has in each categorical predictor, as a size class"
    if not options.draws:
        return
    yield (
        ALICE,
        "one padded number of gaps for all columns"
        if options.hide_query
        else "the number of gaps in each column",
    )
    if not (by_radius or sampling):
        return
    for learner in (ALICE, BOB):
        yield (
            learner,
            f"size classes of each {column}: its magnitude"
            + ", its number of values" * (voting or sampling),
        )
    if voting or sampling:
        yield BOB, "the size class of Alice's longest label in a text column to fill"
    yield BOB, _misses(agreed)
    if options.protocol is not Protocol.PAPER:
        yield (
            ALICE,
            "the grid, or that it is too dear: each predictor's range at Bob in half-cells, "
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
