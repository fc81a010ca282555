"""A party's key and certificate, and whom it trusts."""

import ssl
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm

from pdi.config.values import listed
from pdi.errors import InputError, PeerError, reason
from pdi.remote.identity import Identity

_RENEWAL_NOTICE = timedelta(days=30)
_UNREADABLE = (ValueError, UnsupportedAlgorithm, x509.DuplicateExtension, x509.InvalidVersion)


class Credentials:
    """Reads and checks the PEM files at once.

    `trust` is one file or several, with peers' own certificates or certificate authorities'. If
    there are `peer_names`, the peer's certificate must also bear one of them.
    """

    def __init__(
        self,
        key: str | PathLike[str],
        cert: str | PathLike[str],
        trust: str | PathLike[str] | Iterable[str | PathLike[str]],
        peer_names: Iterable[str] = (),
    ) -> None:
        self.key, self.cert = Path(key), Path(cert)
        self.trust = [Path(path) for path in listed(trust)]
        self._peer_names = {name.casefold() for name in peer_names}
        self.own, _ = _read_certificates(self.cert)[0]
        self._by_file = {path: _read_certificates(path) for path in self.trust}
        trusted = [entry for entries in self._by_file.values() for entry in entries]
        self.trusted = [identity for identity, _ in trusted]
        self._authorities = [identity for identity, may_sign in trusted if may_sign]
        self.client_context = self._context(ssl.PROTOCOL_TLS_CLIENT)
        self.server_context = self._context(ssl.PROTOCOL_TLS_SERVER)
        self.server_context.num_tickets = 0  # every connection shows its certificate afresh

    def identify(self, connection: ssl.SSLSocket) -> Identity:
        """Return who is at the other end of a connection that TLS has verified."""
        try:
            peer = Identity.of(x509.load_der_x509_certificate(connection.getpeercert(True) or b""))
        except _UNREADABLE as error:
            raise PeerError("the peer's certificate is malformed") from error
        if self._peer_names and self._peer_names.isdisjoint(map(str.casefold, peer.names)):
            raise PeerError(f"the peer's certificate is for {peer.name!r}, not for --peer-name")
        return peer

    @property
    def warnings(self) -> list[str]:
        warnings, now = [], datetime.now(UTC)
        if self.key.stat().st_mode & 0o007:
            warnings.append(f"every user can read {self.key}; run chmod 600 on it")
        for path, entries in ((self.cert, [(self.own, False)]), *self._by_file.items()):
            warnings += [
                f"the certificate of {identity.name!r} in {path} "
                f"{'expired' if identity.expires < now else 'expires'} on {identity.expires:%F}"
                for identity, _ in entries
                if identity.expires < now + _RENEWAL_NOTICE
            ]
        if self._authorities and not self._peer_names:
            warnings.append(
                f"everyone with a certificate from {self._authorities[0].name!r} is trusted; "
                "name your peer with --peer-name"
            )
        return warnings

    def _context(self, side: int) -> ssl.SSLContext:
        def no_password() -> str:
            raise InputError(f"the key {self.key} has a passphrase; pdi needs it without one")

        context = ssl.SSLContext(side)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname = False  # `identify` checks names, in both directions
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # pin one that an authority signed
        try:
            context.load_cert_chain(self.cert, self.key, no_password)
        except ssl.SSLError as error:
            if error.reason and error.reason.endswith("TOO_SMALL"):
                raise InputError(f"the key of {self.cert} is too short to be safe") from error
            raise InputError(f"{self.key} is not the PEM private key of {self.cert}") from error
        except OSError as error:
            raise InputError(f"cannot read {self.key}: {reason(error)}") from error
        for path in self.trust:
            try:
                context.load_verify_locations(path)
            except OSError as error:
                raise InputError(f"cannot use {path}: {reason(error)}") from error
        return context


def _read_certificates(path: Path) -> list[tuple[Identity, bool]]:
    """Return each certificate's holder, and whether it may sign others."""
    try:
        certificates = x509.load_pem_x509_certificates(path.read_bytes())
        return [(Identity.of(certificate), _may_sign(certificate)) for certificate in certificates]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error
    except _UNREADABLE as error:
        raise InputError(f"{path} is not a certificate in PEM form") from error


def _may_sign(certificate: x509.Certificate) -> bool:
    try:
        return certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except x509.ExtensionNotFound:  # OpenSSL lets an old-style root sign
        return certificate.issuer == certificate.subject
