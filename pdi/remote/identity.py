"""Making a key and its certificate, and reading who a certificate stands for."""

import contextlib
import hashlib
import os
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from pdi.errors import InputError, printable, trying_to

_LONGEST_NAME = 64  # X.509's limit
_CLOCK_SKEW = timedelta(days=1)


@dataclass(frozen=True)
class Identity:
    names: tuple[str, ...]
    """The common name, and then the DNS names and IP addresses."""
    fingerprint: str
    """SHA-256 of the certificate, written as `openssl x509 -fingerprint -sha256` does."""
    key_hash: str
    """SHA-256 of the public key, which outlives a renewal."""
    expires: datetime

    @classmethod
    def of(cls, certificate: x509.Certificate) -> Self:
        common = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
        names = [str(attribute.value) for attribute in common]
        with contextlib.suppress(x509.ExtensionNotFound):
            others = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            names += others.value.get_values_for_type(x509.DNSName)
            names += map(str, others.value.get_values_for_type(x509.IPAddress))
        key = certificate.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        return cls(
            tuple(map(printable, names)),
            certificate.fingerprint(hashes.SHA256()).hex(":").upper(),
            hashlib.sha256(key).hexdigest(),
            certificate.not_valid_after_utc,
        )

    @property
    def name(self) -> str:
        return self.names[0] if self.names else "(unnamed)"


def generate(stem: Path, days: int) -> Identity:
    """Write STEM.key and a self-signed STEM.crt: both or neither, and over no existing file."""
    name = stem.name
    if name in ("", "..") or not name.isprintable() or len(name.encode()) > _LONGEST_NAME:
        raise InputError(f"the name must be 1 to {_LONGEST_NAME} printable bytes, not {name!r}")
    key = ec.generate_private_key(ec.SECP256R1())
    certificate = _self_signed(key, name, days)
    secret = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    with contextlib.ExitStack() as undo:
        _create(Path(f"{stem}.key"), secret, 0o600, undo)
        _create(Path(f"{stem}.crt"), certificate.public_bytes(Encoding.PEM), 0o644, undo)
        undo.pop_all()
    return Identity.of(certificate)


def _self_signed(key: ec.EllipticCurvePrivateKey, name: str, days: int) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    now, public = datetime.now(UTC), key.public_key()
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + timedelta(days=days))
        # Whoever trusts this certificate trusts no other that its key might sign.
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        # These tell an old and a new certificate of one name apart in a file of trusted ones.
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def _create(path: Path, data: bytes, mode: int, undo: contextlib.ExitStack) -> None:
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and is never overwritten; choose another name")
    with trying_to(f"write {path}"), open(path, "xb", opener=partial(os.open, mode=mode)) as file:
        undo.callback(path.unlink)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
