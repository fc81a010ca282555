"""`pdi run` and `pdi impute` for a directory of Parquet files, with or without a cluster."""

import contextlib
import functools
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pdi import cleanup
from pdi.cluster import bob, hosting, writing
from pdi.cluster.directory import open_directory
from pdi.cluster.pool import open_pool
from pdi.cluster.results import CheckpointFolder, Results
from pdi.errors import InputError
from pdi.job.driver import Journal, Partner
from pdi.job.model import save_model
from pdi.remote.blocks import Layout, ask_layout
from pdi.remote.client import AliceChannel
from pdi.remote.state import KeepingJournal
from pdi.reporting import job_page
from pdi.reporting.progress import Progress
from pdi.runner import outputs
from pdi.runner.process import say, warn
from pdi.runner.request import Request
from pdi.tables.write import write_atomically


def fill(request: Request, scheduler: str | None, *, resume: bool) -> None:
    options, output, reading, path = request.options, request.output, request.reading, request.bob
    if not (path and path.is_dir()):
        raise InputError(
            f"{path} is not a directory; with --scheduler, or with a directory as --alice, Bob's "
            "table must be a directory of Parquet files"
        )
    if output.long:
        raise InputError("--long writes one file, so for a directory leave it out")
    outs, folder = (
        outputs.check(output, options),
        Path(f"{Path(output.out or '').resolve()}.checkpoint"),
    )
    request.check(output.notes, warn, [*outs, folder])
    for out in outs:
        writing.check_destination(out, request.inputs)
    with contextlib.ExitStack() as stack:
        pool, bar = stack.enter_context(open_pool(scheduler)), stack.enter_context(Progress())
        scratch = stack.enter_context(cleanup.private_directory())
        directory = open_directory(pool, path, options.id_column, reading)
        names = filter((head := directory.head()).has, options.columns or head.names)
        outputs.flag_columns(output, head, names, matches=not options.private)
        partners, results, stored = request.remote(warn), Results(scratch), None
        for key in request.credentials.files if request.credentials else ():
            pool.require_visible(key, "each worker connects to Alice, and needs this file")
        for own in request.alices:
            hosted = hosting.hosted(pool, own, options.split, options.id_column, reading)
            alice = hosting.local_partner(
                *stack.enter_context(hosted), request.policy, request.link, warn
            )
            partners.append(stack.enter_context(alice))
        journal = KeepingJournal() if request.peers else Journal()
        if request.peers and outs and not request.dry_run:
            journal = stored = CheckpointFolder(folder, directory, options)
            stack.enter_context(stored.running(say, resume=resume, exact=not options.private))
        if not (layouts := stored and stored.layouts):
            keys, layouts = _inquire(partners)
            if stored and not options.private:
                stored.meet(keys, layouts)
                pool.require_visible(folder, writing.SHARED_OUTPUT)
        job = bob.Job(pool, directory, options, partners, layouts, scratch, bar)
        if request.dry_run:
            outputs.show_outlooks(output, job.preview())
            return
        results = stored.results if stored and not options.private else results
        result = job.run(results, journal, request.model)
        report, warnings, notes = result.report, result.warnings, outputs.notes(output, result)
        if output.save_model and result.model:
            save_model(result.model, output.save_model)
        if output.page:
            notes[output.page] = job_page.as_html(path.name, report, warnings, {}).encode()
        matches = "shared" in report["rows"]
        flagged = outputs.flag_columns(output, head, report["columns"], matches=matches)
        step = functools.partial(bar.advance, "writing files")
        with contextlib.ExitStack() as undoing:  # a table that stayed would block the next attempt
            for draw, out in enumerate(outs):
                fills = replace(results, draw=draw)
                warnings += writing.write(pool, directory, fills, out, flagged, step)
                undoing.callback(shutil.rmtree, out.resolve())
            write_atomically(notes)
            undoing.pop_all()
    warn(*dict.fromkeys(warnings))
    outputs.announce(output, result, outs)


def _inquire(partners: Sequence[Partner]) -> tuple[list[str], list[Layout]]:
    """Return for each the hash of her key if she has one, and how her table is cut."""
    keys, layouts = [], []
    for partner in partners:
        with partner.connect() as channel:
            layouts.append(ask_layout(channel))
            keys.append(channel.alice.key_hash if isinstance(channel, AliceChannel) else "")
    return keys, layouts
