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


def skip_without(*backends):
    absent = ", ".join(backend.machine for backend in backends if _absent(backend))
    return pytest.mark.skipif(bool(absent), reason=f"{absent} is not installed")


def needs(backend):
    return [pytest.mark.mpspdz, skip_without(backend)]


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
