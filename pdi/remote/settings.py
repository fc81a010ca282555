"""The options of a connection and of Alice's server. Importing this loads nothing heavy."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from pdi.config.definition import REPEATABLE, Form, Positive, Topic, option
from pdi.errors import InputError
from pdi.net.address import Address

if TYPE_CHECKING:
    from pdi.remote.credentials import Credentials


@dataclass(frozen=True, kw_only=True)
class Keys:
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

    @property
    def key_files(self) -> list[Path]:
        return list(filter(None, (self.key, self.cert, *self.trust)))

    def credentials(self, warn: Callable[..., None]) -> "Credentials":
        from pdi.remote.credentials import Credentials

        if not (self.key and self.cert and self.trust):
            raise InputError("a connection needs --key, --cert and --trust; see pdi keygen")
        credentials = Credentials(self.key, self.cert, self.trust, self.peer_name)
        warn(*credentials.warnings)
        return credentials


@dataclass(frozen=True, kw_only=True)
class Serving:
    """Both records are by default in the user's state directory."""

    listen: Address = option(
        None,
        Topic.CONNECTION,
        "The one port; 0 takes a free one.",
        Form("HOST:PORT", Address.parse),
    )
    max_jobs: Positive = option(4, Topic.CONNECTION, "How many jobs may run at once.")
    once: bool = option(False, Topic.CONNECTION, "Stop after one job, and fail if that does.")
    audit_log: Path | None = option(
        None, Topic.LIMITS, "Where the server records who asked for what."
    )
    ledger: Path | None = option(
        None, Topic.LIMITS, "Where the server counts what each peer has used."
    )
