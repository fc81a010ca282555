"""The paper's search for radii, on a vertical split.

Bob proposes one set of radii after another (`adaptive.py`). For each, the parties compute the rule
for up to 200 *trial* records, whose values Bob knows. He learns only its total squared error.
"""

from collections.abc import Sequence

import numpy as np

from pdi.arrays import Mask, Rows, size_class
from pdi.config.choices import Strategy
from pdi.config.plan import MAX_CANDIDATES
from pdi.config.radii import Radii, checked_radii
from pdi.crypto.primitives import bits
from pdi.crypto.session import BOB
from pdi.crypto.sharing import products
from pdi.models.features import predictors
from pdi.models.local_model import LocalModel
from pdi.models.targets import Target
from pdi.protocols import aggregate, linear, programs, wire
from pdi.protocols.answers import Answers
from pdi.protocols.party import Party
from pdi.protocols.records import SharedRecords
from pdi.rules.radius import adaptive
from pdi.rules.radius.entry import RadiusRule
from pdi.rules.radius.matching import RadiusMatcher
from pdi.rules.radius.tallies import Shape
from pdi.rules.radius.vertical import neighbours
from pdi.rules.radius.vertical.queries import Inputs, no_bits

BYTES_PER_COLUMN = 200_000_000
"""The number of donors is capped so that a column's search sends no more."""
TRIAL_RECORDS = 200
_MIN_RECORDS = 60
_OUTPUTS = (1, 2, 4, 8)
"""A number is one output, and a category has one for each of its commonest classes."""
_VALUE_BITS, _WEIGHT_BITS = 10, 17
"""The widths of Bob's values, which are signed, and of a sum of weights."""
_MIDDLE = 1 << _VALUE_BITS - 1
_WEIGHT = 15
"""A neighbour's weight. The column's mean weighs one, so that no sum of weights is zero."""


def pair_bits(outputs: int) -> int:
    """Return a bound on the bits that are sent for one pair of a trial record and a donor."""
    return _WEIGHT_BITS + (_WEIGHT_BITS + _VALUE_BITS) * outputs


def max_donors(records: int, outputs: int) -> int:
    return min(records, 8192, (1 << 19) // pair_bits(outputs))


def alice(party: Party, shared: SharedRecords) -> None:
    columns, records = predictors(shared.table)[:MAX_CANDIDATES], len(shared.rows)
    party.channel.send_json(adaptive.deviations(columns))
    for outputs, donors, told in wire.each(
        party.channel,
        tuple[int, int, dict[str, float | str]],
        "a step of the search",
        lambda step: (
            records >= _MIN_RECORDS
            and step[0] in _OUTPUTS
            and 1 <= step[1] <= max_donors(records, step[0])
            and checked_radii(step[2].items()).keys() <= {column.name for column in columns}
        ),
    ):
        _error(party, shared, told, donors, np.zeros((records, outputs), np.int64), None)


def bob(party: Party, shared: SharedRecords, targets: Sequence[Target], answers: Answers) -> None:
    with wire.understanding("a list of columns"):
        hers = checked_radii(party.channel.receive_json().items())
        wire.require(len(hers) <= MAX_CANDIDATES)
    for target in targets:
        assert target.model is not None
        known = np.split(target.column.known[shared.rows], [min(600, len(shared.rows) // 3)])
        enough = all(part.sum() >= max(party.options.min_neighbours, 10) for part in known)
        if hers and enough and len(shared.rows) >= _MIN_RECORDS:
            radii = _radii(party, shared, target.model, hers)
        else:
            own = set(shared.table.columns) - set(hers)
            radii = adaptive.on_own_rows(shared.table, target.model, own)
        answers.found({target.column.name: RadiusRule(target.strategy, radii)}, len(targets))
    party.channel.send_json(None)


def _radii(party: Party, shared: SharedRecords, model: LocalModel, hers: Radii) -> Radii:
    """Search one column's radii. `hers` has the standard deviations of Alice's columns.

    A name that both parties have is one predictor, as in the rule, and takes her deviation.
    """
    table, values = shared.table, _centred_values(model, shared.rows)
    own = [column for column in predictors(table) if column.name != model.column.name]
    deviations = {**adaptive.deviations(own), **hers}
    for name in hers.keys() & table.columns.keys():
        if table.columns[name].numbers is None:
            deviations[name] = adaptive.deviations([table.columns[name]])[name]
    deviations.pop(model.column.name, None)  # a trial record has the value, and a gap does not
    records, outputs = values.shape
    pairs = TRIAL_RECORDS * (adaptive.MAX_STEPS + 1) * max(len(deviations), 1)
    affordable = 8 * BYTES_PER_COLUMN // (pairs * pair_bits(outputs))
    donors = max(min(max_donors(records, outputs), affordable), 1)

    def error(radii: Radii) -> float:
        told = {name: radius for name, radius in radii.items() if name in hers}
        party.channel.send_json([outputs, donors, told])
        return _error(party, shared, radii, donors, values, model.column.known[shared.rows])

    return adaptive.search(deviations, error)


def _centred_values(model: LocalModel, rows: Rows) -> Rows:
    """Return the column's values as small integers, (records, outputs), with zero for a gap."""
    classes, known = model.truth.shape[1], model.column.known
    outputs = 1 if model.numeric else min(size_class(classes, 2), _OUTPUTS[-1])
    truth = model.truth[:, : classes if classes <= outputs else outputs - 1]
    centred = (truth[rows] - truth[known].mean(axis=0)) * known[rows, None]
    unit = (8 if model.numeric else 2) / (_MIDDLE - 1)
    rounded = np.rint(np.clip(centred / unit, 1 - _MIDDLE, _MIDDLE - 1)).astype(np.int64)
    return np.pad(rounded, ((0, 0), (0, outputs - rounded.shape[1])))


def _error(
    party: Party, shared: SharedRecords, radii: Radii, donors: int, values: Rows, known: Mask | None
) -> float:
    """Give Bob the rule's squared error over the trial records.

    A record with no neighbour is estimated by the column's mean. Only Bob passes `known`, and of
    Alice's `values` only the shape matters.
    """
    trial = min(TRIAL_RECORDS, len(shared.rows) // 3)
    party.hook.charge(trial)
    matches = RadiusMatcher(shared.table, radii).match(shared.rows[:trial], shared.rows[:donors])
    shape = Shape(Strategy.MEAN, values.shape[1], _WEIGHT_BITS, _VALUE_BITS)
    inputs = Inputs.of_alice(shape, lambda some, part: matches[some, part], trial, donors)
    if known is not None:  # a trial record without a value gets no neighbour, and so has no error
        matches &= known[:trial, None] & known[:donors] & ~np.eye(trial, donors, dtype=bool)
        unsigned = (values[None] + _MIDDLE).astype(np.uint32)
        inputs = Inputs(shape, no_bits, inputs.hers, unsigned, inputs.columns)
    tallies = neighbours.tallies(party, inputs, np.arange(trial), donors)
    tallies = aggregate.if_enough(party, tallies[:, 0], _WEIGHT_BITS, tallies, shape.widths)
    prior = np.array([1, *[_MIDDLE] * shape.size], np.uint64) * party.is_bob
    weights, sums = np.hsplit(_WEIGHT * tallies + prior, [1])
    fields = np.stack(np.broadcast_arrays(weights, sums), axis=2).reshape(-1, 2)
    means = party.run_to_shares(programs.ratio(_WEIGHT_BITS, _VALUE_BITS), fields, shape.widths[:2])
    errors = means - linear.words(values[:trial] + _MIDDLE).reshape(-1, 1) * party.is_bob
    # With shares a and b of an error, its square is a^2 + b^2 + 2 a b.
    factors = bits.of_numbers(errors[:, 0] * (not party.is_bob), programs.SHARE_BITS)
    crossed = products.of_numbers(party.session, factors, errors, programs.SHARE_BITS, BOB)
    return float(linear.opened(party, (errors * errors + 2 * crossed).sum(axis=0))[0])
