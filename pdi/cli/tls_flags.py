"""The options that say who a party is and whom it trusts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from pdi.cli.groups import file_option
from pdi.cli.process import warn

if TYPE_CHECKING:
    from pdi.remote.credentials import Credentials


@dataclass(frozen=True, kw_only=True)
class TlsFlags:
    key: Annotated[Path, file_option("Your private key, from `pdi keygen`.")]
    cert: Annotated[Path, file_option("Your certificate.")]
    trust: Annotated[Path, file_option("The peer's certificate, or that of its authority.")]
    peer_name: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Accept only a certificate for this name. Repeatable."),
    ] = None

    @property
    def files(self) -> tuple[Path, ...]:
        return self.key, self.cert, self.trust

    def credentials(self) -> "Credentials":
        from pdi.remote.credentials import Credentials

        credentials = Credentials(self.key, self.cert, self.trust, self.peer_name or ())
        for warning in credentials.warnings:
            warn(warning)
        return credentials
