"""`pdi run` and `pdi impute` for a directory of Parquet files, with or without a cluster."""

import contextlib
import functools
import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pdi import cleanup
from pdi.cluster import bob, writing
from pdi.cluster.directory import open_directory
from pdi.cluster.hosting import hosted
from pdi.cluster.pool import Pool, open_pool
from pdi.cluster.results import CheckpointFolder, Results
from pdi.config.files import Outputs
from pdi.errors import InputError
from pdi.job.driver import Journal, Partner
from pdi.job.model import save_model
from pdi.job.outcome import Outcome
from pdi.policy.service import Service
from pdi.remote.blocks import Layout, ask_layout
from pdi.remote.client import AliceChannel
from pdi.reporting import job_page
from pdi.reporting.progress import Progress
from pdi.runner import outputs
from pdi.runner.process import say, warn
from pdi.runner.request import Request
from pdi.tables.write import write_atomically


def fill(request: Request, scheduler: str | None, *, resume: bool) -> None:
    options, output, path = request.options, request.output, request.bob
    if output.long:
        raise InputError("--long writes one file, so for a directory leave it out")
    outs = outputs.check(output, options)
    folder = Path(f"{Path(output.out or '').resolve()}.checkpoint")
    request.check(output.notes, warn, [*outs, folder])
    if not (path and path.is_dir()):
        raise InputError(
            f"{path} is not a directory; with --scheduler, or with a directory as --alice, Bob's "
            "table must be a directory of Parquet files"
        )
    for out in outs:
        writing.check_destination(out, request.inputs)
    with contextlib.ExitStack() as stack:
        pool, bar = stack.enter_context(open_pool(scheduler)), stack.enter_context(Progress())
        scratch = stack.enter_context(cleanup.private_directory())
        directory = open_directory(pool, path, options.id_column, request.reading)
        head = directory.head()
        names = filter(head.has, options.columns or head.names)
        outputs.flag_columns(output, head, names, matches=not options.private)
        partners = _partners(request, pool, stack)
        stored = CheckpointFolder(folder, directory, options)
        if resumable := bool(request.peers and outs and not request.dry_run):
            stack.enter_context(stored.running(say, resume=resume, exact=not options.private))
        resumable &= not options.private
        if not (layouts := stored.layouts):
            keys, layouts = _inquire(partners)
            if resumable:
                stored.meet(keys, layouts)
                pool.require_visible(folder, writing.SHARED_OUTPUT)
        results = stored.results if resumable else Results(scratch)
        job = bob.Job(pool, directory, options, partners, layouts, scratch, bar)
        if request.dry_run:
            outputs.show_outlooks(output, job.preview())
            return
        result = job.run(results, stored if request.peers else Journal(), request.model)
        _write(job, results, result, output, outs)
    warn(*dict.fromkeys(result.warnings))
    outputs.announce(output, result, outs)


def _partners(request: Request, pool: Pool, stack: contextlib.ExitStack) -> list[Partner]:
    partners, split = request.remote(warn), request.options.split
    for key in request.credentials.files if request.credentials else ():
        pool.require_visible(key, "each worker connects to Alice, and needs this file")
    for path in request.alices:
        hosting = hosted(pool, path, split, request.options.id_column, request.reading)
        table, host = stack.enter_context(hosting)
        service = Service(request.policy, table, split)
        partners.append(stack.enter_context(host.as_partner(service, request.link, warn)))
    return partners


def _write(
    job: bob.Job, results: Results, result: Outcome, output: Outputs, outs: list[Path]
) -> None:
    """Write all the tables and notes, or none. Any warnings are added to the result's."""
    report, directory, notes = result.report, job.directory, outputs.notes(output, result)
    if output.save_model and result.model:
        save_model(result.model, output.save_model)
    if output.page:
        page = job_page.as_html(Path(directory.form.source).name, report, result.warnings, {})
        notes[output.page] = page.encode()
    matches = "shared" in report["rows"]
    flagged = outputs.flag_columns(output, directory.head(), report["columns"], matches=matches)
    step = functools.partial(job.watcher.advance, "writing files")
    with contextlib.ExitStack() as undoing:  # a table that stayed would block the next attempt
        for draw, out in enumerate(outs):
            fills = replace(results, draw=draw)
            result.warnings.extend(writing.write(job.pool, directory, fills, out, flagged, step))
            undoing.callback(shutil.rmtree, out.resolve())
        write_atomically(notes)
        undoing.pop_all()


def _inquire(partners: Sequence[Partner]) -> tuple[list[str], list[Layout]]:
    """Return for each the hash of her key if she has one, and how her table is cut."""
    keys, layouts = [], []
    for partner in partners:
        with partner.connect() as channel:
            layouts.append(ask_layout(channel))
            keys.append(channel.alice.key_hash if isinstance(channel, AliceChannel) else "")
    return keys, layouts
