"""Alice's side of one job of either kind, and an Alice who runs in a thread beside Bob."""

import contextlib
import threading
from collections.abc import Callable, Iterator, Mapping

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError, PeerError, RefusedError
from pdi.job import api, private
from pdi.net.channel import Channel, hang_up, loopback_pair
from pdi.net.link import Link
from pdi.policy.guard import Guard
from pdi.policy.service import Service
from pdi.protocols.handshake import Opening, Request, hear
from pdi.tables.table import Table

_GRACE_SECONDS = 10


def attend(channel: Channel, guard: Guard, opening: Opening | None = None) -> None:
    """Give Bob's `opening` if it has been received already."""
    opening, service = opening or hear(channel), guard.service
    if isinstance(opening, Request):
        api.serve(channel, service.whole, service.split, guard, opening)
    else:
        private.serve(channel, opening, guard)


def attend_locally(
    channel: Channel,
    table: Table,
    split: Split,
    policy: Policy,
    absent: Mapping[str, str],
    warnings: list[str],
) -> None:
    """Be an Alice whom Bob has started, and add her warnings to the list.

    An option for reading goes to both tables, and may name a column that only one has. `absent`
    are those that Bob lacks.
    """
    for name in sorted(table.absent.keys() & absent.keys()):
        raise InputError(f"{absent[name]}; nor has the other table")
    warnings += [own for own in table.warnings if own not in table.absent.values()]
    service = Service(policy, table, split)
    try:
        attend(channel, Guard(service))
    finally:
        warnings += service.warnings


@contextlib.contextmanager
def in_thread(serve: Callable[[Channel], object], link: Link | None = None) -> Iterator[Channel]:
    """Yield Bob's end of a connection to `serve`. He stays in the calling thread, where Ctrl-C and
    a notebook's interrupt arrive. A refusal reaches him as it would from a server."""
    near, far = loopback_pair()
    failures: list[Exception] = []

    def run() -> None:
        try:
            with Channel(far, link) as channel:
                serve(channel)
        except Exception as error:
            failures.append(error)

    thread = threading.Thread(target=run, name="alice", daemon=True)
    thread.start()
    try:
        try:
            with Channel(near, link) as channel:
                yield channel
        finally:
            hang_up(near)
            thread.join(_GRACE_SECONDS)
    except PeerError:
        if not failures or isinstance(failures[0], PeerError | RefusedError):
            raise
    if failures:  # the cause, and not Bob's lost connection
        raise failures[0]
