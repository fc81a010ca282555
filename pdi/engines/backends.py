"""Choosing a back end, and starting its engine."""

import contextlib
from collections.abc import Sequence

from pdi.config.backends import LISTED, Backend, Domain, check_domain
from pdi.crypto.session import Session
from pdi.engines.embedded.gmw import EmbeddedEngine
from pdi.engines.engine import Engine
from pdi.engines.mpspdz import installation, sandbox
from pdi.engines.mpspdz.engine import MpSpdzEngine
from pdi.engines.mpspdz.installation import Installation
from pdi.errors import InputError, RefusedError
from pdi.net.channel import Channel


def installed() -> dict[Backend, Installation | None]:
    """Return the back ends that can run, each with its MP-SPDZ if it uses one."""
    found: dict[Backend, Installation | None] = {}
    for backend in LISTED:
        with contextlib.suppress(InputError):
            found[backend] = installation.require(backend) if backend.machine else None
    return found


def available(wanted: Backend, domain: Domain = Domain.BINARY) -> list[Backend]:
    """Return the back ends that this party could use for `wanted`, the preferred one first.

    `auto` leaves MP-SPDZ out where strangers could reach its ports, unless the domain needs it.
    """
    check_domain(wanted, domain)
    if wanted is not Backend.AUTO:
        if wanted.machine:
            installation.require(wanted)
        return [wanted]
    if domain is Domain.ARITHMETIC:
        installation.require(Backend.SEMI2K, "--domain arithmetic")
        return [Backend.SEMI2K]
    if installation.find() and not sandbox.obstacle():
        return [Backend.SEMI2K, Backend.EMBEDDED]
    return [Backend.EMBEDDED]


def common(offered: Sequence[str], insisted: Backend, channel: Channel) -> Backend:
    """Return Alice's choice among the back ends that Bob offers."""
    hers = "has not installed it" if insisted in (Backend.AUTO, *offered) else f"serves {insisted}"
    for backend in (Backend(name) for name in offered if name in list(Backend)):
        if insisted not in (Backend.AUTO, backend):
            continue
        try:
            if backend not in available(insisted if len(offered) > 1 else backend):
                continue
        except InputError:
            if len(offered) > 1:  # a broken installation is no reason to take the next
                raise
            continue
        if insisted is backend or not (channel.remote and exposures(backend)):
            return backend
        hers = f"has no network namespace for it, so she would have to give --backend {backend}"
    raise RefusedError(
        f"the back ends differ: Bob offers {' or '.join(offered)[:200]}, and Alice {hers}"
    )


def check(backend: Backend, domain: Domain, channel: Channel) -> None:
    """Refuse a back end that lacks the domain, or that is too weak for a peer on another computer.

    The message holds nothing private.
    """
    check_domain(backend, domain)
    if backend.only_for_measurement(domain) and channel.remote:
        raise InputError(
            f"in the {domain} domain {backend} encrypts with parameters below 128-bit security, so "
            "it serves only for measurement on one computer, with pdi run or pdi compare"
        )


def exposures(wanted: Backend, domain: Domain = Domain.BINARY) -> list[str]:
    """Return a warning if a job might open a port that strangers can reach."""
    if not available(wanted, domain)[0].machine or not sandbox.obstacle():
        return []
    return [
        f"MP-SPDZ's virtual machines will listen on every interface, as {sandbox.obstacle()}; "
        "block all other incoming ports, or give --backend embedded"
    ]


def start(backend: Backend, session: Session, domain: Domain = Domain.BINARY) -> Engine:
    check(backend, domain, session.channel)
    if backend.machine is None:
        return EmbeddedEngine(session)
    return MpSpdzEngine(installation.require(backend), backend, session, domain)
