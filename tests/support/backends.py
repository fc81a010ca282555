"""The back ends as test parameters. One that is not installed is skipped, and counted."""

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


def in_domains(*pairs):
    """Parameters `backend` and `domain`."""
    return [
        pytest.param(
            backend,
            domain,
            marks=needs(backend) if backend.machine else (),
            id=f"{backend}-{domain}",
        )
        for backend, domain in pairs
    ]


EVERY_BACKEND_AND_DOMAIN = in_domains(*((b, domain) for b in LISTED for domain in b.domains))
needs_namespaces = pytest.mark.skipif(bool(sandbox.obstacle()), reason=str(sandbox.obstacle()))


def spy(function, note):
    """Wrap `function`, passing its result and positional arguments to `note`."""

    def wrapper(*arguments, **options):
        result = function(*arguments, **options)
        note(result, *arguments)
        return result

    return wrapper
