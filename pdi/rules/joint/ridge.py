"""Ridge regression from sums of products, with a strength for each block of coefficients.

The strengths maximise the marginal likelihood, by the fixed-point iteration of MacKay, "Bayesian
Interpolation" (1992). No record has to be held out, and a block that explains no more than chance
would is shrunk to nothing.
"""

import numpy as np

from pdi.arrays import Floats, Rows

_STEPS, _FAMILY_STEPS = 10, 4
_FIRST, _WEAKEST, _STRONGEST = 30.0, 1e-3, 1e9
_FAMILY_PRIOR = 4
"""A family's variance is drawn towards its blocks', as if so many more coefficients had that."""


def solve(
    gram: Floats, outputs: int, records: int, blocks: Rows, variances: Floats, *families: Rows
) -> tuple[Floats, float]:
    """Return the coefficients, (variables, outputs), and the logarithm of the marginal likelihood,
    up to a term that is the same for any variables.

    `gram` has the sums of products of the variables and then of the outputs. Per variable, `blocks`
    names its block and `variances` its coefficient's prior variance, relative to that block's.

    Each of `families` divides the variables in a further way, with 0 for none. A family's variances
    get a common factor. The likelihood is that without these many factors, which would flatter it.
    """
    square, moments = gram[:-outputs, :-outputs], gram[:-outputs, -outputs:]
    total, penalties = np.trace(gram[-outputs:, -outputs:]), _FIRST / variances
    factors = np.ones((len(families), len(blocks)))
    for step in range(_STEPS + _FAMILY_STEPS):
        inverse = np.linalg.inv(square + np.diag(penalties))
        found, freedom = inverse @ moments, np.maximum(1 - penalties * np.diag(inverse), 0)
        unexplained = total - np.sum(found * (2 * moments - square @ found))
        noise = max(unexplained, 0) / max(records - freedom.sum(), 1) + 1e-12
        squares = np.square(found).sum(axis=1)
        if step == _STEPS:
            misfit = max(total - np.sum(found * moments), 1e-12)
            complexity = -np.linalg.slogdet(inverse)[1] - np.log(penalties).sum()
        for family, own in zip(families, factors, strict=True) if step >= _STEPS else ():
            seen = np.bincount(family, squares * penalties * own / noise) + _FAMILY_PRIOR
            ratios = seen / (np.bincount(family, freedom) + _FAMILY_PRIOR)
            own[:] = np.where(family, ratios[family], 1)
        sizes = np.bincount(blocks, squares / (prior := variances * factors.prod(axis=0)))
        strengths = (noise * np.bincount(blocks, freedom) + 1e-12) / (sizes + 1e-21)
        penalties = strengths.clip(_WEAKEST, _STRONGEST)[blocks] / prior
    found = np.linalg.solve(square + np.diag(penalties), moments)
    return np.asarray(found), float(-outputs * (records * np.log(misfit) + complexity) / 2)
