"""The back ends that can evaluate the circuits, and their domains.

Importing this module loads nothing heavy.
"""

from dataclasses import dataclass
from enum import Enum, StrEnum
from typing import Self

from pdi.config.definition import Form
from pdi.errors import InputError


class Domain(StrEnum):
    """What a circuit computes on: single bits, or integers modulo a large number."""

    BINARY = "binary"
    ARITHMETIC = "arithmetic"


class Gates(Enum):
    """How a back end evaluates binary gates."""

    SILENT = "XOR shares, triples from pdi's silent OT"
    SHARED = "XOR shares, triples from SoftSpokenOT"
    AUTHENTICATED = "XOR shares with MACs (Tinier)"
    GARBLED = "garbled, by half gates"


class Modulus(Enum):
    RING = "mod 2^64"
    PRIME = "mod a prime"


@dataclass(frozen=True)
class Arithmetic:
    """How a back end multiplies in the arithmetic domain."""

    modulus: Modulus
    triples: str
    """Where its multiplication triples come from."""
    homomorphic: bool = False
    """MP-SPDZ 0.4.2 chooses lattice parameters outside the Homomorphic Encryption Standard's table
    for 128 bits, and none of its options changes that; see docs/backends.md."""


class Backend(StrEnum):
    """One row per back end. One of MP-SPDZ's is named after its virtual machine, NAME-party.x."""

    gates: Gates
    arithmetic: Arithmetic | None

    def __new__(
        cls, name: str, gates: Gates = Gates.SILENT, arithmetic: Arithmetic | None = None
    ) -> Self:
        row = str.__new__(cls, name)
        row._value_, row.gates, row.arithmetic = name, gates, arithmetic
        return row

    AUTO = "auto"
    EMBEDDED = "embedded", Gates.SILENT
    SEMI2K = "semi2k", Gates.SILENT, Arithmetic(Modulus.RING, "OT")
    SEMI = "semi", Gates.SHARED, Arithmetic(Modulus.PRIME, "OT")
    SEMI_BIN = "semi-bin", Gates.SHARED
    YAO = "yao", Gates.GARBLED
    HEMI = "hemi", Gates.SHARED, Arithmetic(Modulus.PRIME, "BGV, a key each", homomorphic=True)
    TEMI = "temi", Gates.SHARED, Arithmetic(Modulus.PRIME, "BGV, a joint key", homomorphic=True)
    SPDZ2K = "spdz2k", Gates.AUTHENTICATED, Arithmetic(Modulus.RING, "OT, with MACs")
    MASCOT = "mascot", Gates.AUTHENTICATED, Arithmetic(Modulus.PRIME, "OT, with MACs")

    @property
    def machine(self) -> str | None:
        """The file name of MP-SPDZ's virtual machine."""
        return None if self in (Backend.AUTO, Backend.EMBEDDED) else f"{self}-party.x"

    @property
    def malicious(self) -> bool:
        """Whether it catches a party that cheats inside a circuit."""
        return self.gates is Gates.AUTHENTICATED

    @property
    def domains(self) -> tuple[Domain, ...]:
        return tuple(Domain) if self.arithmetic or self is Backend.AUTO else (Domain.BINARY,)

    def only_for_measurement(self, domain: Domain) -> bool:
        """Whether it is too weak in this domain for a job between two computers."""
        return bool(domain is Domain.ARITHMETIC and self.arithmetic and self.arithmetic.homomorphic)

    @property
    def caveat(self) -> str:
        if self.malicious:
            return (
                "the job as a whole stays semi-honest, because the protocols around the circuits "
                "are"
            )
        if self.only_for_measurement(Domain.ARITHMETIC):
            return (
                "it encrypts only in the arithmetic domain, with parameters below 128-bit "
                "security, so that domain is for measurement on one computer"
            )
        return ""

    @property
    def description(self) -> str:
        engine = f"MP-SPDZ's {self.machine}" if self.machine else "pdi's own two-party engine"
        return f"{engine}; {self.caveat}" if self.caveat else engine


LISTED = tuple(backend for backend in Backend if backend is not Backend.AUTO)


def named(name: str) -> Backend:
    """Return the back end that a user asked for, or say why there is none."""
    if name not in list(Backend):
        raise InputError(
            f"--backend takes {', '.join(Backend)}, not {name!r}; a job has only Alice and Bob, so "
            "MP-SPDZ's protocols that need a dealer, or three or more parties, do not fit"
        )
    return Backend(name)


BACKEND = Form("NAME", named, ", ".join(Backend))


def check_domain(backend: Backend, domain: Domain) -> None:
    if domain not in backend.domains:
        able = ", ".join(other for other in LISTED if domain in other.domains)
        raise InputError(
            f"the back end {backend} evaluates only binary circuits; --domain {domain} needs one "
            f"of {able}"
        )
