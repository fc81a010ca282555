"""Drawing among the many rare labels of a category, such as hospitals or diagnoses.

They share one level of the column's model, since each has too few rows for slopes of its own. A gap
of that level gets its label by discriminant analysis: the other columns are taken to be normal
around a mean for each label, and those means to be normal around a common one.
"""

import numpy as np

from pdi.arrays import Array, Floats, Rows
from pdi.models.chances import draw_levels


def drawn(labels: Rows, known: Array, wanted: Array, random: np.random.Generator) -> Rows:
    """Return a label for each of the `wanted` points, given the `known` ones and their labels.
    Points are (rows, features). Each call draws the labels' shares and means afresh."""
    distinct, labels, counts = np.unique(labels, return_inverse=True, return_counts=True)
    centre = known.mean(axis=0, dtype=float)
    sums = np.zeros((len(counts), len(centre)))
    np.add.at(sums, labels, known - centre)
    means, freedom = sums / counts[:, None], len(labels) - len(counts)
    residuals = known - centre - means[labels]
    within = (residuals.T @ residuals + np.eye(len(centre))) / (freedom + 1)
    axes, between = _axes(within, sums.T @ means / max(len(counts) - 1, 1), counts)
    variances = 1 / (counts[:, None] + 1 / between)
    means = random.normal(sums @ axes * variances, np.sqrt(variances))
    logits = means @ ((wanted - centre) @ axes).T
    logits += (np.log(random.gamma(counts)) - np.square(means).sum(axis=1) / 2)[:, None]
    return np.asarray(distinct[draw_levels(logits, random)])


def _axes(within: Floats, among: Floats, counts: Rows) -> tuple[Floats, Floats]:
    """Return the directions in which the labels differ by more than chance, scaled to a variance
    of one within a label, and the variance of the labels' means in each."""
    whiten = np.linalg.inv(np.linalg.cholesky(within)).T
    ratios, axes = np.linalg.eigh(whiten.T @ among @ whiten)
    differs = ratios > 1 + np.sqrt(len(within) / len(counts))
    return whiten @ axes[:, differs], (ratios[differs] - 1) / counts.mean()
