"""The files that a command reads and writes."""

from dataclasses import dataclass
from pathlib import Path

from pdi.config.definition import Topic, option
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading


@dataclass(frozen=True, kw_only=True)
class Outputs:
    out: Path | None = option(
        None, Topic.OUTPUT, "Where to write Bob's filled table; draws go to out.1.csv and so on."
    )
    report: Path | None = option(None, Topic.OUTPUT, "Write costs and disclosures as JSON.")
    page: Path | None = option(
        None, Topic.OUTPUT, "Write diagnostics and a methods paragraph as HTML."
    )
    flags: bool = option(
        False,
        Topic.OUTPUT,
        "Mark the filled cells in columns NAME_filled and, after an exact vertical job, the rows "
        "that Alice has in row_matched.",
    )
    long: bool = option(
        False, Topic.OUTPUT, "Write all draws to one file with .imp and .id, for R's mice::as.mids."
    )
    save_plan: Path | None = option(None, Topic.OUTPUT, "Also write the plan that was used.")
    save_model: Path | None = option(None, Topic.OUTPUT, "Keep all that was fitted and received.")

    @property
    def notes(self) -> list[Path]:
        """The files that are written beside the tables."""
        return list(filter(None, (self.report, self.page, self.save_plan, self.save_model)))


def settings_files(options: Options, reading: Reading, limits: Policy | None = None) -> list[Path]:
    """Return the other files that a job reads or keeps, which no output may replace."""
    paths = [own.path for own in (options.plan, reading.schema) if own]
    if limits:
        limits = limits.resolved(options.split)
        paths += [limits.file, limits.noise, limits.plan.path if limits.plan else None]
    return [path for path in paths if path]
