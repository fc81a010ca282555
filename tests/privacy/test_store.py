"""The store keeps what a finished block changed, and nothing of one that failed."""

import pytest

from pdi.config.choices import Split
from pdi.config.policy import Policy
from pdi.errors import InputError
from pdi.privacy.store import NoiseStore


@pytest.fixture(params=["in memory", "in a file"])
def store(request, tmp_path):
    return NoiseStore(tmp_path / "noise" if request.param == "in a file" else None, 1, "table")


def test_changes_in_place_and_deletions_are_kept(store):
    with store.editing() as entries:
        assert entries == {}
    with store.editing() as entries:
        entries |= {"spent": {"bob": 0.25}, "old": 1}
    with store.editing() as entries:
        entries["spent"]["bob"] += 0.25
        del entries["old"]
    with store.editing() as entries:
        assert entries["spent"] == {"bob": 0.5}
        assert "old" not in entries


def test_a_block_that_fails_changes_nothing(store):
    def spend_and_fail():
        with store.editing() as entries:
            entries["spent"]["bob"] = 1
            raise KeyError

    with store.editing() as entries:
        entries["spent"] = {}
    with pytest.raises(KeyError):
        spend_and_fail()
    with store.editing() as entries:
        assert entries["spent"] == {}


def test_a_release_keeps_its_terms(store):
    for is_new in (True, False):
        with store.editing() as entries:
            store.begin(entries, Split.VERTICAL, Policy(epsilon=4))
        assert store.is_new == is_new
    with pytest.raises(InputError, match=r"epsilon 4, not 5.*--release 2"), store.editing() as own:
        store.begin(own, Split.VERTICAL, Policy(epsilon=5))
