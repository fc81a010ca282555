"""The options that say who a party is and whom it trusts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pdi.cli.groups import file_option, flag
from pdi.config.definition import Topic
from pdi.runner.process import warn

if TYPE_CHECKING:
    from pdi.remote.credentials import Credentials


@dataclass(frozen=True, kw_only=True)
class TlsFlags:
    key: Annotated[Path, file_option("Your private key, from `pdi keygen`.", Topic.CONNECTION)]
    cert: Annotated[Path, file_option("Your certificate.", Topic.CONNECTION)]
    trust: Annotated[
        list[Path],
        file_option(
            "The peer's certificate or, with --peer-name, its authority's. Repeatable.",
            Topic.CONNECTION,
        ),
    ]
    peer_name: Annotated[
        list[str] | None,
        flag(
            "Accept only a certificate for this name. Repeatable.", Topic.CONNECTION, metavar="NAME"
        ),
    ] = None

    @property
    def files(self) -> tuple[Path, ...]:
        return self.key, self.cert, *self.trust

    def credentials(self) -> "Credentials":
        from pdi.remote.credentials import Credentials

        credentials = Credentials(self.key, self.cert, self.trust, self.peer_name or ())
        for warning in credentials.warnings:
            warn(warning)
        return credentials
