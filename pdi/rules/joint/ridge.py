"""Ridge regression from sums of products, with a strength for each block of coefficients.

The strengths maximise the marginal likelihood, by the fixed-point iteration of MacKay, "Bayesian
Interpolation" (1992). No record has to be held out, and a block that explains no more than chance
would is shrunk to nothing.
"""

import numpy as np

from pdi.arrays import Floats, Rows

_STEPS = 10
_FIRST, _WEAKEST, _STRONGEST = 30.0, 1e-3, 1e9


def solve(
    gram: Floats, outputs: int, records: int, blocks: Rows, variances: Floats
) -> tuple[Floats, float]:
    """Return the coefficients, (variables, outputs), and the logarithm of the marginal likelihood,
    up to a term that is the same for any variables.

    `gram` has the sums of products of the variables and then of the outputs. Per variable, `blocks`
    names its block and `variances` its coefficient's prior variance, relative to that block's.
    """
    square, moments = gram[:-outputs, :-outputs], gram[:-outputs, -outputs:]
    total, penalties = np.trace(gram[-outputs:, -outputs:]), _FIRST / variances
    for _ in range(_STEPS):
        inverse = np.linalg.inv(square + np.diag(penalties))
        found, freedom = inverse @ moments, np.maximum(1 - penalties * np.diag(inverse), 0)
        unexplained = total - np.sum(found * (2 * moments - square @ found))
        noise = max(unexplained, 0) / max(records - freedom.sum(), 1) + 1e-12
        sizes = np.bincount(blocks, np.square(found).sum(axis=1) / variances)
        strengths = (noise * np.bincount(blocks, freedom) + 1e-12) / (sizes + 1e-21)
        penalties = strengths.clip(_WEAKEST, _STRONGEST)[blocks] / variances
    found = np.linalg.solve(penalised := square + np.diag(penalties), moments)
    misfit = max(total - np.sum(found * moments), 1e-12)
    complexity = np.linalg.slogdet(penalised)[1] - np.log(penalties).sum()
    return np.asarray(found), float(-outputs * (records * np.log(misfit) + complexity) / 2)
