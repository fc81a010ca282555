"""A model of one column given the others: a small network, and its training on noisy gradients.

Each step releases the sum of a batch's clipped gradients. The gradients are first whitened by the
Kronecker factors of their covariance (K-FAC; Martens and Grosse, arXiv:1503.05671), which are
estimated on rows sampled from the normal distribution, and so cost nothing. That makes few steps
enough, and spreads the noise evenly over the predictions. The clipping bound follows a noisy count
of the clipped rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from pdi.arrays import Floats, Rows
from pdi.models.completion import Normal
from pdi.privacy.noise import SPARE, Budget, deviation, uniform

MAX_UNITS = 32
_WIDTHS = (16, 8)
_STEPS, _ALL_STEPS = (50, 150), 1000
"""Within these limits, the networks share so many steps. They bound the time of the first start."""
_ROWS_PER_STEP = 20
"""A small table gets fewer steps."""
_BATCH_ROWS = 10_000
_RATE = 0.8
_LONGEST_STEP = 0.23
_CLIPPED_SHARE = 0.3
_DAMPING = (0.05, 0.3)
"""For a layer's inputs and for its slopes, at a noise level of one."""
_UNIT_NOISE = 2e-4
"""The noise in a mean over all rows, were the whole budget spent on it, at a noise level of one."""
_SYNTHETIC_ROWS = 1000
_MAX_LEVEL = 15
_MAX_INPUTS = 32


@dataclass(frozen=True)
class Network:
    inputs: Rows
    """Which of a row's features it reads."""
    layers: list[Floats]
    """Each is (inputs and a constant, outputs). The last also sees the network's own inputs."""

    def predict(self, points: Floats, normal: Normal) -> Floats:
        return self.forward(normal.only(self.inputs).completed(points[:, self.inputs]))[0]

    def has_outputs(self, outputs: int) -> bool:
        """Whether the layers are small, and fit the inputs, each other, and so many outputs."""
        widths = [layer.shape[-1] for layer in self.layers[:-1]]
        seen = [width + 1 for width in (len(self.inputs), *widths)]
        seen[-1] += len(self.inputs)
        shapes = list(zip(seen, [*widths, outputs], strict=True))
        return 0 < sum(widths) <= MAX_UNITS and [layer.shape for layer in self.layers] == shapes

    def forward(self, inputs: Floats) -> tuple[Floats, list[Floats], list[Floats]]:
        """Return the outputs, what each layer saw, and the slope of each hidden unit."""
        ones = np.ones((len(inputs), 1))
        seen, slopes = [np.hstack((inputs, ones))], []
        for depth, layer in enumerate(self.layers[:-1], 2):
            sums = seen[-1] @ layer
            smooth = np.sqrt(1 + sums * sums)  # a rounded absolute value, which extrapolates
            slopes.append(sums / smooth)
            seen.append(np.hstack((smooth - 1, ones if depth < len(self.layers) else seen[0])))
        return seen[-1] @ self.layers[-1], seen, slopes

    def _backward(self, errors: Floats, slopes: list[Floats]) -> list[Floats]:
        """Return each layer's errors. A row's gradient is what the layer saw times its error."""
        found = [errors]
        for above, slope in zip(self.layers[:0:-1], slopes[::-1], strict=True):
            found.insert(0, slope * (found[0] @ above[: slope.shape[1]].T))
        return found


def is_affordable(rows: int, rho: float) -> bool:
    """Whether the noise would leave a network anything to learn."""
    return _level(rows, rho) < _MAX_LEVEL


def _level(rows: int, rho: float) -> float:
    return deviation(rho) * math.sqrt(_batches(rows)) / rows / _UNIT_NOISE


def _batches(rows: int) -> int:
    return int(np.clip(round(rows / _BATCH_ROWS), 1, _STEPS[0]))


def train(
    points: Floats, outputs: Rows, normal: Normal, rows: int, budget: Budget, networks: int
) -> Network:
    """Spend the budget on learning some features from the others. About `rows` of the points have
    them, and there are to be so many `networks` in all."""
    random = np.random.default_rng(0)  # only for public starting values
    features = most_useful(normal, outputs)
    points = points[~np.isnan(points[:, outputs[0]])]
    inputs = normal.only(features).completed(points[:, features])
    truth = points[:, outputs]
    synthetic = random.multivariate_normal(normal.mean, normal.covariance, 10 * _SYNTHETIC_ROWS)
    network = _start(features, synthetic[:, features], synthetic[:, outputs], random)
    sample = synthetic[:_SYNTHETIC_ROWS, features]
    probe = random.choice([-1.0, 1.0], (len(sample), truth.shape[1]))
    level, count = max(_level(rows, budget.rho), 0.3), _batches(rows)
    passes = int(np.clip(min(_ALL_STEPS // networks, rows // _ROWS_PER_STEP), *_STEPS)) // count
    rho, size = SPARE * budget.rho / passes, rows / count
    dealt = budget.disjoint(uniform(len(truth), count), count)
    batches = [(inputs[own], truth[own], part) for own, part in dealt]
    # Where the noise would undo more than the steps gain, the network stays near its start.
    caution = max(level / 5, 1) ** 2
    bound = math.sqrt((inputs.shape[1] + 1) * _WIDTHS[0]) / 2
    later_half = []
    for step, (inputs, truth, part) in enumerate(batches * passes):
        _, seen, slopes = network.forward(sample)
        lefts = [_whitening(factor, _DAMPING[0] * level) for factor in seen]
        rights = [_whitening(f, _DAMPING[1] * level) for f in network._backward(probe, slopes)]

        guesses, seen, slopes = network.forward(inputs)
        errors = network._backward(truth - guesses, slopes)
        factors = zip(seen, lefts, errors, rights, strict=True)
        pairs = [(saw @ left, error @ right) for saw, left, error, right in factors]
        sums, clipped = part.sums_of_products(pairs, bound, rho)

        bound *= math.exp(np.clip(clipped / size - _CLIPPED_SHARE, -0.5, 0.5) / 2 / caution)
        length = math.sqrt(sum(np.square(total).sum() for total in sums)) + 1e-100
        rate = min(_RATE / size, _LONGEST_STEP / length) / caution
        steps = zip(network.layers, lefts, sums, rights, strict=True)
        layers = [layer + rate * left @ total @ right.T for layer, left, total, right in steps]
        network = Network(features, layers)
        if 2 * (step + 1) > count * passes:
            later_half.append(network.layers)
    return Network(features, [np.mean(layer, axis=0) for layer in zip(*later_half, strict=True)])


def most_useful(normal: Normal, outputs: Rows) -> Rows:
    """Return the features that are most correlated with the outputs, given all the others."""
    merits = np.square(normal.precision[outputs]).sum(axis=0) / np.diag(normal.precision)
    order = np.argsort(-merits, kind="stable")
    return np.sort(order[~np.isin(order, outputs)][:_MAX_INPUTS])


def _start(features: Rows, inputs: Floats, outputs: Floats, random: np.random.Generator) -> Network:
    """Return random hidden layers, under a last one that is fitted to the synthetic rows."""
    layers = []
    for fan_in, width in zip((inputs.shape[1], *_WIDTHS), _WIDTHS, strict=False):
        weights = random.normal(0, 1.5 / math.sqrt(max(fan_in, 1)), (fan_in, width))
        layers.append(np.vstack((weights, random.normal(0, 0.5, width))))
    last = np.zeros((_WIDTHS[-1] + inputs.shape[1] + 1, outputs.shape[1]))
    last[: _WIDTHS[-1]] = random.choice([-0.1, 0.1], last[: _WIDTHS[-1]].shape)
    network = Network(features, [*layers, last])
    guesses, seen, _ = network.forward(inputs)
    linear = seen[0].T @ seen[0] + len(inputs) / 100 * np.eye(seen[0].shape[1])
    last[_WIDTHS[-1] :] = np.linalg.solve(linear, seen[0].T @ (outputs - guesses))
    return network


def _whitening(factor: Floats, damping: float) -> Floats:
    values, vectors = np.linalg.eigh(factor.T @ factor / len(factor))
    return np.asarray(vectors / np.sqrt(np.maximum(values, 0) + damping * values.mean() + 1e-12))
