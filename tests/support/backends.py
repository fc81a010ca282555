"""The back ends as test parameters. One whose machine is absent is skipped, and counted."""

import pytest

from pdi.config.backends import LISTED
from pdi.engines.mpspdz import installation, sandbox
from pdi.errors import InputError


def _absent(backend):
    try:
        return installation.find(backend) is None
    except InputError:
        return True


def needs(backend):
    skip = pytest.mark.skipif(_absent(backend), reason=f"{backend.machine} is not installed")
    return [pytest.mark.mpspdz, skip]


def machines(*backends):
    return [pytest.param(backend, marks=needs(backend)) for backend in backends]


MACHINES = machines(*(backend for backend in LISTED if backend.machine))
needs_namespaces = pytest.mark.skipif(bool(sandbox.obstacle()), reason=str(sandbox.obstacle()))


def spy(function, note):
    """Wrap `function`, passing its result and positional arguments to `note`."""

    def wrapper(*arguments, **options):
        result = function(*arguments, **options)
        note(result, *arguments)
        return result

    return wrapper
