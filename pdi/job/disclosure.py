"""What each party learns beyond Bob's filled cells. docs/security.md has the full tables.

The lists follow from the agreed job alone, so both parties can state them before any work.
"""

from pdi.config.choices import Split
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import ALICE, BOB, Facts, protocol_of


def facts(agreed: Agreement, shared: int | None = None) -> Facts:
    """`shared` is the number of shared records, once it is known."""
    yield from introduction(agreed)
    vertical = agreed.options.split is Split.VERTICAL
    yield from _vertical(agreed, shared) if vertical else _horizontal(agreed)
    by_rule = (protocol_of(rule, agreed.options.split).disclosures(agreed) for rule in agreed.rules)
    yield from dict.fromkeys(fact for listed in by_rule for fact in listed)


def introduction(agreed: Agreement) -> Facts:
    """What the handshake alone discloses."""
    plan = agreed.options.plan
    yield ALICE, f"that Bob has {agreed.bob_rows:,} rows, and how he wants the job run"
    yield BOB, f"that Alice has {agreed.alice_rows:,} rows, her back end and her number of workers"
    yield BOB, "whether her table or her limits have changed since an earlier job"
    if least := agreed.options.min_neighbours:
        yield BOB, f"that the minimum of neighbours is {least}"
    if plan:
        yield ALICE, "the predictors' names and radii" if plan.radii is not None else "the plan"
    if agreed.options.split is Split.HORIZONTAL:
        yield ALICE, "the names of the columns to fill and of the predictors"
    if agreed.names:
        yield BOB, "which of the named columns Alice has"


def _vertical(agreed: Agreement, shared: int | None) -> Facts:
    options = agreed.options
    if agreed.by_id:
        for learner in (ALICE, BOB):
            yield learner, "which IDs they share" + (f" ({shared:,})" if shared else "")
        yield ALICE, "how many rows Bob has for each shared ID"
    if options.plan is None:
        yield ALICE, "the names of the columns to fill"
    if options.draws and options.hide_query:
        yield ALICE, "per column, a padded number of gaps"


def _horizontal(agreed: Agreement) -> Facts:
    options = agreed.options
    column = "named column" if options.hide_query else "column to fill"
    yield ALICE, "each named column's kind, or that Bob has no value in it"
    yield BOB, "the kind of a column in which he has no value"
    yield ALICE, "per column, whether each party's typical values occur at the other"
    yield BOB, "per column, whether the parties' units or labels seem to differ"
    for learner in (ALICE, BOB):
        yield learner, f"the decimals that each {column} needs"
    if options.plan is None:
        yield ALICE, "the plan that the search finds"
    yield BOB, "how many labels Alice has in each categorical predictor, as a size class"
    if options.draws and options.hide_query:
        yield ALICE, "one padded number of gaps for all columns"
    elif options.draws:
        yield ALICE, "the number of gaps in each column"
