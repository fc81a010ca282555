"""Noise files of randomised response. Commit 305bc22 wrote those in `randomised_response/`, at
epsilon 8 for two of three columns. Beside each is what it served of those two."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from support.totals import allowance_of, release_of, study

from pdi.errors import InputError

FIXTURES = Path(__file__).parent / "randomised_response"
ALICE = study(700)[0]


@pytest.mark.parametrize("name", ["by-id", "by-position"])
def test_the_values_become_a_table_and_their_release_is_spent(tmp_path, name):
    path, written = tmp_path / "old.noise", tmp_path / "old.noise-1.csv"
    shutil.copy(FIXTURES / f"{name}.noise", path)
    for _ in range(2):
        with pytest.raises(InputError, match=r"8 each and 16 in all.*noise-1\.csv.*--release 2"):
            release_of(ALICE, path)
        pd.testing.assert_frame_equal(pd.read_csv(written), pd.read_csv(FIXTURES / f"{name}.csv"))
    assert written.stat().st_mode & 0o777 == 0o600
    second = release_of(ALICE, path, release=2)
    assert second.terms(allowance_of(second)).left == 1


def test_another_file_is_not_overwritten(tmp_path):
    path, written = tmp_path / "old.noise", tmp_path / "old.noise-1.csv"
    shutil.copy(FIXTURES / "by-id.noise", path)
    written.write_text("hers")
    with pytest.raises(InputError, match="in the way"):
        release_of(ALICE, path)
    assert written.read_text() == "hers"
    assert path.read_bytes() == (FIXTURES / "by-id.noise").read_bytes()


def test_the_files_of_a_table_in_blocks_become_one_table(tmp_path):
    for name in ("old.noise", "old.noise.1", "old.noise.2"):
        shutil.copy(FIXTURES / "by-id.noise", tmp_path / name)
    with pytest.raises(InputError, match="is spent"):
        release_of(ALICE, tmp_path / "old.noise")
    blocks = pd.concat([pd.read_csv(FIXTURES / "by-id.csv")] * 3, ignore_index=True)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "old.noise-1.csv"), blocks)
