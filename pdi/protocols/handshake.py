"""Agreeing on the job, in one round trip and before any cryptography.

Bob sends his options, the predictors named by his radii, and his number of rows. Alice answers
with her number of rows, which of those predictors she holds, and the back end to use.
"""

from dataclasses import dataclass
from typing import Any

from pdi.backends import Backend
from pdi.engines import backends
from pdi.errors import InputError, PeerError
from pdi.method.plan import checked_radii
from pdi.net.channel import Channel
from pdi.options import Access, Options, Protocol, Radii
from pdi.tables.read import MOST_ROWS
from pdi.tables.table import Table

WIRE_VERSION = 1


@dataclass(frozen=True)
class Agreement:
    radii: Radii | None
    access: Access
    protocol: Protocol
    backend: Backend
    alice_rows: int
    bob_rows: int


def bob(channel: Channel, table: Table, options: Options) -> Agreement:
    # Both protocols touch every (gap, shared row) pair, and batch spends less on each.
    protocol = Protocol.BATCH if options.protocol is Protocol.AUTO else options.protocol
    offered = backends.available(options.backend)
    channel.send_json(
        _introduction(table)
        | {
            "radii": None if options.radii is None else dict(options.radii),
            "access": options.access,
            "protocol": protocol,
            "backends": offered,
        }
    )
    reply = channel.receive_json()
    alice_rows = _peer_rows(reply, table)
    if reply.get("backend") not in offered or not isinstance(reply.get("predictors"), list):
        raise PeerError("the peer's answer does not fit the job that was proposed")
    for name in options.radii or ():
        if not table.sheet.has(name) and name not in reply["predictors"]:
            raise InputError(f"neither party's file has a column {name!r}, which has a radius")
    backend = Backend(reply["backend"])
    return Agreement(options.radii, options.access, protocol, backend, alice_rows, table.rows)


def alice(channel: Channel, table: Table) -> Agreement:
    request = channel.receive_json()
    try:
        radii = None if request["radii"] is None else checked_radii(request["radii"].items())
        access, protocol = Access(request["access"]), Protocol(request["protocol"])
        offered = [Backend(name) for name in request["backends"]]
        possible = backends.available(offered[0] if len(offered) == 1 else Backend.AUTO)
        backend = next(name for name in offered if name in possible)
    except (AttributeError, KeyError, StopIteration, TypeError, ValueError) as error:
        raise PeerError("the peer proposed a job that this version cannot read") from error
    predictors = [name for name in radii or () if table.sheet.has(name)]
    channel.send_json(_introduction(table) | {"predictors": predictors, "backend": backend})
    return Agreement(radii, access, protocol, backend, table.rows, _peer_rows(request, table))


def _introduction(table: Table) -> dict[str, Any]:
    return {"version": WIRE_VERSION, "rows": table.rows, "by_id": table.ids is not None}


def _peer_rows(message: Any, table: Table) -> int:
    if not isinstance(message, dict) or message.get("version") != WIRE_VERSION:
        raise PeerError(f"the peer does not speak version {WIRE_VERSION} of the protocol")
    rows = message.get("rows")
    if not isinstance(rows, int) or not 0 < rows <= MOST_ROWS:
        raise PeerError("the peer announced an impossible number of rows")
    if message.get("by_id") != (table.ids is not None):
        raise InputError("only one of the parties was given --id")
    if table.ids is None and rows != table.rows:
        raise InputError(
            f"{table.sheet.source} has {table.rows:,} rows and the other file {rows:,}, so they "
            "cannot be matched by row order; name the ID column with --id"
        )
    return rows
