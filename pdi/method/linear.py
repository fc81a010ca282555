"""Bob's own model of a target: ridge regression on whichever features a gap has."""

import numpy as np

from pdi.arrays import Floats, Mask

_RIDGE = 10.0


class LinearModel:
    def __init__(self, points: Floats, targets: Floats, known: Mask) -> None:
        """`points` is (features, rows) and `targets` (outputs, rows); only `known` rows count."""
        inputs, outputs = points[:, known], targets[:, known]
        self._points = points
        self._centre = inputs.mean(axis=1, keepdims=True)
        self._means = outputs.mean(axis=1, keepdims=True)
        inputs = inputs - self._centre
        self._gram = inputs @ inputs.T + _RIDGE * np.eye(len(points))
        self._moments = inputs @ (outputs - self._means).T

    def fit(self, usable: Mask) -> Floats:
        """Return coefficients, (features, outputs), which are zero outside `usable`."""
        coefficients: Floats = np.zeros_like(self._moments)
        gram = self._gram[np.ix_(usable, usable)]
        coefficients[usable] = np.linalg.solve(gram, self._moments[usable])
        return coefficients

    def predict(self, coefficients: Floats) -> Floats:
        """Return (outputs, rows)."""
        intercepts = self._means - coefficients.T @ self._centre
        return np.asarray(intercepts + coefficients.T @ self._points)
