"""`pdi evaluate`."""

from pathlib import Path
from typing import Annotated

from pdi.cli.groups import Only, file_option, flag, switch, without
from pdi.cli.network_flag import NetworkOption, parse_network
from pdi.cli.tls_flags import TlsFlags
from pdi.config.choices import Pattern
from pdi.config.definition import Topic
from pdi.config.files import Inputs
from pdi.config.options import Options
from pdi.config.policy import LOCAL_LIMITS, Policy
from pdi.config.reading import Reading
from pdi.errors import InputError
from pdi.net.address import Address


def command(
    options: Annotated[Options, without(Options, "seed")],
    files: Inputs,
    reading: Reading,
    limits: Annotated[Policy, Only(LOCAL_LIMITS)],
    tls_flags: TlsFlags,
    peer: Annotated[
        list[str] | None,
        flag(
            "Where Alice serves, in place of --alice. Repeatable.",
            Topic.CONNECTION,
            metavar="HOST:PORT",
        ),
    ] = None,
    dry_run: Annotated[
        bool, switch("With --peer, only say what it would spend.", Topic.OUTPUT, "--dry-run")
    ] = False,
    pattern: Annotated[
        list[Pattern] | None,
        flag(
            "How to hide cells; each is one job. Repeatable. By default all three, and one with "
            "--peer.",
            Topic.FILLING,
        ),
    ] = None,
    share: Annotated[
        float, flag("The share of each column's known cells to hide.", Topic.FILLING, metavar="S")
    ] = 0.1,
    seed: Annotated[
        int, flag("Another seed hides other cells.", Topic.FILLING, metavar="N", min=0)
    ] = 0,
    report: Annotated[Path | None, file_option("Write the figures as JSON.")] = None,
    html: Annotated[Path | None, file_option("Write a page with plots.")] = None,
    network: NetworkOption = None,
) -> None:
    """Hide known cells, fill them with Alice, and set the error beside Bob's alone."""
    if not 0 < share < 1:
        raise InputError(f"--share takes a number between 0 and 1, such as 0.1, not {share:g}")
    if peer and (files.partners or limits.stated or not files.bob):
        raise InputError("--peer goes with --bob, and with neither --alice nor her limits")
    if dry_run and not peer:
        raise InputError("--dry-run needs --peer")
    for address in peer or ():
        Address.parse(address)
    link = parse_network(network)

    from pdi.runner import evaluation, remote

    wanted = evaluation.Evaluation(pattern or (), share, seed, report, html)
    if peer and files.bob:
        partners, keys = remote.partners_at(peer, tls_flags.credentials(), link), tls_flags.files
        evaluation.run_with_peers(
            wanted, files.bob, options, reading, partners, keys, dry_run=dry_run
        )
    else:
        evaluation.run_locally(wanted, files, options, reading, link, limits)
