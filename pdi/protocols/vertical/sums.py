"""Regressions, weighted means and sums of products across the split, on shares.

Both parties call each function. Only `trial_gram` opens anything.
"""

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words
from pdi.method.nearest import (
    FRACTION_BITS,
    VALUE_BITS,
    WEIGHT_BITS,
)
from pdi.protocols import aggregate, linear, programs
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.protocols.vertical import neighbours

WIDEST = (-(1 << 15), (1 << 15) - 1)
"""Bounds that limit nothing."""


def slopes(party: Party, own: Array, other_columns: int) -> Words:
    """Regress Bob's numbers on Alice's basis. Return shares, (his columns, hers)."""
    sums = linear.across(party, own, VALUE_BITS, other_columns)
    return linear.clamped(party, sums, SHARE_BITS, FRACTION_BITS, WIDEST)


def tallies(
    party: Party, marks: Mask, weights: Array | None, values: Array, *, hidden: bool = False
) -> Words:
    """Return shares of the tallies for `means`. Alice has the marks, (lanes, donors), and Bob the
    weights, the values, (donors, outputs), and his shares of the marks if they are hidden."""
    counted = [WEIGHT_BITS] * bool(party.options.min_neighbours)
    widths = [WEIGHT_BITS, *[WEIGHT_BITS + VALUE_BITS] * values.shape[1], *counted]
    if weights is None:
        return neighbours.alice_tallies(party, marks, widths)
    factors = np.column_stack((np.ones(len(values)), values + (1 << VALUE_BITS - 1))).astype(
        np.uint64
    )
    terms = np.empty((*weights.shape, len(widths)), np.uint64)
    np.multiply(weights[..., None], factors, out=terms[..., : factors.shape[1]])
    terms[..., factors.shape[1] :] = weights[..., None] > 0
    return neighbours.bob_tallies(party, weights > 0, terms, widths, marks if hidden else None)


def means(party: Party, shares: Words, outputs: int, prior: int) -> Words:
    """Return shares of each weighted mean, rounded down; zero where donors are too few."""
    widths = [WEIGHT_BITS, *[WEIGHT_BITS + VALUE_BITS] * outputs]
    shares = aggregate.if_enough(
        party, shares[:, -1], WEIGHT_BITS, shares[:, : 1 + outputs], widths
    )
    middle = np.uint64(party.is_bob << VALUE_BITS - 1)
    weights = shares[:, :1] + np.uint64(prior * party.is_bob)
    sums = shares[:, 1:] + middle * np.uint64(prior)
    fields = np.stack(np.broadcast_arrays(weights, sums), axis=2).reshape(-1, 2)
    quotients = party.run_to_shares(programs.ratio(WEIGHT_BITS, VALUE_BITS), fields, widths[:2])
    return quotients.reshape(sums.shape) - middle


def trial_gram(party: Party, variables: Words, known: Mask) -> Rows:
    """Open to Bob the sums of products of (lanes, outputs, variables) over the lanes he knows."""
    flat = variables.reshape(len(variables), -1)
    kept = aggregate.if_wanted(party, known, flat, [SHARE_BITS] * flat.shape[1])
    return np.asarray(linear.gram(party, kept.reshape(1, -1, variables.shape[2]))[0])
