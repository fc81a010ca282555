"""Alice's model as plain data, in which form she stores and sends it, and Bob may save it."""

import functools
from collections.abc import Collection
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from pdi.arrays import Floats, Rows
from pdi.horizontal.network import Network
from pdi.models.completion import Normal
from pdi.privacy import encoding
from pdi.privacy.columns import are_plain
from pdi.privacy.marginals import Labels, Numbers
from pdi.tables.numbers import decimals_of
from pdi.tables.table import Column, Kind

Vector = list[Annotated[float, msgspec.Meta(ge=-1e9, le=1e9)]]
Count = Annotated[int, msgspec.Meta(ge=1, le=1 << 40)]


class Described(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """One column. It has either `numbers` or `labels`."""

    kind: Kind
    numbers: Numbers | None = None
    labels: Labels | None = None
    inputs: list[Annotated[int, msgspec.Meta(ge=0)]] = []
    layers: list[list[Vector]] = []
    """Of a network that estimates it from those features, if there is one."""
    likeness: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.5
    """The correlation between two rows of one subject, in what the other columns leave
    unexplained. It is a half if nothing is known of it."""

    @staticmethod
    def of(kind: Kind, summary: Numbers | Labels) -> "Described":
        if isinstance(summary, Labels):
            return Described(kind=kind, labels=summary)
        return Described(kind=kind, numbers=summary)

    @property
    def summary(self) -> Numbers | Labels:
        summary = self.numbers or self.labels
        assert summary
        return summary

    @property
    def network(self) -> Network | None:
        if not self.layers:
            return None
        return Network(np.array(self.inputs, np.int64), list(map(np.array, self.layers)))

    def decimals_for(self, his: Column) -> int:
        """A number that is filled in has Bob's decimals, or else hers."""
        if his.labels and his.numbers is not None:
            return decimals_of(his.exact_values())
        return self.numbers.decimals if self.numbers else 0

    def having(self, network: Network | None) -> "Described":
        inputs = network.inputs.tolist() if network else []
        layers = [layer.tolist() for layer in network.layers] if network else []
        return replace(self, inputs=inputs, layers=layers)

    def __post_init__(self) -> None:
        _require((self.numbers is None) != (self.labels is None), "a column needs one summary")
        _require(self.kind is not Kind.TEXT or not self.numbers, "text has no numbers")
        _require(not self.labels or are_plain(self.kind, self.labels.labels), "a label is invalid")


class Model(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, dict=True):
    version: Literal[1] = 1
    noised: bool = True
    """If not, a network has a last output for the logarithm of its error's relative variance."""
    people: Count
    effective_rows: Count = 1
    """How many rows without noise would give a correlation as precisely."""
    columns: dict[str, Described] = {}
    """Those that show through the noise."""
    mean: Vector = []
    covariance: list[Vector] = []
    """These two are the normal distribution of their features."""

    @property
    def summaries(self) -> dict[str, Numbers | Labels]:
        return {name: column.summary for name, column in self.columns.items()}

    @functools.cached_property
    def places(self) -> dict[str, Rows]:
        """Where each column's features are."""
        return encoding.places(self.summaries)

    @functools.cached_property
    def normal(self) -> Normal:
        return Normal(np.array(self.mean), np.array(self.covariance))

    def only(self, names: Collection[str]) -> "Model":
        """Return the model of these columns alone, without the networks that read others."""
        places = {n: own for n, own in self.places.items() if n in names}
        if not places:
            return Model(people=self.people)
        kept, columns = np.concatenate(list(places.values())), {}
        for name in places:
            column = self.columns[name]
            inputs = np.searchsorted(kept, column.inputs).tolist()
            complete = np.isin(column.inputs, kept).all()
            columns[name] = replace(column, inputs=inputs) if complete else column.having(None)
        return replace(self, columns=columns, **plain(self.normal.only(kept)))

    def __post_init__(self) -> None:
        if not self.columns:
            return
        places, size = self.places, sum(map(len, self.places.values()))
        shapes = self.normal.mean.shape, self.normal.covariance.shape
        _require(shapes == ((size,), (size, size)), "the distribution has the wrong size")
        _require(_is_covariance(self.normal.covariance), "it has an invalid covariance")
        for name, column in self.columns.items():
            others = set(range(size)).difference(places[name].tolist())
            _require(others >= set(column.inputs), "a network has an invalid input")
            if network := column.network:
                outputs = len(places[name]) + (not self.noised)
                _require(network.has_outputs(outputs), "a network has the wrong size")


def expected_bytes(columns: int) -> int:
    """Allow for a network for each column, and for the covariance of each pair."""
    return 3000 * columns + 200 * columns**2


def plain(normal: Normal) -> dict[str, Any]:
    """Return the fields of a `Model` that hold the distribution."""
    return {"mean": normal.mean.tolist(), "covariance": normal.covariance.tolist()}


def _is_covariance(matrix: Floats) -> bool:
    values = np.linalg.eigvalsh(matrix)
    return np.allclose(matrix, matrix.T) and bool(values[0] > 1e-12 * (1 + values[-1]))


def _require(condition: bool, fault: str) -> None:
    """msgspec turns a ValueError into its own ValidationError."""
    if not condition:
        raise ValueError(fault)
