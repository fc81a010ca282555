"""Which back ends this computer has, and whether they work."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pdi.arrays import Words
from pdi.config.backends import LISTED, Backend, Domain
from pdi.crypto.session import ALICE, BOB, Session
from pdi.engines import backends
from pdi.engines.engine import Program
from pdi.engines.mpspdz import installation
from pdi.engines.mpspdz.installation import Installation
from pdi.errors import InputError, PeerError
from pdi.net.channel import Channel, loopback_pair

Inputs = tuple[Words, list[int]]


def installed() -> dict[Backend, Installation | None]:
    """Return the back ends that can run, each with its MP-SPDZ if it uses one."""
    found = {backend: _find(backend) for backend in LISTED}
    return {backend: where for backend, where in found.items() if where or not backend.machine}


def run_both(
    backend: Backend, domain: Domain, program: Program, alice: Inputs, bob: Inputs
) -> Words:
    """Run one program with both parties in this process, and return Bob's output."""
    ends = loopback_pair()

    def play(party: int, inputs: Inputs) -> Words:
        with Channel(ends[party]) as channel:
            return backends.start(backend, Session(channel, party), domain).run(program, *inputs)

    with ThreadPoolExecutor(2) as threads:
        outcomes = threads.submit(play, ALICE, alice), threads.submit(play, BOB, bob)
    if errors := [error for outcome in outcomes if (error := outcome.exception())]:
        raise min(errors, key=lambda error: isinstance(error, PeerError))  # the cause comes first
    return np.asarray(outcomes[BOB].result())


def _find(backend: Backend) -> Installation | None:
    try:
        return installation.find(backend) if backend.machine else None
    except InputError:
        return None
