"""The options that say who a party is and whom it trusts."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from pdi.cli.groups import file_option, flag
from pdi.config.definition import Topic
from pdi.errors import InputError
from pdi.runner.process import warn

if TYPE_CHECKING:
    from pdi.remote.credentials import Credentials


@dataclass(frozen=True, kw_only=True)
class TlsFlags:
    key: Annotated[
        Path | None, file_option("Your private key, from `pdi keygen`.", Topic.CONNECTION)
    ] = None
    cert: Annotated[Path | None, file_option("Your certificate.", Topic.CONNECTION)] = None
    trust: Annotated[
        list[Path] | None,
        file_option(
            "The peer's certificate or, with --peer-name, its authority's. Repeatable.",
            Topic.CONNECTION,
        ),
    ] = None
    peer_name: Annotated[
        list[str] | None,
        flag(
            "Accept only a certificate for this name. Repeatable.", Topic.CONNECTION, metavar="NAME"
        ),
    ] = None

    @property
    def files(self) -> tuple[Path, ...]:
        """The key, the certificate, and then those that are trusted."""
        if not (self.key and self.cert and self.trust):
            raise InputError("a connection needs --key, --cert and --trust; see pdi keygen")
        return self.key, self.cert, *self.trust

    def credentials(self) -> "Credentials":
        from pdi.remote.credentials import Credentials

        key, cert, *trust = self.files
        credentials = Credentials(key, cert, trust, self.peer_name or ())
        for warning in credentials.warnings:
            warn(warning)
        return credentials
