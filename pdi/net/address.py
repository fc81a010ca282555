"""HOST:PORT, with an IPv6 address in brackets."""

import re
from typing import NamedTuple, Self

from pdi.errors import InputError

_FORM = re.compile(r"(?:\[([^\]\s]+)\]|([^:\[\]\s/]+)):([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        match = _FORM.fullmatch(text)
        if not match or int(match[3]) > 65535 or not _is_encodable(match[1] or match[2]):
            raise InputError(f"{text!r} is not HOST:PORT, such as 0.0.0.0:7300 or [::1]:7300")
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def _is_encodable(host: str) -> bool:
    try:
        return bool(host.encode("idna"))
    except UnicodeError:
        return False
