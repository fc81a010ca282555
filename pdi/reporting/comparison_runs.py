"""What `pdi compare` measured."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pdi.config.backends import Backend, Domain
from pdi.config.choices import Strategy
from pdi.net.link import Link

MEASURES = ("seconds", "bytes", "round_trips")


@dataclass(frozen=True)
class Run:
    backend: Backend
    domain: Domain
    network: str
    link: Link | None
    report: Mapping[str, Any]
    differences: int
    """The number of cells in which its answer is not the first run's."""

    @property
    def label(self) -> str:
        """The back end, and the domain unless that is the default."""
        return self.backend + f" {self.domain}" * (self.domain is not Domain.BINARY)

    def cost(self, measure: str, phase: str) -> float:
        return float(self.report["phases"].get(phase, {}).get(measure, 0))


def phases(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(phase for run in runs for phase in run.report["phases"]))


def drawn_columns(report: Mapping[str, Any]) -> list[str]:
    columns = report["columns"].items()
    return [name for name, column in columns if column["strategy"] == Strategy.SAMPLE]
