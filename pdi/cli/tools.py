"""The commands that either party may need around a job."""

import importlib
import json
from pathlib import Path
from typing import Annotated

import typer
from msgspec import Meta

from pdi.cli.flags import Offer
from pdi.cli.shared import CHART, JSON
from pdi.config.definition import Topic, option
from pdi.config.files import settings_files
from pdi.config.options import Options, Workers
from pdi.config.reading import Reading
from pdi.runner.process import warn


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The table.", readable=False)],
    job: Annotated[Options, Offer(("id_column", "exclude"))],
    reading: Reading,
    save_schema: Path | None = option(
        None, Topic.OUTPUT, "Write the inferences to a file to edit and give to --schema."
    ),
    as_json: bool = option(False, Topic.OUTPUT, "Print JSON.", flag="--json"),
) -> None:
    """Show how a file is read, which blanks are gaps and what fills must obey. Nothing is sent."""
    from pdi.reporting.inspection import inspection
    from pdi.schema.description import description
    from pdi.schema.prepare import prepare
    from pdi.schema.saving import schema_text
    from pdi.tables.table import read_table
    from pdi.tables.write import check_destinations, write_atomically

    if save_schema:
        check_destinations([save_schema], inputs=[file, *settings_files(job, reading)])
    prepared = prepare(read_table(file, job.id_column, reading), job)
    facts = description(prepared)
    if save_schema:
        write_atomically({save_schema: schema_text(prepared.inference).encode()})
    typer.echo(json.dumps(facts, indent=2) if as_json else inspection(facts))
    warn(*facts["warnings"])
    if save_schema and not as_json:
        typer.echo(f"\nWrote {save_schema}")


def keygen(
    name: Annotated[str, typer.Argument(metavar="NAME", help="How the other party will know you.")],
    days: Annotated[int, Meta(ge=1, le=36500)] = option(
        730, Topic.CONNECTION, "How long the certificate is valid."
    ),
) -> None:
    """Write NAME.key and NAME.crt, and print the fingerprint to compare by phone."""
    from pdi.remote.identity import generate

    identity = generate(stem := Path(name), days)
    typer.echo(f"Wrote {stem}.key. Keep it secret, on this machine.")
    typer.echo(f"Wrote {stem}.crt, valid until {identity.expires:%F}. Send it to your peer.")
    typer.echo(f"SHA-256 fingerprint, to compare by phone:\n{identity.fingerprint}")


def backends(
    check: bool = option(False, Topic.COMPUTING, "Try each installed one on a tiny circuit."),
) -> None:
    """List the back ends that can evaluate the circuits, and which of them are installed."""
    from pdi.reporting.inventory import inventory
    from pdi.runner.self_test import check_all

    typer.echo(inventory())
    if check:
        typer.echo()
        check_all(typer.echo)


def compile(
    programs: Path | None = option(
        None, Topic.OUTPUT, "Also put the circuits there, as in MP-SPDZ's Programs.", "DIR"
    ),
) -> None:
    """Check the circuits, compile them with MP-SPDZ if it is installed, and warm the kernels."""
    from pdi.runner.warm_up import prepare

    prepare(programs)


_CASES = "default, default-tenfold, knn, tenfold, paper, generic, psi, ot or compile"


def bench(
    case: Annotated[
        list[str] | None, typer.Argument(metavar="[CASE]...", help=f"{_CASES}. By default, all.")
    ] = None,
    quick: bool = option(False, Topic.COMPUTING, "Shrink every table, to see that all works."),
    workers: Workers = option(1, Topic.COMPUTING, "For the cases that run whole commands."),
    spu: str | None = option(None, Topic.COMPUTING, "A Python with SecretFlow's spu.", "PYTHON"),
    goals: Path | None = option(None, Topic.OUTPUT, "Hold the figures against these goals."),
    json: Path | None = JSON,
    chart: Path | None = CHART,
) -> None:
    """Measure whole jobs on synthetic tables, beside other tools and the same work in the clear."""
    from pdi.engines.engine import IN_CHECKOUT

    # A wheel holds benchmarks/speed inside the package.
    bench = importlib.import_module(f"{'benchmarks' if IN_CHECKOUT else 'pdi'}.speed.command")
    bench.run(
        case or [], quick=quick, workers=workers, spu=spu, goals=goals, json=json, chart=chart
    )
