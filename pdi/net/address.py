"""HOST:PORT, with an IPv6 address in brackets."""

import contextlib
import re
from typing import NamedTuple, Self

from pdi.errors import InputError

_FORM = re.compile(r"(?:\[([^\]\s]+)\]|([^:\[\]\s/]+)):([0-9]{1,5})")


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        with contextlib.suppress(UnicodeError):
            match = _FORM.fullmatch(text)
            if match and int(match[3]) < 1 << 16 and (host := match[1] or match[2]).encode("idna"):
                return cls(host, int(match[3]))
        raise InputError(f"{text!r} is not HOST:PORT, such as 0.0.0.0:7300 or [::1]:7300")

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"
