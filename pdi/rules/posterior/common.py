"""What the `posterior` rule does alike in both splits."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence

import msgspec
import numpy as np

from pdi.config.choices import Strategy
from pdi.config.plan import Plan
from pdi.config.rule import Rule
from pdi.models import baselines
from pdi.models.relay import Relay
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers
from pdi.rules.interface import RuleProtocol, Shared
from pdi.rules.posterior import checking
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.sampler import Sampler
from pdi.tables.column import Value
from pdi.tables.table import Table


class Posterior(RuleProtocol[Shared]):
    @abstractmethod
    def sampler(self, plan: Plan, targets: Sequence[Target], relay: Relay) -> Sampler:
        """Be Bob. Add what Alice contributes to the relay, and draw with all of that."""

    def fill(self, plan: Plan, targets: Sequence[Target], answers: Answers) -> None:
        options, sampler = self.party.options, self.sampler(plan, targets, answers.relay)
        draws = zip(range(options.draws), sampler.seeded(options.seed), strict=False)
        for answers.draw, drawn in draws:
            for target in targets:
                if (values := drawn.get(target.column.name)) is not None:
                    rows = answers.pending(target)
                    places = np.searchsorted(target.column.gaps, rows)
                    answers.record(target, rows, values[places].tolist())
            answers.save()
        answers.relay.trace, answers.relay.shifts = sampler.trace(), sampler.shifts()
        if not options.relays:
            self.warnings += baselines.warnings(checks := checking.checked(sampler))
            answers.relay.checks = msgspec.to_builtins(checks)

    @staticmethod
    def planned(plan: Plan, names: Iterable[str]) -> dict[str, list[str]]:
        """Return the predictors of each of these columns."""
        rules = {name: plan.rule(name, Strategy.SAMPLE) for name in names}
        wire.require(all(isinstance(rule, PosteriorRule) for rule in rules.values()))
        return {name: rule.columns for name, rule in rules.items()}

    @classmethod
    def alone(cls, table: Table, target: Target, rule: Rule) -> Sequence[Value | None]:
        if not (target.column.labels and len(target.column.gaps)):
            return [None] * len(target.column.gaps)
        drawn = next(Sampler(table, [target.column.name]).draws(np.random.default_rng(0)))
        return list(drawn[target.column.name])
