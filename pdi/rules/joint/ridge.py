"""Ridge regression from sums of products, with a strength for each block of coefficients.

The strengths maximise the marginal likelihood, by the fixed-point iteration of MacKay, "Bayesian
Interpolation" (1992). No record has to be held out, and a block that explains no more than chance
would is shrunk to nothing.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Floats, Rows

_STEPS, _FAMILY_STEPS = 10, 4
_FIRST, _WEAKEST, _STRONGEST = 30.0, 1e-3, 1e9
_FAMILY_PRIOR = 4
"""A family's variance is drawn towards its blocks', as if so many more coefficients had that."""


def solve(
    gram: Floats,
    outputs: int,
    records: int,
    blocks: Rows,
    variances: Floats,
    *families: Rows,
) -> tuple[Floats, float]:
    """Return the coefficients, (variables, outputs), and the logarithm of the marginal likelihood,
    up to a term that is the same for any variables.

    `gram` has the sums of products of the variables and then of the outputs. Per variable, `blocks`
    names its block and `variances` its coefficient's prior variance, relative to that block's.

    Each of `families` divides the variables in a further way, with 0 for none. A family's variances
    get a common factor. The likelihood is that without these many factors, which would flatter it.
    """
    sums = _Sums(gram, outputs, records)
    strengths = np.full(blocks.max() + 1, _FIRST)
    for _ in range(_STEPS):
        strengths = sums.strengths(strengths, blocks, variances)
    evidence = sums.evidence(strengths[blocks] / variances)
    factors = np.ones((len(families), len(blocks)))
    for _ in range(_FAMILY_STEPS if families else 0):
        factors = sums.factors(factors, families, strengths[blocks] / variances)
        strengths = sums.strengths(strengths, blocks, variances * factors.prod(axis=0))
    return sums.coefficients(strengths[blocks] / (variances * factors.prod(axis=0))), evidence


class _Sums:
    def __init__(self, gram: Floats, outputs: int, records: int) -> None:
        self._square, self._moments = gram[:-outputs, :-outputs], gram[:-outputs, -outputs:]
        self._total, self._records = np.trace(gram[-outputs:, -outputs:]), records

    def coefficients(self, penalties: Floats) -> Floats:
        return np.asarray(np.linalg.solve(self._square + np.diag(penalties), self._moments))

    def evidence(self, penalties: Floats) -> float:
        misfit = max(self._total - np.sum(self.coefficients(penalties) * self._moments), 1e-12)
        complexity = np.linalg.slogdet(self._square + np.diag(penalties))[1]
        complexity -= np.log(penalties).sum()
        return float(-self._moments.shape[1] * (self._records * np.log(misfit) + complexity) / 2)

    def strengths(self, strengths: Floats, blocks: Rows, variances: Floats) -> Floats:
        """Take one step towards the blocks' strengths."""
        squares, freedom, noise = self._fit(strengths[blocks] / variances)
        sizes = np.bincount(blocks, squares / variances)
        found = (noise * np.bincount(blocks, freedom) + 1e-12) / (sizes + 1e-21)
        return np.asarray(np.clip(found, _WEAKEST, _STRONGEST))

    def factors(self, factors: Floats, families: Sequence[Rows], penalties: Floats) -> Floats:
        """Take one step towards the families' factors, (divisions, variables)."""
        penalties = penalties / factors.prod(axis=0)
        squares, freedom, noise = self._fit(penalties)
        sizes, found = squares * penalties / (noise + 1e-12), []
        for family, own in zip(families, factors, strict=True):
            seen, expected = (np.bincount(family, part) for part in (sizes * own, freedom))
            ratios = (seen + _FAMILY_PRIOR) / (expected + _FAMILY_PRIOR)
            found.append(np.where(family > 0, ratios[family], 1))
        return np.array(found)

    def _fit(self, penalties: Floats) -> tuple[Floats, Floats, float]:
        """Return each variable's squared coefficients and degrees of freedom, and the noise."""
        inverse = np.linalg.inv(self._square + np.diag(penalties))
        found = inverse @ self._moments
        freedom = np.maximum(1 - penalties * np.diag(inverse), 0)
        unexplained = self._total - np.sum(found * (2 * self._moments - self._square @ found))
        noise = max(unexplained, 0) / max(self._records - freedom.sum(), 1)
        return np.square(found).sum(axis=1), freedom, noise
