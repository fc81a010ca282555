"""The options that choose an engine and an emulated network."""

from typing import Annotated

import typer

from pdi.backends import Backend
from pdi.errors import InputError
from pdi.net.link import PROFILES, Link

BackendOption = Annotated[
    str,
    typer.Option(metavar="NAME", help="auto is semi2k where MP-SPDZ is installed, else embedded."),
]
NetworkOption = Annotated[
    str | None,
    typer.Option(
        metavar="lan|metro|wan",
        help="Emulate 10 Gbps and 2 ms, 1 Gbps and 15 ms, or 100 Mbps and 100 ms.",
    ),
]


def parse_backend(name: str) -> Backend:
    try:
        return Backend(name)
    except ValueError:
        raise InputError(f"--backend takes {', '.join(Backend)}, not {name!r}") from None


def parse_network(text: str | None) -> Link | None:
    if text is not None and text not in PROFILES:
        raise InputError(f"--network takes {', '.join(PROFILES)}, not {text!r}")
    return None if text is None else PROFILES[text]
