"""`pdi run` and `pdi impute` for a directory of Parquet files, with or without a cluster."""

import contextlib
import functools
import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import typer

from pdi import cleanup
from pdi.cluster import alice, bob, writing
from pdi.cluster.directory import Directory, open_directory
from pdi.cluster.pool import Pool, open_pool
from pdi.cluster.results import MATCHED, Result, Results, checkpoint, peers_if_complete
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.engines import backends
from pdi.errors import InputError
from pdi.job.diagnosis import methods
from pdi.job.model import save_model
from pdi.net.link import Link
from pdi.policy.guard import Guard
from pdi.remote.blocks import MAX_BLOCKS, Layout
from pdi.remote.state import KeepingJournal
from pdi.reporting import job_page
from pdi.reporting.progress import Progress
from pdi.reporting.summary import summary
from pdi.runner import outputs
from pdi.runner.bob import Request
from pdi.runner.process import warn
from pdi.runner.remote import show_outlooks
from pdi.tables.sheet import Sheet
from pdi.tables.write import write_atomically

Meeting = Callable[[Pool], AbstractContextManager[bob.Met]]


def remote(peer: str, files: Sequence[Path], names: Sequence[str], link: Link | None) -> Meeting:
    """`files` are Bob's key, his certificate and those that he trusts."""
    key, cert, *trust = (path.absolute() for path in files)

    @contextlib.contextmanager
    def meet(pool: Pool) -> Iterator[bob.Met]:
        for path in files:
            pool.require_visible(path, "each worker connects to Alice, and needs this file")
        yield bob.RemoteAlice(peer, key, cert, tuple(trust), tuple(names), link).inquire()

    return meet


def local(
    path: Path, options: Options, reading: Reading, link: Link | None, limits: Policy
) -> Meeting:
    @contextlib.contextmanager
    def meet(pool: Pool) -> Iterator[bob.Met]:
        with alice.hosted(pool, path, options.split, options.id_column, reading) as (table, host):
            service = host.service(limits.for_local_job(exact=options.exact), table, options.split)
            guard = Guard(service)  # one counts for all the blocks, as a server's ledger would
            try:
                with pool.sharing(host.decisions(guard)) as decisions:
                    serve = functools.partial(alice.serve_block, decisions)
                    if limits.local_options(options).private:  # this stays in Bob's own process
                        serve = functools.partial(alice.serve_privately, guard)
                    layout = Layout(host.blocks, MAX_BLOCKS)
                    yield bob.Met(str(path), alice.LocalAlice(serve, link), layout)
            finally:
                for warning in dict.fromkeys([*table.warnings, *service.warnings]):
                    if warning not in table.absent.values():
                        warn(warning)

    return meet


def impute(
    request: Request,
    meetings: Sequence[Meeting],
    scheduler: str | None,
    *,
    preview: bool = False,
    resume: bool = False,
) -> None:
    options, output, outs = request.options, request.output, _checked(request)
    for warning in backends.exposures(options.backend, options.domain) if meetings else ():
        warn(warning)
    with contextlib.ExitStack() as stack:
        pool, bar = stack.enter_context(open_pool(scheduler)), stack.enter_context(Progress())
        scratch = stack.enter_context(cleanup.private_directory())
        directory = open_directory(pool, request.path, options.id_column, request.reading)
        _flag_columns(head := directory.head(), options.columns or head.names, request)
        folder = _checkpoint_of(output.out) if output.out and not options.private else None
        peers = peers_if_complete(folder, directory) if folder and resume and meetings else {}
        partners = [bob.Met(n, None, Layout(blocks, 1), key) for n, (key, blocks) in peers.items()]
        partners = partners or [stack.enter_context(meeting(pool)) for meeting in meetings]
        job = bob.Job(pool, directory, options, partners, scratch, bar)
        if preview:
            show_outlooks(job.preview(), output)
            return
        results, journal = Results(scratch), KeepingJournal()
        if peers := {p.name: (p.key_hash, p.layout.blocks) for p in partners if p.key_hash}:
            job = replace(job, journal=journal)
            if folder:
                kept = checkpoint(folder, directory, options, peers, warn, resume=resume)
                results = stack.enter_context(kept)
                pool.require_visible(folder, writing.SHARED_OUTPUT)
        result, model = job.impute(results, request.model)
        result.report["kept"] = journal.kept and str(journal.kept)
        if output.save_model:
            save_model(model, output.save_model)
        _write(request, pool, directory, results, result, outs, bar)
    written = outs or output.notes[-1:]
    typer.echo(summary(result.report, ()))
    typer.echo(f"\nWrote {written[0]}" + f" to {written[-1]}" * (len(written) > 1))


def _write(
    request: Request,
    pool: Pool,
    directory: Directory,
    results: Results,
    result: Result,
    outs: Sequence[Path],
    bar: Progress,
) -> None:
    output, report, warnings = request.output, result.report, list(result.warnings)
    report["methods"] = methods(report)  # with the counts of all blocks
    notes = (
        (output.report, json.dumps(report, indent=2) + "\n"),
        (output.save_plan, result.plan),
        (output.page, job_page.as_html(request.path.name, report, warnings, {})),
    )
    flagged = _flag_columns(directory.head(), report["columns"], request)
    if output.flags and "shared" in report["rows"]:
        flagged[outputs.MATCHED] = MATCHED
    step = functools.partial(bar.advance, "writing files", total=len(directory.files))
    with contextlib.ExitStack() as undoing:  # a table that stayed would block the next attempt
        for draw, out in enumerate(outs):
            own = replace(results, draw=draw)
            warnings += writing.write(pool, directory, own, report["blocks"], out, flagged, step)
            undoing.callback(shutil.rmtree, out.resolve())
        write_atomically({path: text.encode() for path, text in notes if path})
        undoing.pop_all()
    for warning in dict.fromkeys(warnings):
        warn(warning)


def _checked(request: Request) -> list[Path]:
    """Return the directories to write, one for each draw."""
    path, output, draws = request.path, request.output, request.options.draws
    if not path.is_dir():
        raise InputError(
            f"{path} is not a directory; with --scheduler, or with a directory as --alice, Bob's "
            "table must be a directory of Parquet files"
        )
    if output.long:
        raise InputError("--long writes one file, so for a directory leave it out")
    tables, outs = [path, *filter(Path.is_dir, request.inputs)], outputs.table_paths(output, draws)
    outputs.check_no_more_draws(output, draws)
    for out in outs:
        writing.check_destination(out, tables)
    for note in output.notes:
        for folder in (*outs, *map(_checkpoint_of, filter(None, [output.out]))):
            if note.resolve().is_relative_to(folder.resolve()):
                raise InputError(f"{note} cannot be in {folder}, which this job writes")
    return outs


def _checkpoint_of(out: Path) -> Path:
    return Path(f"{out.resolve()}.checkpoint")


def _flag_columns(head: Sheet, names: Sequence[str], request: Request) -> dict[str, int]:
    if not request.output.flags:
        return {}
    flagged = {f"{name}_filled": head.names.index(name) for name in names if head.has(name)}
    for name in filter(head.has, [*flagged, outputs.MATCHED]):
        raise InputError(f"--flags would add {name!r}, which {head.source} already has")
    return flagged
