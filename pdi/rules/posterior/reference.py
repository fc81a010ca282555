"""The `posterior` rule on both tables in the clear. It defines the protocols' right answers: with
the same seed, they give the very same draws."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

from pdi.config.choices import Strategy
from pdi.models import pooling
from pdi.models.features import predictors
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import regression
from pdi.rules.joint.design import for_draws
from pdi.rules.joint.reference import solved
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.horizontal import fitting
from pdi.rules.posterior.horizontal.protocol import helped
from pdi.rules.posterior.sampler import Drawn, Sampler
from pdi.rules.posterior.vertical.indexes import Index
from pdi.rules.posterior.vertical.protocol import has_subjects
from pdi.tables.table import Table


def vertical(
    alice: Table,
    bob: Table,
    seed: int | None,
    *,
    planned: Mapping[str, Sequence[str]] | None = None,
    min_neighbours: int = 0,
    relay: Relay | None = None,
) -> Iterator[Drawn]:
    """Return filled tables without end. By default every column with gaps is drawn, with all of
    Alice's candidates."""
    if planned is None:
        names = [column.name for column in predictors(alice)]
        planned = {column.name: names for column in bob.with_gaps(()) if column.labels}
    rules = {name: PosteriorRule(Strategy.SAMPLE, (*own,)) for name, own in planned.items()}
    targets = [Target(bob.columns[name], Strategy.SAMPLE, None) for name in planned]
    sampler, everyone = Sampler(bob, planned), relay is not None or has_subjects(bob)
    make, relay = partial(Index, sampler=sampler, everyone=everyone), relay or Relay()
    for fit, rows, features in solved(alice, bob, targets, rules, min_neighbours, make, for_draws):
        fit.keep(regression.in_the_clear(features, fit.queries(rows), fit.design.rounding), relay)
    sampler.predict_with(relay.indexes)
    return sampler.seeded(seed)


def horizontal(
    alice: Table | Sequence[Table], bob: Table, seed: int | None, *, min_neighbours: int = 0
) -> Iterator[Drawn]:
    """Return filled tables without end, with one partner or several. All tables have their columns
    under the same names."""
    bob, models = pooling.folded(bob), []
    filled = [column.name for column in bob.with_gaps(())]
    used = {*filled, *(column.name for column in predictors(bob))}
    empty = [name for name, column in bob.columns.items() if not column.labels]
    for hers in map(pooling.folded, [alice] if isinstance(alice, Table) else alice):
        names = [name for name in bob.columns if name in used and name in hers.columns]
        models.append(fitting.fitted(hers, names, filled, empty, min_neighbours))
    return helped(bob, filled, models).seeded(seed)
