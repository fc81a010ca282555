"""Directories of Parquet files, and a real Dask cluster on loopback."""

import contextlib
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd

from support.commands import killing
from support.sites import wait_until

ROWS, BLOCK_ROWS = 600, 300


def tables(split):
    """Bob's `y` follows from `x`, which vertically only Alice has."""
    random = np.random.default_rng(0)
    rows = ROWS * (1 + (split == "horizontal"))
    x, z = random.normal(size=(2, rows)).round(2)
    whole = pd.DataFrame({"id": [f"P-{n}" for n in range(rows)], "x": x, "z": z, "y": 3 * x + z})
    truth = whole.round(2)[:ROWS]
    bob = truth.assign(y=truth.y.mask(random.random(ROWS) < 0.1))
    if split == "horizontal":
        return whole.round(2)[ROWS:], bob, truth
    return whole[["id", "x"]].sample(frac=1, random_state=0), bob.drop(columns="x"), truth


def write_directory(path, frame, files=3):
    path.mkdir()
    for number, rows in enumerate(np.array_split(np.arange(len(frame)), files)):
        frame.iloc[rows].to_parquet(path / f"part-{number}.parquet", index=False)
    return path


def contents(path):
    return {str(own.relative_to(path)): own.read_bytes() for own in path.rglob("*.parquet")}


@contextlib.contextmanager
def cluster(path, **environment):
    """Yield the scheduler's address. The one worker has two threads, and the `environment`
    gives the certificates."""
    notes, listen = path / "scheduler.json", ["--host=127.0.0.1", "--no-dashboard"]
    listen += [f"--scheduler-file={notes}", "--dashboard-address=127.0.0.1:0"]
    listen += ["--protocol=tls"]

    def start(*words):
        command = [sys.executable, "-m", "dask", *words, *listen]
        settings = os.environ | environment | {"TMPDIR": str(path)}
        return killing(subprocess.Popen(command, env=settings, cwd=path))

    with start("scheduler", "--port=0"), start("worker", "--no-nanny", "--nthreads=2"):
        wait_until(lambda: notes.exists() and notes.read_text().endswith("}"))
        yield json.loads(notes.read_text())["address"]
