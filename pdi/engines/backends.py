"""Choosing an engine."""

from pdi.config.backends import Backend
from pdi.crypto.session import Session
from pdi.engines.embedded.gmw import EmbeddedEngine
from pdi.engines.engine import Engine
from pdi.engines.mpspdz import installation, sandbox
from pdi.engines.mpspdz.engine import MpSpdzEngine


def available(wanted: Backend) -> list[Backend]:
    """Return the back ends that this party could use for `wanted`, the preferred one first."""
    if wanted is Backend.AUTO:
        return [Backend.SEMI2K, Backend.EMBEDDED] if installation.find() else [Backend.EMBEDDED]
    if wanted.machine:
        installation.require(wanted)
    return [wanted]


def exposures(wanted: Backend) -> list[str]:
    """Return a warning if a job might open a port that strangers can reach."""
    if not any(backend.machine for backend in available(wanted)) or not sandbox.obstacle():
        return []
    return [
        f"MP-SPDZ's machines will listen on every interface, as {sandbox.obstacle()}; "
        "block all other incoming ports, or give --backend embedded"
    ]


def start(backend: Backend, session: Session) -> Engine:
    if backend.machine is None:
        return EmbeddedEngine(session)
    found = installation.require(backend)
    return MpSpdzEngine(found, backend.gates, session.channel, session.party)
