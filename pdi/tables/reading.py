"""What a user can say about how a file is to be read. Importing this loads nothing heavy."""

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True, kw_only=True)
class Reading:
    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @staticmethod
    def from_json(text: str) -> "Reading":
        return Reading(**json.loads(text))
