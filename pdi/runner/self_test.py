"""`pdi backends --check`: trying each installed back end on a tiny circuit."""

from collections.abc import Callable

import numpy as np

from pdi.config.backends import Backend, Domain
from pdi.engines import inventory
from pdi.errors import EngineError, PdiError
from pdi.protocols import programs

_BITS = 3
_NUMBERS = np.array([[-4], [-1], [0], [3]])
_ALICES_SHARES = np.array([[1], [6], [7], [2]])


def check(backend: Backend, domain: Domain) -> None:
    """Compute the signs of four shared numbers, and raise an error unless they are right."""
    alice = np.hstack((_ALICES_SHARES, np.zeros_like(_NUMBERS))).astype(np.uint64), [_BITS, 1]
    bob = (_NUMBERS - _ALICES_SHARES).astype(np.uint64), [_BITS]
    signs = inventory.run_both(backend, domain, programs.locate(_BITS), alice, bob)
    if not np.array_equal(signs, _NUMBERS >= 0):
        raise EngineError(f"{backend} gave a wrong result")


def check_all(show: Callable[[str], None]) -> None:
    failed = []
    for backend in inventory.installed():
        for domain in backend.domains:
            try:
                check(backend, domain)
                show(f"{backend}, {domain}: works")
            except PdiError as error:
                show(f"{backend}, {domain}: FAILS: {error}")
                failed.append(backend)
    if failed:
        raise EngineError(f"these back ends do not work: {', '.join(dict.fromkeys(failed))}")
