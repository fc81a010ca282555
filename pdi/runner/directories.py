"""`pdi run` and `pdi impute` for a directory of Parquet files, with or without a cluster."""

import contextlib
import shutil
from dataclasses import replace
from pathlib import Path

from pdi.cluster import bob, writing
from pdi.cluster.directory import Directory, open_directory
from pdi.cluster.hosting import hosted
from pdi.cluster.pool import Pool, open_pool
from pdi.cluster.results import CheckpointFolder, Results
from pdi.config.files import Outputs
from pdi.config.options import MAX_BLOCKS
from pdi.errors import InputError
from pdi.job.driver import Journal
from pdi.job.model import save_model
from pdi.job.outcome import Outcome
from pdi.policy.service import Service
from pdi.protocols import handshake, wire
from pdi.remote.blocks import Layout
from pdi.reporting import job_page
from pdi.reporting.progress import Progress
from pdi.runner import outputs
from pdi.runner.process import say, warn
from pdi.runner.request import Request
from pdi.tables.write import write_atomically

_ATTEMPTS = 3
"""How often a block is tried when its connection breaks, as when Alice loses a worker."""


def fill(request: Request) -> None:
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
        pool = stack.enter_context(open_pool(request.scheduler))
        pool.watcher, scratch = stack.enter_context(Progress()), stack.enter_context(pool.scratch())
        directory = open_directory(pool, path, options.id_column, request.reading)
        head = directory.head()
        names = filter(head.has, options.columns or head.names)
        outputs.flag_columns(output, head, names, matches=not options.private)
        partners, stored = request.remote(warn), CheckpointFolder(folder, directory, options)
        for key in request.key_files if request.peers else ():
            pool.require_visible(key, "each worker connects to Alice, and needs this file")
        if resumable := bool(request.peers and outs and not request.dry_run):
            stack.enter_context(stored.running(say, request.resume, options))
        resumable &= not options.private
        layouts, keys = stored.layouts, []
        for partner in () if layouts else partners:
            with partner.connect() as channel:
                handshake.send(channel, handshake.Inquiry())
                layouts.append(wire.receive(channel, Layout, "a layout"))
                keys.append(channel.peer_key)
        if resumable and keys:
            stored.meet(keys, layouts)
            pool.require_visible(folder, writing.SHARED_OUTPUT)
        for hers in request.alices:
            host = stack.enter_context(hosted(pool, hers, options, request.reading))
            service = Service(request.policy, host.table, options.split)
            started = host.as_partner(service, request.link, warn, private=options.private)
            partners.append(stack.enter_context(started))
            layouts.append(Layout(host.blocks, MAX_BLOCKS))
        blocks = bob.cut(pool, directory, options, layouts, scratch)
        results = stored.results if resumable else Results(scratch)
        partners = [replace(own, attempts=_ATTEMPTS) for own in partners]
        job = bob.Job(options, partners, layouts, len(blocks), results, request.model)
        if request.dry_run:
            outputs.show_outlooks(output, job.preview(blocks))
            return
        result = job.run(pool, blocks, stored if request.peers else Journal())
        _write(pool, directory, results, result, output, outs)
    warn(*dict.fromkeys(result.warnings))
    outputs.announce(output, result, outs)


def _write(
    pool: Pool,
    directory: Directory,
    results: Results,
    result: Outcome,
    output: Outputs,
    outs: list[Path],
) -> None:
    """Write all the tables and notes, or none. Any warnings are added to the result's."""
    report, notes = result.report, outputs.notes(output, result)
    if output.save_model and result.model:
        save_model(result.model, output.save_model)
    if output.page:
        page = job_page.as_html(Path(directory.form.source).name, report, result.warnings, {})
        notes[output.page] = page.encode()
    matches = "shared" in report["rows"]
    flagged = outputs.flag_columns(output, directory.head(), report["columns"], matches=matches)
    with contextlib.ExitStack() as undoing:  # a table that stayed would block the next attempt
        for draw, out in enumerate(outs):
            fills = replace(results, draw=draw)
            result.warnings.extend(writing.write(pool, directory, fills, out, flagged))
            undoing.callback(shutil.rmtree, out.resolve())
        write_atomically(notes)
        undoing.pop_all()
