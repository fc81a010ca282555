"""Whole jobs on directories, in blocks of 300 rows, with and without a real Dask cluster."""

import contextlib
import json
import queue
import socket
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import clusters
from support.backends import skip_without
from support.helpers import bob_of, table_of
from support.sites import ALICE, BOB, FILLED, Sites, exact
from typer.testing import CliRunner

import pdi
from pdi.cli.main import app
from pdi.cluster import cutting
from pdi.cluster.directory import open_directory
from pdi.cluster.hosting import hosting
from pdi.cluster.pool import Pool
from pdi.config.backends import Backend, Domain
from pdi.config.choices import Split
from pdi.config.files import Outputs
from pdi.config.options import Options
from pdi.config.policy import Policy
from pdi.config.reading import Reading
from pdi.engines import backends
from pdi.errors import InputError, PeerError
from pdi.job import api, driver
from pdi.net.channel import Channel
from pdi.remote import identity
from pdi.rules.joint import fitted
from pdi.runner import bob
from pdi.runner.request import Request


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(cutting, "BLOCK_ROWS", clusters.BLOCK_ROWS)
    monkeypatch.setattr(driver, "_PAUSE_SECONDS", 0)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """It has Dask's TLS, as a cluster of several machines must."""
    pytest.importorskip("distributed")
    import dask

    path, tls = tmp_path_factory.mktemp("cluster"), "DASK_DISTRIBUTED__COMM__TLS"
    identity.generate(path / "dask", days=100)
    settings = {f"{tls}__CA_FILE": f"{path}/dask.crt"}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        settings[f"{tls}__{role}__CERT"] = f"{path}/dask.crt"
        settings[f"{tls}__{role}__KEY"] = f"{path}/dask.key"
    own = {
        f"distributed.comm.tls.client.{n}": f"{path}/dask.{e}"
        for n, e in (("cert", "crt"), ("key", "key"))
    }
    with (
        clusters.cluster(path, **settings) as address,
        dask.config.set(own | {"distributed.comm.tls.ca-file": f"{path}/dask.crt"}),
    ):
        yield address


class Parties(Sites):
    def __init__(self, path, split):
        super().__init__(path)
        self.split = Split(split)
        alice, self.bob, self.truth = clusters.tables(split)
        clusters.write_directory(path / "alice", alice, files=2)
        clusters.write_directory(path / "bob", self.bob)

    @contextlib.contextmanager
    def hosting(self, scheduler=None, table="alice", **settings):
        with (
            hosting(self.path / table, self.options(), Reading(), scheduler) as host,
            self.serving_from(host, self.split, **settings),
        ):
            yield

    def options(self, **options):
        options.setdefault("exact", True)
        return Options(split=self.split, id_column="id", backend=Backend.EMBEDDED, **options)

    def fill(self, out, scheduler=None, local=None, preview=False, resume=False, **options):
        """With `local`, which are her limits, Bob starts Alice himself."""
        output = Outputs(out=self.path / out, report=self.path / "report.json")
        request = Request(given=self.options(**options), bob=self.path / "bob", output=output)
        if local:
            request = replace(request, alices=[self.path / "alice"], limits=local)
        else:
            keys = {"key": self.path / "bob.key", "cert": self.path / "bob.crt"}
            keys["trust"] = (self.path / "alice.crt",)
            request = replace(request, peers=[str(self.address)], **keys)
        bob.fill(replace(request, dry_run=preview, scheduler=scheduler, resume=resume))
        return json.loads(output.report.read_text())

    def served(self, number, count):
        """Return what a job for this block would be computed on."""
        seen = queue.SimpleQueue()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(api.handshake, "_check_matching", lambda table, *_: seen.put(table))
            with self.connect() as channel:
                bob_of(table_of(BOB), self.options(block=(number, count))).preview(channel)
        (table,) = (own for own in (seen.get(), seen.get()) if "x" in own.columns)
        return dict(zip(table.ids, table.columns["x"].numbers.tolist(), strict=True))


@pytest.mark.parametrize("split", ["vertical", "horizontal"])
def test_a_cluster_gives_the_answers_of_one_machine(tmp_path, scheduler, split):
    parties = Parties(tmp_path, split)
    alone = parties.fill("alone", local=Policy(), min_neighbours=5)
    with parties.hosting(scheduler):
        report = parties.fill("clustered", scheduler)
    assert clusters.contents(tmp_path / "clustered") == clusters.contents(tmp_path / "alone")

    filled, gaps = pd.read_parquet(tmp_path / "clustered"), parties.bob.y.isna()
    pd.testing.assert_frame_equal(filled.assign(y=filled.y.mask(gaps)), parties.bob)
    assert (filled.y - parties.truth.y)[gaps].std(skipna=False) < 0.35 * parties.truth.y.std()
    assert (report["blocks"], report["cells_filled"]) == (2, gaps.sum())
    assert report["rows"] == alone["rows"]
    assert report["rows"]["bob"] == report["rows"].get("shared", clusters.ROWS) == clusters.ROWS
    charges = parties.events("charged")
    assert len(parties.events("request")) == 2
    assert charges[-1]["peer_total"] == sum(own["cells"] for own in charges)


def test_the_ledger_counts_across_workers_and_finished_blocks_are_kept(tmp_path, scheduler):
    parties = Parties(tmp_path, "vertical")
    with (
        parties.hosting(scheduler, policy=exact(max_ids=clusters.ROWS - 1)),
        pytest.raises(PeerError, match=r"in block 2 of 2, the peer refused: .* more IDs"),
    ):
        parties.fill("out")
    assert len(parties.events("submitted")) == 1
    assert [path.name for path in tmp_path.glob("out*")] == ["out.checkpoint"]

    with parties.hosting(scheduler, policy=exact(max_ids=clusters.ROWS)):
        with pytest.raises(InputError, match="add --resume"):
            parties.fill("out")
        with pytest.raises(InputError, match="other options"):
            parties.fill("out", resume=True, hide_query=True)
        report = parties.fill("out", resume=True)
    assert report["cells_filled"] == parties.bob.y.isna().sum()
    assert not pd.read_parquet(tmp_path / "out").y.isna().any()
    assert [path.name for path in tmp_path.glob("out*")] == ["out"]


def test_run_keeps_alices_limits_on_a_cluster(tmp_path, scheduler):
    parties = Parties(tmp_path, "vertical")
    with pytest.raises(PeerError, match=r"in block 1 of 2, the peer refused: .* more IDs"):
        parties.fill("out", scheduler, Policy(max_ids=10))


def test_a_block_that_is_tried_again_repeats_no_message(tmp_path, monkeypatch):
    parties, sent, broken, send = Parties(tmp_path, "vertical"), {}, [], Channel.send

    def recording(channel, payload, **envelope):
        """Break the first attempt at the first block, once the regression has begun."""
        own = sent.setdefault(channel, [])
        if not isinstance(payload, bytes) or payload[:1] not in b"[{":
            own.append(payload if isinstance(payload, bytes) else payload.tobytes())
        if len(own) == 12 and not broken:
            broken.append(channel)
            channel.connection.shutdown(socket.SHUT_RDWR)
        send(channel, payload, **envelope)

    def tagging(ids):
        tags.add((found := tags_of(ids)).tobytes())
        return found

    tags, tags_of = set(), fitted.tags_of
    monkeypatch.setattr(fitted, "tags_of", tagging)
    monkeypatch.setattr(Channel, "send", recording)
    monkeypatch.setattr(cutting, "BLOCK_ROWS", clusters.ROWS)
    report = parties.fill("out", local=Policy())
    sent = {own: listed for own, listed in sent.items() if listed}  # not the question of her layout
    assert (len(sent), report["cells_unfilled"]) == (4, 0)
    # Which records are shared is public, so its bits and the tags of their IDs are always the same.
    attempts = [
        {own for own in listed if len(own) >= 32 and len(set(own)) > 3} - tags
        for listed in sent.values()
    ]
    assert min(map(len, attempts)) >= 3
    assert len(set().union(*attempts)) == sum(map(len, attempts))


def test_each_block_of_bobs_meets_one_of_alices_whatever_he_announces(tmp_path):
    parties = Parties(tmp_path, "vertical")
    with parties.hosting():
        halves = [parties.served(number, 2) for number in range(2)]
        assert [parties.served(number, 8) for number in (6, 3)] == halves
    assert len(halves[0] | halves[1]) == sum(map(len, halves)) == clusters.ROWS


def test_a_private_job_is_charged_once_for_all_its_blocks(tmp_path, scheduler):
    parties = Parties(tmp_path, "vertical")
    with parties.hosting(scheduler, policy=Policy()):
        with pytest.raises(PeerError, match="answers only private jobs"):
            parties.fill("out")
        report = parties.fill("out", scheduler, exact=False)
    assert (report["kind"], report["blocks"], report["privacy"]["spent"]) == ("private", 2, 0.25)
    assert [event["share"] for event in parties.events("answered")] == [0.25]
    assert report["cells_filled"] == parties.bob.y.isna().sum()
    assert not pd.read_parquet(tmp_path / "out").y.isna().any()


def test_one_file_is_served_from_a_cluster_too(tmp_path, scheduler):
    parties = Parties(tmp_path, "vertical")
    pd.DataFrame(ALICE).to_csv(tmp_path / "alice.csv", index=False)
    with parties.hosting(scheduler, "alice.csv"):
        assert parties.impute().fills == FILLED
        assert ": finished" in parties.ending()


@pytest.mark.mpspdz
@skip_without(Backend.HEMI)
def test_a_worker_refuses_a_back_end_that_is_too_weak_for_another_site(
    tmp_path, scheduler, monkeypatch
):
    """Only Bob's own check is switched off, since the worker is another process."""
    monkeypatch.setattr(backends, "check", lambda *_: None)
    monkeypatch.setattr(backends, "available", lambda wanted, *_: [wanted])
    parties = Parties(tmp_path, "vertical")
    with parties.hosting(scheduler), pytest.raises(PeerError, match="below 128-bit security"):
        parties.impute(backend=Backend.HEMI, domain=Domain.ARITHMETIC, block=(0, 2))


def test_what_cannot_be_done_in_blocks_is_refused(tmp_path):
    parties = Parties(tmp_path, "vertical")
    with parties.hosting():
        with pytest.raises(InputError, match="needs all rows at once"):
            parties.fill("out", radii={"x": 1})
        with pytest.raises(PeerError, match="cut into 2 blocks"):
            parties.impute()
        with pytest.raises(PeerError, match="needs all rows at once"):
            parties.impute(radii={"x": 1}, block=(0, 2))
        assert parties.fill("out", preview=True)["blocks"] == 2
    with parties.hosting(once=True), pytest.raises(InputError, match="--once"):
        parties.fill("out")
    assert not parties.events("charged")


def test_the_schema_is_inferred_once_for_all_blocks(tmp_path, monkeypatch):
    """Only the first block shows that `count` is asked of smokers alone, and is no category."""
    rows, first = np.arange(clusters.ROWS), np.zeros(clusters.ROWS, bool)
    path = clusters.write_directory(tmp_path / "rows", pd.DataFrame({"row": rows}))
    pieces = cutting.cut(Pool(), open_directory(Pool(), path, None, Reading()), 2, tmp_path)
    first[pieces[0].table().sheet.places - 1] = True
    smoker = np.where(first, rows % 2 == 0, rows != np.argmin(first))
    count = pd.Series(np.where(first, rows % 37, rows % 2 * 30) + 1.0).where(
        smoker & (rows % 11 > 0)
    )
    table = pd.DataFrame({"smoker": np.where(smoker, "yes", "no"), "count": count})
    clusters.write_directory(tmp_path / "bob", table)
    output = Outputs(out=tmp_path / "out")
    bob.fill(Request(bob=tmp_path / "bob", output=output))
    filled = pd.read_parquet(output.out)["count"]
    assert filled.notna().tolist() == smoker.tolist()
    assert filled[smoker & ~first & count.isna()].between(2, 30).all()


def test_one_block_gives_the_answers_of_one_file(tmp_path, monkeypatch):
    monkeypatch.setattr(cutting, "BLOCK_ROWS", clusters.ROWS)
    monkeypatch.chdir(tmp_path)
    parties = Parties(tmp_path, "vertical")
    words = "run --split vertical --alice alice --bob bob --id id --out out --backend embedded"
    result = CliRunner().invoke(app, [*words.split(), "--flags"], catch_exceptions=False)
    assert "Wrote out" in result.output
    whole = pdi.simulate(
        alice=pd.read_parquet("alice"),
        bob=parties.bob,
        split="vertical",
        id="id",
        backend="embedded",
    )
    filled = pd.read_parquet("out")
    assert filled.pop("y_filled").tolist() == parties.bob.y.isna().tolist()
    assert filled.pop("row_matched").tolist() == [1] * clusters.ROWS
    pd.testing.assert_frame_equal(filled, whole.data)
