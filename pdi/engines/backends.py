"""Choosing an engine."""

from pdi.backends import Backend
from pdi.crypto.session import Session
from pdi.engines.embedded.gmw import EmbeddedEngine
from pdi.engines.engine import Engine
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.machine import Semi2kEngine
from pdi.errors import InputError


def available(wanted: Backend) -> list[Backend]:
    """Return the back ends that this party could use for `wanted`, the preferred one first."""
    if wanted is Backend.AUTO:
        return [Backend.SEMI2K, Backend.EMBEDDED] if installation.find() else [Backend.EMBEDDED]
    if wanted is Backend.SEMI2K:
        _required_installation()
    return [wanted]


def start(backend: Backend, session: Session) -> Engine:
    if backend is Backend.EMBEDDED:
        return EmbeddedEngine(session)
    return Semi2kEngine(_required_installation(), session.channel, session.party)


def _required_installation() -> installation.Installation:
    found = installation.find()
    if found is None:
        raise InputError(f"--backend semi2k needs MP-SPDZ: {installation.HOW_TO_POINT}")
    return found
