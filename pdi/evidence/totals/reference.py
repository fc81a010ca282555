"""The private vertical job in the clear, for tests and benchmarks."""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Rows
from pdi.evidence.interface import Allowance
from pdi.evidence.totals import budget
from pdi.evidence.totals.estimation import evidence_from
from pdi.evidence.totals.evidence import Evidence
from pdi.evidence.totals.factors import Factors
from pdi.evidence.totals.method import request_for
from pdi.evidence.totals.release import TotalsRelease
from pdi.tables.table import Table


def exact_totals(
    her_ids: list[str] | None, features: Rows, his_ids: list[str] | None, factors: Rows
) -> Rows:
    if her_ids is not None and his_ids is not None:
        _, hers, his = np.intersect1d(her_ids, his_ids, return_indices=True)
        features, factors = features[hers], factors[his]
    return np.asarray(np.hstack((factors, features)).T @ features)


def evidence(
    release: TotalsRelease, table: Table, targets: Sequence[str], spend: float = 0.25
) -> Evidence:
    """Return what Bob would get from a job, with fresh noise. Nothing is charged."""
    allowance, request = Allowance("bob", tuple(release.table.columns)), request_for(table, spend)
    offer, features = release.offer(request, allowance, spend)
    factors = Factors(table, targets, offer.width)
    totals = exact_totals(release.ids, features, factors.ids, factors.values)
    noised = totals + budget.noise_for(offer)
    return evidence_from(factors, offer, noised, release.terms(allowance).columns)
