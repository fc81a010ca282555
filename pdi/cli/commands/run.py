"""`pdi run`, from files to files."""

from pathlib import Path
from typing import Annotated

import typer

from pdi.cli.flags import Offer
from pdi.cli.shared import (
    NETWORK,
    SCHEDULER,
)
from pdi.config.definition import Topic, option
from pdi.config.files import Inputs, Outputs, Saved
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.link import Link


def command(
    options: Annotated[Options, Offer(required=())],
    files: Inputs,
    saved: Saved,
    output: Outputs,
    reading: Reading,
    limits: Annotated[Policy, Offer(LOCAL_LIMITS)],
    link: Link | None = NETWORK,
    keep_handoff: Path | None = option(
        None,
        Topic.OUTPUT,
        "Leave MP-SPDZ's programs and both parties' inputs there. They reveal the data.",
        "DIR",
    ),
    scheduler: str | None = SCHEDULER,
) -> None:
    """Run both parties here, as two processes. With no files, fill a synthetic cohort."""
    if files.paths and not (files.bob and (output.out or output.save_model)):
        raise InputError("give --bob and --out, with --alice or without; or none, for an example")
    alone = files.bob and not files.partners
    if not (alone or saved.model or "split" in options.stated):
        raise InputError("give --split vertical or --split horizontal")
    in_directories = any(path.is_dir() for path in files.paths)
    if (scheduler or in_directories or alone) and (keep_handoff or not files.bob):
        wrong = "--keep-handoff" if keep_handoff else "the built-in cohort"
        raise InputError(f"{wrong} needs two tables, each in one file, and no --scheduler")
    if alone and limits.stated:
        raise InputError("Alice's limits need an Alice, so give --alice")
    if saved.model and not files.bob:
        raise InputError("--model fills a table of yours, so give --bob")

    from pdi.runner.bob import fill
    from pdi.runner.request import Request

    request = Request(
        options, reading, link, files.bob, files.partners, limits, output, saved.model
    )
    if keep_handoff:
        from pdi.runner.handoff import keeping

        request = keeping(request, keep_handoff)
    fill(request, scheduler)
    if request.handoff:
        typer.echo(f"\n{request.handoff.instructions()}")
