"""The cases that fill many gaps of one column by the radius rule, as whole commands."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass

from pdi.bench import commands, processes, settings
from pdi.bench.bench import Bench, Tables
from pdi.bench.figures import SECONDS, Figure, Found, memory
from pdi.bench.processes import Outcome, task

_ROWS, _GAPS = 100_000, 5_000
_SPLITS = ("horizontal", "vertical")


@dataclass(frozen=True)
class _Comparison:
    job: commands.Measured
    cleartext: Outcome
    """The same rule on the same files, with no privacy."""
    pairs: int
    """The number of gaps times the number of donors."""

    def figures(self, split: str, baseline_seconds: float | None = None) -> Found:
        yield from self.job.costs(split, baseline_seconds)
        if split == "vertical":
            yield Figure(split, "bytes a pair", self.job.report["bytes"] / self.pairs)
        yield Figure(f"{split}, in the clear", SECONDS, self.cleartext.seconds)
        yield memory(f"{split}, in the clear", [self.cleartext])


def beside_knn(bench: Bench) -> Found:
    with bench.tables(settings.whole(_ROWS, _GAPS), "horizontal") as tables:
        processes.run(tables.directory, task("tables.pool"))
        knn = processes.run(tables.directory, task("pooled.knn"))
    for split in _SPLITS:
        yield from _comparison(bench, split, 1).figures(split, knn.seconds)
    yield Figure("KNNImputer", SECONDS, knn.seconds)
    yield memory("KNNImputer", [knn])


def tenfold(bench: Bench) -> Found:
    for split in _SPLITS:
        smaller, larger = _comparison(bench, split, 1).job, _comparison(bench, split, 10)
        yield from larger.figures(split)
        yield from larger.job.growth(split, smaller)
        if split == "vertical":  # both jobs compare as many pairs, so that phase must not grow
            steady = smaller.report["phases"]["neighbours"]["seconds"]
            before, after = (job.outcome.seconds - steady for job in (smaller, larger.job))
            yield Figure(split, "growth in other phases", after / before)


@contextlib.contextmanager
def prepared(bench: Bench, split: str, scale: int) -> Iterator[tuple[Tables, list[str]]]:
    """Yield the tables, and the words that follow `pdi`.

    `scale` multiplies the rows. Horizontally it multiplies the gaps too. Vertically it divides
    them, because that job's cost grows with gaps times rows.
    """
    by_id = split == "vertical"
    setting = settings.whole(_ROWS * scale, _GAPS // scale if by_id else _GAPS * scale)
    words = commands.run_words(split, bench.workers)
    words += [f"--radius={name}={radius}" for name, radius in setting.radii.items()]
    with bench.tables(setting, split, by_id=by_id) as tables:
        yield tables, words + [f"--id={settings.ID}"] * by_id


@functools.cache
def _comparison(bench: Bench, split: str, scale: int) -> _Comparison:
    """Both cases need the smaller jobs, so the result is kept."""
    with prepared(bench, split, scale) as (tables, words):
        job = commands.measure(tables.directory, words)
        tables.check_file("out.csv")
        cleartext = tables.fill_in_the_clear()
    setting = tables.setting
    return _Comparison(job, cleartext, setting.gaps * (setting.rows - setting.gaps))
