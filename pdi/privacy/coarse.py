"""Summaries of one column without noise, in which every figure rests on a *group* of subjects."""

from dataclasses import replace

import numpy as np

from pdi.arrays import Rows
from pdi.privacy import columns
from pdi.privacy.marginals import Labels, Numbers, Summary, decimals_needed
from pdi.tables.table import Column

_MAX_BINS = 64
_TAIL = 0.02


def summarise(column: Column, subjects: Rows, group: int, most_labels: int) -> Summary:
    if column.categorical:
        return _labels(column, subjects, group, most_labels)
    return _numbers(column, subjects, group)


def _labels(column: Column, subjects: Rows, group: int, most: int) -> Labels | None:
    """A label counts if a group of subjects have it. There is no summary of free text, where such
    labels cover under half of the values."""
    counts = columns.counted(column)
    common = columns.shared_labels(column, subjects, group, most)
    rounded = np.rint([counts[label] / group for label in common]) * group
    if not common or 2 * rounded.sum() < column.known.sum():
        return None
    return Labels(common, (rounded / len(column.codes)).clip(max=1).tolist(), 0.0)


def _numbers(column: Column, subjects: Rows, group: int) -> Numbers | None:
    """The edges are quantiles, each rounded to about the width of its bins, and within the range
    that a group of subjects reach. A value that holds several of them gets a bin to itself. The
    rows below each edge are counted in whole groups."""
    assert column.numbers is not None
    order = np.argsort(column.numbers)[: column.known.sum()]
    values, whose = column.numbers[order], subjects[order]
    firsts, lasts = (np.sort(np.unique(own, return_index=True)[1]) for own in (whose, whose[::-1]))
    if (count := len(values) // group) < 4 or len(firsts) < 2 * group:
        return None
    values = values.clip(values[firsts[group - 1]], values[-1 - lasts[group - 1]])
    levels = (1 - np.cos(np.linspace(0, np.pi, _MAX_BINS + 1))) / 2  # they crowd towards the tails
    ranks = np.unique(np.rint(levels * count).astype(np.int64).clip(1, count - 1)) * group
    distinct, counts = np.unique(values[ranks], return_counts=True)
    decimals = int(np.sort(decimals_needed(values))[-group])
    finest, widths = 10.0**-decimals, np.diff(distinct, prepend=-1e300, append=1e300)
    steps = 10 ** np.floor(np.log10(np.minimum(widths[:-1], widths[1:]).clip(finest)))
    cuts = np.where(counts > 1, distinct, np.round(distinct / steps) * steps)
    inner = np.union1d(cuts + finest / 2, cuts[counts > 1] - finest / 2)
    below = (np.round(np.searchsorted(values, inner) / group) / count).clip(max=1)
    edges = np.concatenate(([cuts.min() - finest / 2], inner, [cuts.max() + finest / 2]))
    known, ends = round(len(values) / len(column.codes), 1), (cuts.min(), cuts.max())
    summary = Numbers.of(known, decimals, edges, np.concatenate(([0], below, [1])), _TAIL, ends)
    return replace(summary, ranked=True)
