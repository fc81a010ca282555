"""`pdi run` and `pdi impute` for a directory of Parquet files, with or without a cluster."""

import contextlib
import functools
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import typer

from pdi import cleanup
from pdi.cluster import alice, bob, writing
from pdi.cluster.directory import open_directory
from pdi.cluster.pool import Pool, open_pool
from pdi.cluster.results import Results, checkpoint, identity_of
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.engines import backends
from pdi.errors import InputError
from pdi.net.link import Link
from pdi.privacy.guard import Guard
from pdi.remote.blocks import MAX_BLOCKS, Layout
from pdi.reporting import dry_run
from pdi.reporting.progress import Progress
from pdi.reporting.summary import summary
from pdi.runner import outputs
from pdi.runner.process import warn
from pdi.tables.sheet import Sheet
from pdi.tables.write import write_atomically

Met = tuple[bob.Partner, Layout, str | None]
"""The last is the hash of Alice's key. The Alice of `pdi run` has none, and so no checkpoint."""
Meeting = Callable[[Pool], AbstractContextManager[Met]]


def check_one_partner(partners: Sequence[object]) -> None:
    if len(partners) > 1:
        raise InputError("a directory, or a job with --scheduler, cannot have several partners")


def remote(peer: str, files: Sequence[Path], names: Sequence[str], link: Link | None) -> Meeting:
    """`files` are Bob's key, his certificate and those that he trusts."""
    key, cert, *trust = (path.absolute() for path in files)
    partner = bob.RemoteAlice(peer, key, cert, tuple(trust), tuple(names), link)

    @contextlib.contextmanager
    def meet(pool: Pool) -> Iterator[Met]:
        for path in files:
            pool.require_visible(path, "each worker connects to Alice, and needs this file")
        yield partner, *partner.inquire()

    return meet


def local(
    path: Path, options: Options, reading: Reading, link: Link | None, limits: Policy
) -> Meeting:
    @contextlib.contextmanager
    def meet(pool: Pool) -> Iterator[Met]:
        with alice.hosted(pool, path, options.split, options.id_column, reading) as (table, host):
            service = host.service(limits.for_local_job(), table, options.split)
            try:
                # One guard counts for all the blocks, as a server's ledger would.
                with pool.sharing(host.decisions(Guard(service))) as decisions:
                    yield alice.LocalAlice(decisions, link), Layout(host.blocks, MAX_BLOCKS), None
            finally:
                for warning in dict.fromkeys([*table.warnings, *service.warnings]):
                    if warning not in table.absent.values():
                        warn(warning)

    return meet


def impute(
    path: Path,
    options: Options,
    reading: Reading,
    output: Outputs,
    meeting: Meeting,
    scheduler: str | None,
    inputs: Sequence[Path],
    *,
    preview: bool = False,
    resume: bool = False,
) -> None:
    """`inputs` are the other files that the job reads."""
    options = options if output.out or preview else replace(options, draws=0)
    _check(path, options, output, inputs)
    with contextlib.ExitStack() as stack:
        pool, bar = stack.enter_context(open_pool(scheduler)), stack.enter_context(Progress())
        scratch = stack.enter_context(cleanup.private_directory())
        directory = open_directory(pool, path, options.id_column, reading)
        head = directory.head()
        _flag_columns(head, options.columns or head.names, output)
        partner, layout, peer = stack.enter_context(meeting(pool))
        job = bob.Job(pool, directory, options, partner, layout, scratch, bar)
        if preview:
            _write_notes(output, outlook := job.preview(), None)
            typer.echo(dry_run.as_text(outlook))
            return
        results = Results(scratch)
        if peer and output.out:
            folder = Path(f"{output.out.resolve()}.checkpoint")
            identity = identity_of(directory, options, f"{peer} {layout.blocks}")
            results = stack.enter_context(checkpoint(folder, identity, warn, resume=resume))
            pool.require_visible(folder, writing.SHARED_OUTPUT)
        result = job.impute(results)
        for warning in result.warnings:
            warn(warning)
        _write_notes(output, result.report, result.plan)
        if output.out:
            flagged = _flag_columns(head, result.report["columns"], output)
            blocks, files = result.report["blocks"], len(directory.files)
            step = functools.partial(bar.advance, "writing files", total=files)
            for warning in writing.write(
                pool, directory, results, blocks, output.out, flagged, step
            ):
                warn(warning)
    typer.echo(f"{summary(result.report, ())}\n\nWrote {output.out or output.save_plan}")


def _check(path: Path, options: Options, output: Outputs, inputs: Sequence[Path]) -> None:
    if not path.is_dir():
        raise InputError(
            f"{path} is not a directory; with --scheduler, or with a directory as --alice, Bob's "
            "table must be a directory of Parquet files"
        )
    if options.draws > 1 or output.long:
        raise InputError(
            "--draws and --long take a table in one file: a directory's blocks would each draw "
            "from a model of their own, and Rubin's rules would then misjudge the uncertainty"
        )
    outputs.check(replace(output, out=None), options, inputs)
    for warning in backends.exposures(options.backend, options.domain):
        warn(warning)
    tables = [path, *filter(Path.is_dir, inputs)]
    if output.out:
        writing.check_destination(output.out, tables)
    for note in filter(None, (output.report, output.save_plan)):
        for table in filter(None, (*tables, output.out)):
            if note.resolve().is_relative_to(table.resolve()):
                raise InputError(f"{note} cannot be in {table}, which holds only a table's files")


def _flag_columns(head: Sheet, names: Sequence[str], output: Outputs) -> dict[str, int]:
    flagged = {f"{n}_filled": head.names.index(n) for n in names if output.flags and head.has(n)}
    for name in filter(head.has, flagged):
        raise InputError(f"--flags would add {name!r}, which {head.source} already has")
    return flagged


def _write_notes(output: Outputs, report: object, plan: str | None) -> None:
    notes = ((output.report, json.dumps(report, indent=2) + "\n"), (output.save_plan, plan))
    write_atomically({path: text.encode() for path, text in notes if path and text})
