"""The table of engines on which the circuits can run. Importing this loads nothing heavy."""

import re
from enum import Enum, StrEnum
from typing import Any, Self

from pdi.config.values import Value
from pdi.errors import InputError


class Gates(Enum):
    """How a back end evaluates binary gates, of which the circuits consist."""

    SHARED = "XOR shares, triples from OT"
    AUTHENTICATED = "XOR shares with MACs (Tinier)"
    GARBLED = "garbled, by half gates"


class Backend(StrEnum):
    """One row per back end. An MP-SPDZ one is named after its machine, NAME-party.x."""

    domain: str
    security: str
    gates: Gates
    caveat: str

    def __new__(
        cls,
        name: str,
        domain: str = "",
        security: str = "",
        gates: Gates = Gates.SHARED,
        caveat: str = "",
    ) -> Self:
        row = str.__new__(cls, name)
        row._value_ = name
        row.domain, row.security, row.gates, row.caveat = domain, security, gates, caveat
        return row

    AUTO = "auto"
    EMBEDDED = "embedded", "binary", "semi-honest", Gates.SHARED
    SEMI2K = "semi2k", "mod 2^64", "semi-honest", Gates.SHARED
    SEMI = "semi", "mod prime", "semi-honest", Gates.SHARED
    SEMI_BIN = "semi-bin", "binary", "semi-honest", Gates.SHARED
    YAO = "yao", "binary", "semi-honest", Gates.GARBLED
    HEMI = (
        *("hemi", "mod prime", "semi-honest", Gates.SHARED),
        "its homomorphic encryption serves only arithmetic, so these binary circuits run on OT",
    )
    SPDZ2K = (
        *("spdz2k", "mod 2^64", "malicious", Gates.AUTHENTICATED),
        "the job as a whole stays semi-honest, because the protocols around the circuits are",
    )

    @property
    def machine(self) -> str | None:
        """The name of MP-SPDZ's virtual machine."""
        return None if self in (Backend.AUTO, Backend.EMBEDDED) else f"{self}-party.x"

    @property
    def description(self) -> str:
        engine = f"MP-SPDZ's {self.machine}" if self.machine else "pdi's own two-party engine"
        return f"{engine}; {self.caveat}" if self.caveat else engine


LISTED = tuple(backend for backend in Backend if backend is not Backend.AUTO)

# Families of MP-SPDZ's protocols, by the names of their machines and of their scripts.
_UNFIT = {
    r"dealer(-.+)?": "a dealer, a third party whom both would have to trust",
    r"rep4(-.+)?": "four parties, most of them honest",
    r"(.+-)?(rep|replicated|shamir|ccd)(-.+)?|ring|brain|atlas|astra|trio": (
        "three or more parties, most of them honest"
    ),
}


def named(name: str) -> Backend:
    """Return the back end that a user asked for, or say why there is none."""
    try:
        return Backend(name)
    except ValueError:
        choices = ", ".join(Backend)
    for family, need in _UNFIT.items():
        if re.fullmatch(family, name.removesuffix("-party.x")):
            raise InputError(
                f"the protocol {name} needs {need}, and a job has only Alice and Bob; "
                f"--backend takes {choices}"
            )
    raise InputError(f"--backend takes {choices}, not {name!r}")


BACKEND_HELP = f"{', '.join(Backend)}. auto is semi2k where MP-SPDZ is installed, else embedded."


class BackendValue(Value):
    metavar = "NAME"

    def from_python(self, name: str, given: Any) -> Backend:
        return named(str(given))
