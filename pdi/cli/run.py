"""`pdi run`, from files to files."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import typer

from pdi import api, cohort, leftovers
from pdi.cli.parties import Job, run_both
from pdi.cli.summary import summary
from pdi.errors import InputError
from pdi.options import Access, Network, Options
from pdi.protocols.disclosure import PLAIN_WARNING
from pdi.tables.write import check_destinations, render, write_atomically


@dataclass(frozen=True, kw_only=True)
class Files:
    alice: Path | None
    bob: Path | None
    plan: Path | None
    out: Path | None
    report: Path | None


def warn(message: str) -> None:
    typer.echo(f"pdi: warning: {message}", err=True)


def run(files: Files, options: Options, network: Network | None) -> None:
    if (files.alice or files.bob) and not (files.alice and files.bob and files.out):
        raise InputError("--alice, --bob and --out go together; give none for the built-in cohort")
    check_destinations(
        filter(None, (files.out, files.report)),
        inputs=filter(None, (files.alice, files.bob, files.plan)),
    )
    if options.access is Access.PLAIN:
        warn(PLAIN_WARNING)

    scores = []
    if files.alice and files.bob:
        table, result = run_both(Job(files.alice, files.bob, options, network), warn)
    else:
        options = replace(options, id_column=options.id_column or cohort.ID_COLUMN)
        with leftovers.private_directory() as directory:
            patients = cohort.write_cohort(directory)
            table, result = run_both(Job(patients.alice, patients.bob, options, network), warn)
        scores = cohort.scores(patients, table, result.fills, api.impute_alone(table, options))
        typer.echo("Synthetic cohort: Alice is a laboratory, and Bob a clinic with gaps.\n")

    for name, column in result.report["columns"].items():
        if column["strategy"] is None:
            warn(f"column {name!r} has no value to fill its gaps from, and stays empty")
    outputs = {}
    if files.report:
        outputs[files.report] = (json.dumps(result.report, indent=2) + "\n").encode()
    if files.out:
        outputs[files.out] = render(table.sheet, result.fills, compress=files.out.suffix == ".gz")
    write_atomically(outputs)
    typer.echo(summary(result.report, scores))
    if files.out:
        typer.echo(f"\nWrote {files.out}")
