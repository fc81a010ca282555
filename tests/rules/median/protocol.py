import numpy as np
from pdi.rules.median.entry import MedianRule

from pdi.config.choices import Split
from pdi.rules.interface import RuleProtocol


class VerticalMedian(RuleProtocol):
    def search(self, targets, answers):
        for target in targets:
            answers.found({target.column.name: MedianRule(target.strategy)}, len(targets))

    def help_search(self):
        """Alice's half of `search`."""

    def fill(self, plan, targets, answers):
        for target in targets:
            gaps, median = answers.pending(target), np.nanmedian(target.column.numbers)
            answers.record(target, gaps, [f"{median:g}"] * len(gaps))
            answers.save()

    def help_fill(self, plan):
        """Alice's half of `fill`."""

    @classmethod
    def disclosures(cls, agreed):
        yield from ()  # pairs such as (BOB, "which gaps have no neighbour")

    @classmethod
    def expected_bytes(cls, agreed, table, targets):
        return 0


PROTOCOLS = {Split.VERTICAL: VerticalMedian}
