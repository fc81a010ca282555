"""Filling a party's own missing predictors, so that its models can use every row.

The fills are the conditional means of a multivariate normal distribution. A caller leaves out the
column that it is about to model: a predictor filled from that column would look more informative in
the rows that have the value than it is in the gaps.
"""

import numpy as np

from pdi.arrays import Array, Mask, chunks

_ROWS_TO_FIT = 10_000
_ITERATIONS = 10
_CELLS_AT_ONCE = 1 << 17


class Completer:
    """Both arrays, here and in `complete`, are (features, rows)."""

    def __init__(self, values: Array, present: Mask) -> None:
        step = values.shape[1] // _ROWS_TO_FIT + 1
        seen = present[:, ::step]
        values = np.where(seen, values[:, ::step], 0).astype(np.float64)
        counts = np.maximum(seen.sum(axis=1, keepdims=True), 1)
        self._mean = values.sum(axis=1, keepdims=True) / counts
        centred = (values - self._mean) * seen
        deviation = np.sqrt(np.square(centred).sum(axis=1, keepdims=True) / counts)
        self._deviation = np.where(deviation > 0, deviation, 1)
        scores, pairs = centred / self._deviation, seen.astype(np.float64)
        # Correlations over different rows need not fit together, so negative eigenvalues go.
        spectrum, axes = np.linalg.eigh(scores @ scores.T / (pairs @ pairs.T + 2))
        ridge = 0.02 + len(values) / max(values.shape[1], 1) - min(spectrum.min(initial=0), 0)
        self._precision = (axes / (np.maximum(spectrum, 0) + ridge)) @ axes.T

    def complete(self, values: Array, present: Mask) -> Array:
        completed, gaps = values.astype(np.float32), (~present).sum(axis=0)
        # A row takes a step for each gap, so rows with equally many are solved together.
        rows = np.argsort(gaps, kind="stable")[np.count_nonzero(gaps == 0) :]
        for part in chunks(len(rows), _CELLS_AT_ONCE // max(len(values), 1)):
            own, seen = values[:, rows[part]], present[:, rows[part]]
            scores = self._solve(np.where(seen, (own - self._mean) / self._deviation, 0), ~seen)
            completed[:, rows[part]] = np.where(seen, own, self._mean + self._deviation * scores)
        return completed

    def _solve(self, scores: Array, missing: Mask) -> Array:
        """Maximise each row's density over its missing scores, by conjugate gradients."""
        direction = residual = -(self._precision @ scores) * missing
        squares = np.einsum("fr,fr->r", residual, residual)
        for _ in range(min(_ITERATIONS, missing.sum(axis=0).max())):
            image = self._precision @ direction * missing
            step = squares / (np.einsum("fr,fr->r", direction, image) + 1e-30)
            scores, residual = scores + step * direction, residual - step * image
            before, squares = squares, np.einsum("fr,fr->r", residual, residual)
            direction = residual + squares / (before + 1e-30) * direction
        return scores


def completed(values: Array, present: Mask) -> Array:
    return values if present.all() else Completer(values, present).complete(values, present)
