"""The user's state directory, and what Bob keeps there of a private vertical job."""

import hashlib
import json
from pathlib import Path

import msgspec
import platformdirs

from pdi.config.choices import Split
from pdi.errors import InputError, reason
from pdi.evidence.interface import Receipts
from pdi.job.driver import Journal
from pdi.job.model import Model, save_model
from pdi.net.channel import Channel
from pdi.tables.write import write_atomically


def state_directory(*names: str) -> Path:
    """Return where records are kept by default: the same place from any working directory."""
    directory = platformdirs.user_state_path("pdi")
    try:
        directory.mkdir(0o700, parents=True, exist_ok=True)
        (directory := directory.joinpath(*names)).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot make {directory}: {reason(error)}; set XDG_STATE_HOME to a directory that "
            "you can write to"
        ) from error
    return directory


class KeepingJournal(Journal):
    """Keeps what Alice's budget paid for, so that no mishap makes Bob spend it again."""

    def receipts(self, channel: Channel) -> Receipts:
        folder = state_directory("receipts", _name(channel.peer_key.encode()))
        entries: dict[str, object] = {}
        for path in folder.glob("*.json"):
            try:
                entries |= msgspec.json.decode(path.read_bytes(), type=dict[str, object])
            except (OSError, msgspec.DecodeError) as error:
                raise InputError(f"cannot read {path}: {reason(error)}; delete it") from error
        stored = dict(entries)

        def save() -> None:
            """Each entry has a file of its own, since several jobs may run at once."""
            new = {key: own for key, own in entries.items() if stored.get(key) != own}
            write_atomically(
                {
                    folder / f"{_name(key.encode())}.json": json.dumps({key: own}).encode()
                    for key, own in new.items()
                }
            )

        return Receipts(entries, save)

    def keep(self, model: Model) -> None:
        if model.split is Split.VERTICAL:
            evidence = msgspec.json.encode([own.evidence for own in model.partners.values()])
            self.kept = state_directory("models") / f"{_name(evidence)}.json"
            save_model(model, self.kept)


def _name(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
