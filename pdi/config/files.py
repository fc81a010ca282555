"""The files that a command reads and writes."""

from dataclasses import dataclass
from pathlib import Path

from pdi.config.definition import Topic, option
from pdi.config.values import File, Files, Switch
from pdi.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """Both parties' tables, for the commands that run both here."""

    partners: tuple[Path, ...] = option(
        (), "--alice", Files(), "Alice's table. Repeat it for several partners.", Topic.TABLES
    )
    bob: Path | None = option(
        None, "--bob", File(), "Bob's table, which has the gaps.", Topic.TABLES
    )

    @property
    def alice(self) -> Path | None:
        """The first partner's table."""
        return self.partners[0] if self.partners else None

    @property
    def paths(self) -> tuple[Path, ...]:
        return (*self.partners, *filter(None, [self.bob]))


@dataclass(frozen=True, kw_only=True)
class Outputs:
    out: Path | None = option(
        None, "--out", File(), "Where to write Bob's table, filled.", Topic.OUTPUT
    )
    report: Path | None = option(
        None, "--report", File(), "Write costs and disclosures as JSON.", Topic.OUTPUT
    )
    flags: bool = option(
        False,
        "--flags",
        Switch(),
        "Add a column NAME_filled that marks the filled cells.",
        Topic.OUTPUT,
    )
    long: bool = option(
        False,
        "--long",
        Switch(),
        "Write all draws to one file, with .imp and .id, as R's mice::as.mids reads it.",
        Topic.OUTPUT,
    )
    save_plan: Path | None = option(
        None, "--save-plan", File(), "Also write the plan that was used.", Topic.OUTPUT
    )

    def check_partners(self, count: int) -> None:
        if self.save_plan and count > 1:
            raise InputError("a plan describes one partner's columns, so leave out --save-plan")
