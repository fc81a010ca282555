"""Which back ends this computer has."""

from pdi.config.backends import LISTED, Backend
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.installation import Installation
from pdi.errors import InputError


def installed() -> dict[Backend, Installation | None]:
    """Return the back ends that can run, each with its MP-SPDZ if it uses one."""
    found = {backend: _find(backend) for backend in LISTED}
    return {backend: where for backend, where in found.items() if where or not backend.machine}


def _find(backend: Backend) -> Installation | None:
    try:
        return installation.find(backend) if backend.machine else None
    except InputError:
        return None
