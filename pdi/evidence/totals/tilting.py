"""Shifting a distribution by *tilting* it.

Each level's chance is multiplied by the exponential of a multiple of its scores. That is how a
column's distribution changes among the gaps if their odds are log-linear in Alice's features. It
keeps every value possible that was, and no other.
"""

import copy
from collections.abc import Mapping

import numpy as np

from pdi.arrays import Array, Floats
from pdi.evidence.totals.partners import Combined
from pdi.models.chances import chances_of, draw_levels
from pdi.rules.posterior.sampler import Sampler

_PASSES = 3
_MAX_STEPS = 30
_RIDGE = 1e-5


def tilt(logits: Array, scores: Floats, terms: Floats, moves: Floats, linear: float) -> Floats:
    """Return the tilt, (terms, scores), for these moves of each row's expected scores.

    `logits` are (levels, rows), `scores` (levels, scores), and `terms` (rows, terms). A regression
    takes the scores' variance to be constant, while a tilt may change it, as when a rare label
    becomes common. Where `linear` is near 1 the moves hold all the same, and near 0 the tilt is
    the one that would make them at a constant variance.
    """
    start, variance = _moments(logits, scores)
    found, solver = np.zeros((terms.shape[1], scores.shape[1])), np.linalg.pinv(terms)
    for _ in range(_MAX_STEPS):
        means, now = _moments(logits + scores @ (terms @ found).T, scores)
        left = moves - linear * (means - start) - (1 - linear) * terms @ found @ variance
        step = solver @ left @ np.linalg.inv(linear * now + (1 - linear) * variance)
        size = np.sqrt(np.mean(terms @ step @ variance * (terms @ step)))
        found += step / max(size, 1)  # at most one standard deviation
        if size < 0.01:
            break
    return found


def _moments(logits: Array, scores: Floats) -> tuple[Floats, Floats]:
    """Return each row's expected scores, and their covariance within a row, on average."""
    chances = chances_of(logits)
    means = chances.T @ scores
    covariance = scores.T * chances.mean(axis=1) @ scores - means.T @ means / len(means)
    return means, covariance + _RIDGE * np.eye(len(covariance))


def redrawn(
    sampler: Sampler, slopes: Mapping[Combined, Floats], random: np.random.Generator
) -> dict[str, tuple[Array, Array]]:
    """Draw the shifted columns of the chain's present table again, each with its `slopes`. The
    chain goes on from its own, unshifted table. Return each column's draws without the shift and
    with it, which are made from the same random numbers.

    A cell also moves with the other shifted cells of its row. So the columns are drawn in turn, a
    few times over, each with the tilt that gives it its whole shift.
    """
    chain, design, steps, drawn = sampler.chain, sampler.chain.design, [], {}
    for combined, own in slopes.items():
        name, summary = combined.scores.column, combined.scores.described.summary
        model = chain.models[sampler.places[name]]
        terms = combined.terms(sampler.table, model.variable.gaps)
        scores = model.variable.by_level(np.nan_to_num(sampler.encoded(name, summary)[:-1].T)).T
        wanted = _moments(plain := model.logits(chain.parameters[model.column]), scores)[0]
        steps.append((model, plain, scores, terms, wanted + terms @ own, combined.linearity))
    unshifted = [codes.copy() for codes in design.codes]
    for model, plain, scores, terms, wanted, linearity in steps * (_PASSES if steps[1:] else 1):
        logits, name = model.logits(chain.parameters[model.column]), model.variable.name
        found = tilt(logits, scores, terms, wanted - _moments(logits, scores)[0], linearity)
        twin, logits = copy.deepcopy(random), logits + scores @ (terms @ found).T
        before = model.values(draw_levels(plain, twin), twin)
        after = model.values(draw_levels(logits, random), random)
        design.assign(model.column, model.variable.gaps, after)
        count = len(sampler.table.columns[name].gaps)
        drawn[name] = sampler.values[name][before[:count]], sampler.values[name][after[:count]]
    for model, *_ in steps:
        gaps = model.variable.gaps
        design.assign(model.column, gaps, unshifted[model.column][gaps])
    return drawn
