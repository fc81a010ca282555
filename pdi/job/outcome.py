"""What a job of any kind gives Bob."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from pdi.arrays import Rows
from pdi.config.choices import Split
from pdi.config.plan import Plan
from pdi.job.model import Model
from pdi.schema.conform import Conformed
from pdi.schema.prepare import Prepared
from pdi.tables import translation
from pdi.tables.column import Values
from pdi.tables.write import Fills

STAYS_EMPTY = "has no value to fill its gaps from, and stays empty"


@dataclass(frozen=True)
class Outcome:
    draws: list[Fills]
    """One per filled table."""
    plan: Plan | None
    """Only an exact job has one."""
    report: dict[str, Any]
    warnings: list[str]
    alone: Callable[[], Fills]
    """Gives what the same options give without Alice."""
    stages: dict[str, Fills] = field(default_factory=dict)
    """With several partners, the fills as they stood after each."""
    matched: Rows | None = None
    """In an exact vertical job, Bob's rows that some partner has."""
    model: Model | None = None

    @property
    def fills(self) -> Fills:
        return self.draws[0] if self.draws else {}


def finished(prepared: Prepared, fills: Values) -> Conformed:
    """Put the models' answers in Bob's labels, units and precision, and fit them to his table."""
    table, options = prepared.table, prepared.options
    warnings: list[str] = []
    if options.split is Split.HORIZONTAL:
        fills, warnings = translation.from_partner(table, fills)
    result = prepared.conform(fills if options.exact_rule else table.rounded(fills))
    return replace(result, warnings=warnings + result.warnings)


def about_empty_columns(report: dict[str, Any]) -> list[str]:
    columns = report["columns"].items()
    return [f"column {name!r} {STAYS_EMPTY}" for name, own in columns if own["strategy"] is None]
