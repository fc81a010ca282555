"""`pdi backends --check`: trying each installed back end on a tiny circuit."""

from collections.abc import Callable

import numpy as np

from pdi.arrays import Array, Words
from pdi.config.backends import Backend, Domain
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.errors import EngineError, PdiError
from pdi.job.alice import in_thread
from pdi.net.channel import Channel
from pdi.protocols import programs

_BITS = 3
_NUMBERS = np.array([[-4], [-1], [0], [3]])
_ALICES_SHARES = np.array([[1], [6], [7], [2]])


def check(backend: Backend, domain: Domain) -> None:
    """Compute the signs of four shared numbers, and raise an error unless they are right."""

    def play(channel: Channel, party: int, fields: Array, *widths: int) -> Words:
        engine = backends.start(backend, Session(channel, party), domain)
        return engine.run(programs.locate(_BITS), fields.astype(np.uint64), widths)

    hers = np.hstack((_ALICES_SHARES, np.zeros_like(_NUMBERS)))
    with in_thread(lambda channel: play(channel, ALICE, hers, _BITS, 1)) as channel:
        signs = play(channel, BOB, _NUMBERS - _ALICES_SHARES, _BITS)
    if not np.array_equal(signs, _NUMBERS >= 0):
        raise EngineError(f"{backend} gave a wrong result")


def check_all(show: Callable[[str], None]) -> None:
    failed = []
    for backend in backends.installed():
        for domain in backend.domains:
            try:
                check(backend, domain)
                show(f"{backend}, {domain}: works")
            except PdiError as error:
                show(f"{backend}, {domain}: FAILS: {error}")
                failed.append(backend)
    if failed:
        raise EngineError(f"these back ends do not work: {', '.join(dict.fromkeys(failed))}")
