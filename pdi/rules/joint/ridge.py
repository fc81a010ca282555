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
    total = np.trace(gram[-outputs:, -outputs:])
    strengths = np.full(blocks.max() + 1, _FIRST)
    for _ in range(_STEPS):
        penalties = strengths[blocks] / variances
        inverse = np.linalg.inv(square + np.diag(penalties))
        coefficients = inverse @ moments
        freedom = np.maximum(1 - penalties * np.diag(inverse), 0)
        unexplained = total - np.sum(coefficients * (2 * moments - square @ coefficients))
        noise = max(unexplained, 0) / max(records - freedom.sum(), 1)
        sizes = np.bincount(blocks, np.square(coefficients).sum(axis=1) / variances)
        strengths = (noise * np.bincount(blocks, freedom) + 1e-12) / (sizes + 1e-21)
        strengths = np.clip(strengths, _WEAKEST, _STRONGEST)
    penalties = strengths[blocks] / variances
    penalised = square + np.diag(penalties)
    coefficients = np.linalg.solve(penalised, moments)
    misfit = max(total - np.sum(coefficients * moments), 1e-12)
    complexity = np.linalg.slogdet(penalised)[1] - np.log(penalties).sum()
    return np.asarray(coefficients), float(-outputs * (records * np.log(misfit) + complexity) / 2)
