"""The arguments and options that several commands have."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdi.config.definition import REPEATABLE, Form, Topic, option
from pdi.errors import InputError
from pdi.net.address import Address
from pdi.net.link import parse_link
from pdi.runner.process import warn

if TYPE_CHECKING:
    from pdi.remote.credentials import Credentials


def _chart(name: str) -> Path:
    if (path := Path(name)).suffix.lower() != ".svg":
        raise InputError(f"--chart draws SVG, so name the file {path.stem}.svg")
    return path


def _addresses(given: list[str]) -> list[str]:
    for text in given:
        Address.parse(text)
    return given


TableFile = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Your table: a file, or a directory of Parquet files.", readable=False
    ),
]

JSON = option(None, Topic.OUTPUT, "Write the figures as JSON.")
CHART = option(None, Topic.OUTPUT, "Draw the figures as SVG.", Form("FILE", _chart))
PEERS = option(
    (),
    Topic.CONNECTION,
    "Where Alice, or each partner, serves.",
    Form("HOST:PORT", _addresses, repeatable=True),
    flag="--peer",
)
SCHEDULER = option(
    None,
    Topic.COMPUTING,
    "Compute on this Dask cluster, as tcp://127.0.0.1:PORT or tls://HOST:PORT.",
    "ADDRESS",
)
NETWORK_HELP = (
    "Emulate lan (10 Gbps, 2 ms round trip), metro (1 Gbps, 15 ms), wan (100 Mbps, 100 ms), "
    "or a rate and round-trip time such as 50Mbps,40ms."
)
NETWORK = option(
    None, Topic.COMPUTING, NETWORK_HELP, Form("NAME|RATE,RTT", parse_link), flag="--network"
)


@dataclass(frozen=True, kw_only=True)
class TlsFlags:
    key: Path | None = option(None, Topic.CONNECTION, "Your private key, from `pdi keygen`.")
    cert: Path | None = option(None, Topic.CONNECTION, "Your certificate.")
    trust: tuple[Path, ...] = option(
        (),
        Topic.CONNECTION,
        "The peer's certificate; its authority's with --peer-name.",
        REPEATABLE,
    )
    peer_name: tuple[str, ...] = option(
        (), Topic.CONNECTION, "Accept only this name's certificate.", Form("NAME", repeatable=True)
    )

    def credentials(self) -> "Credentials":
        from pdi.remote.credentials import Credentials

        if not (self.key and self.cert and self.trust):
            raise InputError("a connection needs --key, --cert and --trust; see pdi keygen")
        credentials = Credentials(self.key, self.cert, self.trust, self.peer_name)
        warn(*credentials.warnings)
        return credentials
