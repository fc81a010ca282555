"""The file from which an interrupted job goes on."""

import contextlib
from dataclasses import replace
from unittest import mock

import pytest
from support.helpers import table_of
from support.sites import BOB, JOB, Sites

from pdi.config.backends import Backend
from pdi.config.choices import Protocol
from pdi.config.options import Options
from pdi.errors import InputError
from pdi.hooks import Checkpoint
from pdi.remote.checkpoint import CheckpointFile

FIRST = Checkpoint("version = 1\n", {(0, 0, 1): "2,0\n", (0, 3, 1): None}, "first edition")
SECOND = replace(FIRST, settled=FIRST.settled | {(1, 0, 1): "Köln"})


@pytest.fixture
def sites(tmp_path):
    return Sites(tmp_path)


@contextlib.contextmanager
def stored(sites, columns=BOB, peer="alice", *, load=True, **options):
    table, options = table_of(columns), Options(**JOB | options)
    store = CheckpointFile(sites.path / "checkpoint", table, options, ["lab:7300"])
    with contextlib.closing(store):
        if load:
            store.load()
        channel = mock.Mock(peer_key=sites.credentials(peer, peer).own.key_hash)
        yield store, store.begin("lab:7300", channel, afresh=False)


@pytest.fixture
def path(sites):
    with stored(sites, load=False) as (store, _):
        store.save(Checkpoint())
        assert not store.path.exists()
        store.save(FIRST)
        store.save(SECOND)
    return store.path


def test_it_is_private_and_reads_back_on_any_engine(sites, path):
    assert path.stat().st_mode & 0o777 == 0o600
    with stored(sites, backend=Backend.SEMI2K, protocol=Protocol.PAPER, workers=3) as (
        store,
        loaded,
    ):
        assert loaded == SECOND
        store.remove()
    assert not path.exists()


def test_a_job_is_named_as_in_the_files_that_users_have(path):
    assert b"2feb52364f789968c4a8c5911a91164ff93fa66553d07add2c3b68870ce10952" in path.read_bytes()
    assert b"dbdce492c2e27ecbfa9502927dae1f628318f14bb02bb70c7333adf96ee29359" in path.read_bytes()


def test_cut_short_anywhere_it_gives_the_finished_batches_and_can_grow(sites, path):
    whole, seen = path.read_bytes(), []
    for size in (*range(0, len(whole), 37), len(whole) - 1):
        path.write_bytes(whole[:size])
        with stored(sites) as (store, loaded):
            seen.append(loaded)
            store.save(SECOND)
        with stored(sites) as (_, loaded):
            assert loaded == SECOND
    assert all(loaded in (Checkpoint(), FIRST) for loaded in seen)
    assert seen[-1] == FIRST


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"columns": BOB | {"y": [None, "1.5", "9.0", "2.6"]}}, "other contents"),
        ({"radii": {"lab": 3}}, "other options"),
        ({"peer": "bob"}, "another peer"),
    ],
)
def test_it_belongs_to_one_job(sites, path, change, complaint):
    before = path.read_bytes()
    with pytest.raises(InputError, match=complaint), stored(sites, **change):
        pass
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (b'"version": 3', b'"version": 2', "damaged"),
        (b'"version": 3', b'"version": 4', "another version"),
        (b"[[", b"[", "damaged"),
    ],
)
def test_a_foreign_or_damaged_file(sites, path, old, new, complaint):
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(InputError, match=complaint), stored(sites):
        pass


def test_no_second_job_shares_or_replaces_it(sites, path):
    with stored(sites), pytest.raises(InputError, match="another job"), stored(sites):
        pass
    with stored(sites, load=False) as (store, _), pytest.raises(InputError, match="exists"):
        store.save(FIRST)
