"""The option that emulates a network."""

from typing import Annotated

from pdi.cli.groups import flag
from pdi.config.definition import Topic
from pdi.net.link import Link, parse_link

NETWORK_HELP = (
    "Emulate lan (10 Gbps, 2 ms round trip), metro (1 Gbps, 15 ms), wan (100 Mbps, 100 ms), "
    "or a rate and round-trip time such as 50Mbps,40ms."
)
NetworkOption = Annotated[str | None, flag(NETWORK_HELP, Topic.COMPUTING, metavar="NAME|RATE,RTT")]


def parse_network(text: str | None) -> Link | None:
    return None if text is None else parse_link(text)
