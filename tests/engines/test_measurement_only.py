"""MP-SPDZ's homomorphic protocols never run between two sites."""

import pytest
from support.backends import machines
from support.sites import Sites

from pdi.config.backends import Backend, Domain
from pdi.engines import backends
from pdi.errors import InputError, PeerError


@pytest.mark.parametrize("backend", [Backend.HEMI, Backend.TEMI])
def test_bob_refuses_before_he_sends_anything(tmp_path, backend):
    sites = Sites(tmp_path)
    with sites.serving(), sites.connect() as channel:
        with pytest.raises(InputError, match="below 128-bit security"):
            sites.impute(channel=channel, backend=backend, domain=Domain.ARITHMETIC)
        assert channel.bytes == 0


@pytest.mark.parametrize("backend", machines(Backend.HEMI))
def test_alice_refuses_too(monkeypatch, tmp_path, backend):
    check = backends.check

    def only_at_alice(backend, domain, channel):
        if not channel.peer_key:
            check(backend, domain, channel)

    monkeypatch.setattr(backends, "check", only_at_alice)
    sites = Sites(tmp_path)
    with sites.serving(), pytest.raises(PeerError, match=r"refused: .*below 128-bit security"):
        sites.impute(backend=backend, domain=Domain.ARITHMETIC)
    assert not sites.events("disclosed", "charged")
