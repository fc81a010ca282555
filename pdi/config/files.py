"""The files that a command reads and writes."""

from dataclasses import dataclass
from pathlib import Path

from pdi.config.definition import Topic, option
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.config.values import File, Files, Switch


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
    page: Path | None = option(
        None, "--page", File(), "Write diagnostics and a methods paragraph as HTML.", Topic.OUTPUT
    )
    flags: bool = option(
        False,
        "--flags",
        Switch(),
        "Mark the filled cells in columns NAME_filled and, after an exact vertical job, the rows "
        "that Alice has in row_matched.",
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
    save_model: Path | None = option(
        None, "--save-model", File(), "Keep all that was fitted and received.", Topic.OUTPUT
    )

    @property
    def notes(self) -> list[Path]:
        """The files that are written beside the tables."""
        return list(filter(None, (self.report, self.page, self.save_plan, self.save_model)))


@dataclass(frozen=True, kw_only=True)
class Saved:
    model: Path | None = option(
        None,
        "--model",
        File(),
        "Fill from a saved model. After a private job that needs no peer, and costs no budget.",
        Topic.FILLING,
    )


def settings_files(options: Options, reading: Reading, limits: Policy | None = None) -> list[Path]:
    """Return the other files that a job reads or keeps, which no output may replace."""
    paths = [options.plan_file, reading.schema.path if reading.schema else None]
    if limits:
        limits = limits.resolved(options.split)
        paths += [limits.file, limits.noise, limits.plan.path if limits.plan else None]
    return [path for path in paths if path]
