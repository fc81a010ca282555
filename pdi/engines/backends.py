"""Choosing an engine."""

from pdi.backends import Backend
from pdi.crypto.session import Session
from pdi.engines.embedded.gmw import EmbeddedEngine
from pdi.engines.engine import Engine
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.engine import MpSpdzEngine


def available(wanted: Backend) -> list[Backend]:
    """Return the back ends that this party could use for `wanted`, the preferred one first."""
    if wanted is Backend.AUTO:
        return [Backend.SEMI2K, Backend.EMBEDDED] if installation.find() else [Backend.EMBEDDED]
    if wanted.machine:
        installation.require(wanted)
    return [wanted]


def start(backend: Backend, session: Session) -> Engine:
    if backend.machine is None:
        return EmbeddedEngine(session)
    found = installation.require(backend)
    return MpSpdzEngine(found, backend.gates, session.channel, session.party)
