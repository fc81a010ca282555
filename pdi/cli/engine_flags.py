"""The options that choose an engine and an emulated network."""

from typing import Annotated

import typer

from pdi.backends import Backend, named
from pdi.net.link import Link, parse_link

NETWORK_HELP = (
    "Emulate lan (10 Gbps, 2 ms round trip), metro (1 Gbps, 15 ms), wan (100 Mbps, 100 ms), "
    "or a rate and round-trip time such as 50Mbps,40ms."
)
BackendOption = Annotated[
    str,
    typer.Option(
        metavar="NAME",
        help=f"{', '.join(Backend)}. auto is semi2k where MP-SPDZ is installed, else embedded.",
    ),
]
NetworkOption = Annotated[str | None, typer.Option(metavar="NAME|RATE,RTT", help=NETWORK_HELP)]


def parse_backend(name: str) -> Backend:
    return named(name)


def parse_network(text: str | None) -> Link | None:
    return None if text is None else parse_link(text)
