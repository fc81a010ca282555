"""The options that describe a job."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import typer

from pdi.backends import Backend
from pdi.cli.groups import file_option
from pdi.errors import InputError
from pdi.options import Access, Options, Protocol, Search, Split, Strategy

SplitOption = Annotated[
    Split,
    typer.Option(help="vertical: other columns of the same records. horizontal: other records."),
]
IdOption = Annotated[
    str | None,
    typer.Option("--id", metavar="COLUMN", help="Match records by it, and not by row order."),
]


@dataclass(frozen=True, kw_only=True)
class JobFlags:
    split: SplitOption
    id_column: IdOption = None
    column: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Fill only this column. Repeatable.")
    ] = None
    radius: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=R",
            help="Use the paper's rule with this predictor; NAME=equal for a category. Repeatable.",
        ),
    ] = None
    plan: Annotated[Path | None, file_option("Use a saved plan.")] = None
    strategy: Annotated[
        Strategy | None, typer.Option(help="By default, mean for numbers and mode for categories.")
    ] = None
    access: Annotated[
        Access, typer.Option(help="plain is cheaper, but discloses each gap's neighbours.")
    ] = Access.BLIND
    protocol: Annotated[
        Protocol, typer.Option(help="The answers are the same; auto takes the cheaper.")
    ] = Protocol.AUTO
    search: Annotated[
        Search, typer.Option(help="How to find a plan; paper is the paper's search for radii.")
    ] = Search.MODEL
    hide_query: Annotated[
        bool, typer.Option("--hide-query", help="Hide from Alice which cells are gaps.")
    ] = False
    min_neighbours: Annotated[
        int, typer.Option(metavar="K", help="Release nothing that rests on fewer donors.")
    ] = 0
    workers: Annotated[
        int, typer.Option(metavar="N", help="Run so many batches side by side, at each party.")
    ] = 1

    def options(self, backend: Backend, draws: int = 1) -> Options:
        if self.radius and self.plan:
            raise InputError("give --radius or --plan, not both")

        from pdi.method.plan import parse_radii, read_plan
        from pdi.tables.read import tidy

        return Options(
            split=self.split,
            id_column=None if self.id_column is None else tidy(self.id_column),
            columns=tuple(map(tidy, self.column or ())),
            radii=parse_radii(self.radius) if self.radius else None,
            plan=read_plan(self.plan) if self.plan else None,
            search=self.search,
            draws=draws,
            hide_query=self.hide_query,
            min_neighbours=self.min_neighbours,
            workers=self.workers,
            strategy=self.strategy,
            access=self.access,
            protocol=self.protocol,
            backend=backend,
        )


@dataclass(frozen=True, kw_only=True)
class PairFlags:
    """Both parties' files, for the commands that run both here."""

    alice: Annotated[Path | None, file_option("Alice's table.")] = None
    bob: Annotated[Path | None, file_option("Bob's table, which has the gaps.")] = None


@dataclass(frozen=True, kw_only=True)
class OutputFlags:
    out: Annotated[Path | None, file_option("Where to write Bob's table, filled.")] = None
    report: Annotated[Path | None, file_option("Write costs and disclosures as JSON.")] = None
    flags: Annotated[
        bool, typer.Option("--flags", help="Add a column NAME_filled that marks the filled cells.")
    ] = False
    draws: Annotated[
        int,
        typer.Option(metavar="M", min=1, help="Write M sampled tables, numbered as in out.1.csv."),
    ] = 1
    save_plan: Annotated[Path | None, file_option("Also write the plan that was used.")] = None
