"""A party's key and certificate, and whom it trusts."""

import ssl
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm

from pdi.config.values import listed
from pdi.errors import InputError, PeerError, reason, trying_to
from pdi.remote.identity import Identity

_RENEWAL_NOTICE = timedelta(days=30)
_UNREADABLE = (ValueError, UnsupportedAlgorithm, x509.DuplicateExtension, x509.InvalidVersion)


class Credentials:
    """Reads and checks the PEM files at once.

    `trust` is one file or several. Without `peer_names`, they hold the peers' own certificates, and
    no other is accepted. With `peer_names`, they may also hold authorities' certificates, and the
    peer's must bear one of the names.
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
        self.own = _read_certificates(self.cert, authorities=True)[0]
        self._by_file = {
            path: _read_certificates(path, authorities=bool(self._peer_names))
            for path in self.trust
        }
        self.trusted = [identity for found in self._by_file.values() for identity in found]
        self.client_context = self._context(ssl.PROTOCOL_TLS_CLIENT)
        self.server_context = self._context(ssl.PROTOCOL_TLS_SERVER)
        self.server_context.num_tickets = 0  # every connection shows its certificate afresh

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Only the names of the files travel to a cluster's workers, and never the key itself."""
        key, cert, *trust = map(Path.absolute, (self.key, self.cert, *self.trust))
        return Credentials, (key, cert, trust, self._peer_names)

    def identify(self, connection: ssl.SSLSocket) -> Identity:
        """Return who is at the other end of a connection that TLS has verified."""
        try:
            peer = Identity.of(x509.load_der_x509_certificate(connection.getpeercert(True) or b""))
        except _UNREADABLE as error:
            raise PeerError("the peer's certificate is malformed") from error
        if self._peer_names and self._peer_names.isdisjoint(map(str.casefold, peer.names)):
            raise PeerError(f"the peer's certificate is for {peer.name!r}, not for --peer-name")
        if not self._peer_names and peer not in self.trusted:
            raise PeerError("the peer's certificate is not trusted: it is not among --trust")
        # A peer goes by the name for which it is trusted.
        names = sorted(peer.names, key=lambda name: name.casefold() not in self._peer_names)
        return replace(peer, names=tuple(names))

    @property
    def warnings(self) -> list[str]:
        warnings, now = [], datetime.now(UTC)
        if self.key.stat().st_mode & 0o007:
            warnings.append(f"every user can read {self.key}; run chmod 600 on it")
        for path, identities in ((self.cert, [self.own]), *self._by_file.items()):
            warnings += [
                f"the certificate of {identity.name!r} in {path} "
                f"{'expired' if identity.expires < now else 'expires'} on {identity.expires:%F}"
                for identity in identities
                if identity.expires < now + _RENEWAL_NOTICE
            ]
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
            with trying_to(f"use {path}"):
                context.load_verify_locations(path)
        return context


def _read_certificates(path: Path, *, authorities: bool) -> list[Identity]:
    """Return each certificate's holder. `authorities` says whether any may sign others."""
    try:
        certificates = x509.load_pem_x509_certificates(path.read_bytes())
        holders = [Identity.of(certificate) for certificate in certificates]
        signers = [Identity.of(certificate) for certificate in filter(_may_sign, certificates)]
    except OSError as error:
        raise InputError(f"cannot read {path}: {reason(error)}") from error
    except _UNREADABLE as error:
        raise InputError(f"{path} is not a certificate in PEM form") from error
    if signers and not authorities:
        raise InputError(
            f"{path} holds the certificate of an authority, {signers[0].name!r}, and so would "
            "admit everyone whom it has signed; name your peer with --peer-name, or trust only "
            "the peer's own certificate"
        )
    return holders


def _may_sign(certificate: x509.Certificate) -> bool:
    try:
        return certificate.extensions.get_extension_for_class(x509.BasicConstraints).value.ca
    except x509.ExtensionNotFound:  # OpenSSL lets an old-style root sign
        return certificate.issuer == certificate.subject
