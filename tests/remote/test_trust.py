"""Keys, certificates, and who gets through the door."""

import contextlib
import hashlib
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from support.sites import FILLED, LONG, Sites, patient

from pdi.errors import InputError, PeerError
from pdi.net import tls
from pdi.net.link import Link
from pdi.remote import audit, identity, listener
from pdi.remote.credentials import Credentials

PEM, PKCS8 = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8


@pytest.fixture
def sites(tmp_path):
    return Sites(tmp_path)


def issue(sites, name, *, by=None, days=(-1, 100), authority=False):
    """Write NAME.key and NAME.crt, signed by `by` or by itself."""
    key = signer = ec.generate_private_key(ec.SECP256R1())
    if by:
        signer = serialization.load_pem_private_key((sites.path / f"{by}.key").read_bytes(), None)
    issuer, subject = (x509.Name.from_rfc4514_string(f"CN={who}") for who in (by or name, name))
    period = (datetime.now(UTC) + timedelta(days=day) for day in days)
    certificate = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), 1, *period)
        .add_extension(x509.BasicConstraints(authority, None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(f"{name}.example")]), False)
        .sign(signer, hashes.SHA256())
    )
    (sites.path / f"{name}.crt").write_bytes(certificate.public_bytes(PEM))
    (sites.path / f"{name}.key").touch(0o600)
    secret = key.private_bytes(PEM, PKCS8, serialization.NoEncryption())
    (sites.path / f"{name}.key").write_bytes(secret)


def is_let_in(sites, credentials=None):
    with sites.connect(credentials):
        return sites.await_line("connected from")


def turned_away(sites, credentials=None, **settings):
    """Return what Bob and Alice are told."""
    with pytest.raises(PeerError) as caught, sites.connect(credentials, **settings):
        pytest.fail("Bob got a channel")
    return str(caught.value), sites.await_line("rejected")


def test_a_key_is_private_and_its_fingerprint_is_the_usual_one(tmp_path):
    made = identity.generate(tmp_path / "st. mary", days=10)
    der = ssl.PEM_cert_to_DER_cert((tmp_path / "st. mary.crt").read_text())
    assert made.fingerprint == hashlib.sha256(der).digest().hex(":").upper()
    assert (tmp_path / "st. mary.key").stat().st_mode & 0o777 == 0o600
    assert made.name == "st. mary"


@pytest.mark.parametrize("existing", ["lab.key", "lab.crt"])
def test_keygen_overwrites_nothing_and_leaves_no_half(tmp_path, existing):
    (tmp_path / existing).write_text("precious")
    with pytest.raises(InputError, match="never overwritten"):
        identity.generate(tmp_path / "lab", days=10)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {existing: "precious"}


@pytest.mark.parametrize(
    ("files", "complaint"),
    [
        ("bob.key alice.crt bob.crt", "is not the PEM private key of"),
        ("alice.crt alice.crt bob.crt", "is not the PEM private key of"),
        ("none.key alice.crt bob.crt", "cannot read .*none.key"),
        ("alice.key alice.crt bob.key", "bob.key is not a certificate"),
        ("locked.key alice.crt bob.crt", "has a passphrase"),
    ],
)
def test_wrong_files(sites, files, complaint):
    key = serialization.load_pem_private_key((sites.path / "alice.key").read_bytes(), None)
    locked = key.private_bytes(PEM, PKCS8, serialization.BestAvailableEncryption(b"x"))
    (sites.path / "locked.key").write_bytes(locked)
    with pytest.raises(InputError, match=complaint):
        Credentials(*(sites.path / name for name in files.split()))


def test_warnings(sites):
    assert sites.credentials("alice", "bob").warnings == []
    issue(sites, "old", days=(-9, 5))
    (sites.path / "old.key").chmod(0o644)
    readable, expiring = sites.credentials("old", "bob").warnings
    assert ("chmod" in readable, "expires on" in expiring) == (True, True)


@pytest.mark.parametrize("listed", [["ca"], ["clinic", "ca"], ["clinic", "branch"]])
def test_an_authority_or_a_chain_is_trusted_only_with_a_name(sites, listed):
    issue(sites, "ca", authority=True)
    issue(sites, "branch", by="ca", authority=True)
    issue(sites, "clinic", by=listed[-1])
    chain = "".join((sites.path / f"{name}.crt").read_text() for name in listed)
    (sites.path / "chain.crt").write_text(chain)
    with pytest.raises(InputError, match=f"authority, '{listed[-1]}', .* --peer-name"):
        sites.credentials("alice", "chain")
    with sites.serving(credentials=sites.credentials("alice", "chain", ["clinic"])):
        assert is_let_in(sites, sites.credentials("clinic", "alice"))


def test_without_a_name_only_the_listed_certificates_get_in(sites, monkeypatch):
    """OpenSSL also lets some certificates sign that do not call themselves authorities."""
    monkeypatch.setattr("pdi.remote.credentials._may_sign", lambda certificate: False)
    issue(sites, "ca", authority=True)
    issue(sites, "canteen", by="ca")
    with sites.serving(credentials=sites.credentials("alice", "ca")):
        assert "not among --trust" in turned_away(sites, sites.credentials("canteen", "alice"))[1]


def test_strangers_are_turned_away_and_the_server_serves_on(sites):
    (sites.path / "fake").mkdir()
    identity.generate(sites.path / "fake" / "bob", days=1)
    issue(sites, "child", by="bob")
    with sites.serving(once=True):
        for stranger in ("fake/bob", "child"):
            bob, alice = turned_away(sites, sites.credentials(stranger, "alice"))
            assert "our certificate" in bob
            assert "the peer's certificate is not trusted" in alice
        bob, alice = turned_away(sites, sites.credentials("bob", "fake/bob"))
        assert "the peer's certificate is not trusted" in bob
        assert "does not trust our certificate" in alice
        assert [event["event"] for event in sites.events()] == ["started"] + ["rejected"] * 3
        assert sites.impute().fills == FILLED
        assert sites.server.result(LONG) is None


@pytest.mark.parametrize("owner", ["alice", "bob"])
@pytest.mark.parametrize(
    ("days", "verdict"), [((-9, -1), "has expired"), ((1, 9), "not valid yet")]
)
def test_a_pinned_certificate_out_of_its_time(sites, owner, days, verdict):
    issue(sites, owner, days=days)
    with sites.serving():
        bob, alice = turned_away(sites)
    judge, judged = (bob, alice) if owner == "alice" else (alice, bob)
    assert verdict in judge
    assert "our certificate" in judged


def test_a_company_authority_with_names(sites):
    issue(sites, "ca", authority=True)
    for name in ("lab", "clinic", "canteen"):
        issue(sites, name, by="ca")
    with sites.serving(credentials=sites.credentials("lab", "ca", ["Clinic.example"])):
        assert is_let_in(sites, sites.credentials("clinic", "ca", ["lab"]))
        canteen = sites.credentials("canteen", "lab")
        assert "is for 'canteen'" in turned_away(sites, canteen)[1]
        assert "is for 'lab'" in turned_away(sites, sites.credentials("clinic", "ca", ["x"]))[0]
        assert "not trusted" in turned_away(sites, sites.credentials("bob", "lab"))[1]


def test_pinning_a_certificate_does_not_trust_its_authority(sites):
    issue(sites, "ca", authority=True)
    for name in ("bob", "canteen"):
        issue(sites, name, by="ca")
    with sites.serving():
        assert is_let_in(sites)
        assert "not trusted" in turned_away(sites, sites.credentials("canteen", "alice"))[1]


def test_an_old_and_a_new_certificate_of_one_name_can_both_be_trusted(sites):
    (sites.path / "new").mkdir()
    identity.generate(sites.path / "new" / "bob", days=100)
    both = [(sites.path / f"{name}.crt").read_text() for name in ("bob", "new/bob")]
    (sites.path / "both.crt").write_text("".join(both))
    with sites.serving(credentials=sites.credentials("alice", "both")):
        assert is_let_in(sites)
        assert is_let_in(sites, sites.credentials("new/bob", "alice"))


def test_older_tls_and_no_certificate_are_rejected(sites):
    old, anonymous = sites.credentials("bob", "alice"), sites.credentials("bob", "alice")
    old.client_context.minimum_version = ssl.TLSVersion.TLSv1_2
    old.client_context.maximum_version = ssl.TLSVersion.TLSv1_2
    anonymous.client_context = ssl.create_default_context(cafile=sites.path / "alice.crt")
    anonymous.client_context.check_hostname = False
    with sites.serving():
        assert all("TLS 1.3" in words for words in turned_away(sites, old))
        assert "showed no certificate" in turned_away(sites, anonymous)[1]


@pytest.mark.parametrize("garbage", [b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01\xff\xff", b"\x16"])
def test_garbage_in_place_of_tls(sites, garbage):
    with sites.serving():
        with socket.create_connection(sites.address) as stranger:
            stranger.sendall(garbage)
        assert "the peer" in sites.await_line("rejected")
        assert is_let_in(sites)


def test_garbage_from_the_server(sites):
    def answer():
        with listener.accept()[0] as bob:
            bob.sendall(b"SSH-2.0-OpenSSH\r\n")
            with contextlib.suppress(ConnectionError):
                while bob.recv(4096):
                    pass

    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        pool.submit(answer)
        with (
            pytest.raises(PeerError, match=r"does not speak TLS 1\.3"),
            sites.connect(address=f"127.0.0.1:{listener.getsockname()[1]}"),
        ):
            pass


def test_another_transport_version_is_named_at_both_ends(sites, monkeypatch):
    greet_bob = tls.greet_bob
    context = sites.credentials("bob", "alice").client_context
    with sites.serving():
        with context.wrap_socket(socket.create_connection(sites.address)) as bob:
            bob.sendall(b"pdi\0\x07\0\0\0")
            assert "version 7 of pdi's transport" in sites.await_line("rejected")
        monkeypatch.setattr(tls, "greet_bob", lambda c: c.send(b"pdi\0\x07\0\0\0") and greet_bob(c))
        with pytest.raises(PeerError, match="version 7 of pdi's transport"), sites.connect():
            pass


def test_an_impossible_link_is_rejected(sites):
    with sites.serving(), sites.connect(link=Link(1e9, float("nan"))):
        assert "impossible link" in sites.await_line("rejected")


def test_a_silent_stranger_and_a_silent_server_time_out(sites):
    hasty = patient(handshake=0.05)
    with sites.serving(timeouts=hasty), socket.create_connection(sites.address):
        assert "in time" in sites.await_line("rejected")
    with (
        socket.create_server(("127.0.0.1", 0)) as mute,
        pytest.raises(PeerError, match=r"in time|timed out"),
        sites.connect(address=f"127.0.0.1:{mute.getsockname()[1]}", timeouts=hasty),
    ):
        pass


def test_nobody_listens(sites):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with (
            pytest.raises(PeerError, match=f"cannot reach {address}"),
            sites.connect(address=address, timeouts=patient(handshake=0.05)),
        ):
            pass


def test_idle_strangers_are_bounded_and_lock_nobody_out(sites, monkeypatch):
    monkeypatch.setattr(listener, "MAX_WAITING", 3)
    with sites.serving(), contextlib.ExitStack() as stack:
        idle = [
            stack.enter_context(socket.create_connection(sites.address, LONG)) for _ in range(6)
        ]
        assert is_let_in(sites)
        for stranger in idle[:4]:
            while stranger.recv(100):
                pass


def test_a_peer_that_idles_on_every_seat_holds_up_only_itself(sites):
    identity.generate(sites.path / "carol", days=100)
    trusted = [sites.path / f"{name}.crt" for name in ("bob", "carol")]
    both = Credentials(sites.path / "alice.key", sites.path / "alice.crt", trusted)
    with (
        sites.serving(credentials=both, max_jobs=2, timeouts=patient(grace=0)),
        sites.connect(),
        sites.connect(),
    ):
        for _ in range(2):
            sites.await_line("connected from")
        with pytest.raises(PeerError, match="busy"):
            sites.impute()
        with sites.connect(sites.credentials("carol", "alice")) as channel:
            assert sites.impute(channel=channel).fills == FILLED


def test_a_connection_that_carries_only_heartbeats_loses_its_seat(sites):
    with sites.serving(max_jobs=1, timeouts=patient(idle=0, heartbeat=0.01)), sites.connect():
        assert "neither party has sent any data" in sites.ending()


def test_rejections_beyond_a_rate_are_only_counted(tmp_path):
    lines = []
    rejections = audit.Rejections(audit.AuditLog(tmp_path / "log"), lines.append)
    rejections._minute_ends = float("inf")
    for _ in range(audit.REJECTIONS_PER_MINUTE + 1000):
        rejections.add("here:1", "why")
    rejections.flush()
    assert lines[audit.REJECTIONS_PER_MINUTE :] == ["rejected 1,000 more connections"]
    assert len((tmp_path / "log").read_text().splitlines()) == len(lines)
