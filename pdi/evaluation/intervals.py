"""Errors and gains, with percentile bootstrap intervals over the compared cells."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, chunks

CONFIDENCE = 0.95
RESAMPLES = 2000
_MIN_CELLS = 10
"""With fewer, a bootstrap interval is far too narrow, so none is given."""
_PICKS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Estimate:
    """None is unknown. Against an error of zero, a loss is infinite."""

    value: float | None = None
    low: float | None = None
    high: float | None = None

    @property
    def verdict(self) -> str:
        """What the interval of a gain shows."""
        if self.low is None or self.high is None:
            return "unclear"
        if self.low == self.high == 0:
            return "same"
        return "better" if self.low > 0 else "worse" if self.high < 0 else "unclear"


def errors_and_gains(
    misses: Mapping[str, Floats], subject: str, seed: int, *, root: bool
) -> tuple[dict[str, Estimate], dict[str, Estimate]]:
    """Given each method's miss per cell, return its mean square (or the `root` of that), and the
    share of it that `subject` removes. All methods get the same resamples, so gains are paired."""
    table = np.array(list(misses.values()), np.float64)
    if not table.size:
        return dict.fromkeys(misses, Estimate()), {m: Estimate() for m in misses if m != subject}
    size = float(np.abs(table).max()) or 1.0  # so that squares cannot overflow
    squares = _means(np.square(table / size), np.random.default_rng(seed))
    errors = dict(zip(misses, np.sqrt(squares) * size if root else squares * size**2, strict=True))
    with np.errstate(divide="ignore", invalid="ignore"):
        own = errors[subject]
        gains = {n: np.where(own == e, 0, 1 - own / e) for n, e in errors.items() if n != subject}
    return _estimates(errors), _estimates(gains)


def _means(losses: Floats, random: np.random.Generator) -> Floats:
    """Return per method the mean over the cells, and then over each resample of them."""
    cells, means = losses.shape[1], [losses.mean(axis=1, keepdims=True)]
    for part in chunks(RESAMPLES if cells >= _MIN_CELLS else 0, _PICKS_AT_ONCE // cells):
        picks = random.integers(cells, size=(part.stop - part.start, cells))
        means.append(losses.take(picks, axis=1).mean(axis=2))
    return np.concatenate(means, axis=1)


def _estimates(samples: Mapping[str, Floats]) -> dict[str, Estimate]:
    tails = [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2]
    estimates = {}
    for name, values in samples.items():
        # Interpolating would turn an unbounded end into NaN.
        ends = np.quantile(values[1:], tails, method="nearest") if len(values) > 1 else ()
        estimates[name] = Estimate(*map(float, (values[0], *ends)))
    return estimates
