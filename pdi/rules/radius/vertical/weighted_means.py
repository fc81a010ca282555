"""Weighted means and sums of products across the split, on shares.

Both parties call each function. Only `trial_gram` opens anything.
"""

import numpy as np

from pdi.arrays import Array, Mask, Rows, Words
from pdi.protocols import aggregate, linear, programs
from pdi.protocols.party import Party
from pdi.protocols.programs import SHARE_BITS
from pdi.rules.radius.vertical import neighbours
from pdi.rules.radius.vertical.inner_products import Terms
from pdi.rules.radius.vertical.packing import Packing
from pdi.rules.radius.vertical.queries import Lanes

VALUE_BITS = 10
"""The width of Bob's values, which are signed."""
LIMIT = (1 << VALUE_BITS) - 1
HEAVIEST = 15
"""The largest weight that Bob gives a donor."""
WEIGHT_BITS = 17
"""The width of a sum of weights."""


def tallies(party: Party, lanes: Lanes, weights: Array | None, values: Array) -> Words:
    """Return shares of the tallies that `means` takes.

    The lanes hold Alice's match bits. Bob passes the weights, shaped (lanes, donors), and the
    values, shaped (donors, outputs). Alice passes None, and any values of that shape.
    """
    (donors, outputs), counted = values.shape, bool(party.options.min_neighbours)
    packing = Packing(
        [HEAVIEST, *[HEAVIEST * LIMIT] * outputs, *[1] * counted],
        [WEIGHT_BITS, *[WEIGHT_BITS + VALUE_BITS] * outputs, *[WEIGHT_BITS] * counted],
    )
    if weights is None:
        return neighbours.tallies(party, packing, lanes, donors, None)
    factors = np.column_stack((np.ones(donors), values + (1 << VALUE_BITS - 1))).astype(np.uint64)
    by_weight = np.arange(HEAVIEST + 1, dtype=np.uint64)[:, None, None] * factors
    sets = np.concatenate((by_weight, *[by_weight[..., :1] > 0] * counted), axis=2)

    def terms_of(some: Rows, rows: slice) -> Terms:
        return Terms(sets[:, rows], weights[some, rows].astype(np.uint16))

    return neighbours.tallies(party, packing, lanes, donors, terms_of)


def means(party: Party, shares: Words, outputs: int, prior: int) -> Words:
    """Return shares of each weighted mean, rounded down, or of zero if it has too few donors.

    A value of zero with the weight `prior` is added to every mean, so that none divides by zero.
    """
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
    """Give Bob the sums of products of the variables, over the lanes that he calls `known`.

    `variables` are shares, shaped (lanes, outputs, variables).
    """
    flat = variables.reshape(len(variables), -1)
    kept = aggregate.if_wanted(party, known, flat, [SHARE_BITS] * flat.shape[1])
    return np.asarray(linear.gram(party, kept.reshape(1, -1, variables.shape[2]))[0])
