"""What the opening of a job tells Alice, and what either party refuses in the other's message."""

from types import SimpleNamespace

import pytest
from support.helpers import table_of

from pdi.config.backends import Backend
from pdi.config.choices import Split, Strategy
from pdi.config.options import Options
from pdi.errors import PeerError
from pdi.hooks import PolicyHook
from pdi.protocols import handshake

TABLE = table_of({"id": ["p", "q", "r"], "a": [1, 1, 1], "y": [None, 2, 4]})
GRANT = {
    "version": handshake.WIRE_VERSION,
    "backend": "embedded",
    "min_neighbours": 3,
    "workers": 2,
    "alice_rows": 9,
    "held": ["a"],
    "edition": "",
}


def line(message=None):
    """Return a stand-in for a channel, which receives this message and keeps what is sent."""
    sent = []
    return SimpleNamespace(
        remote=False, sent=sent, send_json=sent.append, receive_json=lambda: message
    )


def ask(channel):
    job = {
        "exact": True,
        "radii": {"a": 1.0},
        "backend": Backend.EMBEDDED,
        "min_neighbours": 3,
        "workers": 2,
    }
    return handshake.bob(channel, TABLE, Options(**job), ["a"], {Strategy.MEAN}, dry_run=False)


def request():
    ask(channel := line(GRANT))
    return channel.sent[0]


def grant(message):
    asked = handshake.hear(channel := line(message), handshake.Request)
    return handshake.alice(channel, asked, TABLE, Split.VERTICAL, PolicyHook())[0]


def test_both_parties_end_with_the_same_agreement():
    his, hers = ask(line(GRANT | {"alice_rows": 3})), grant(request())
    assert his == hers


@pytest.mark.parametrize(
    "change",
    [
        {"kind": "private"},
        {"version": "8"},
        {"split": "diagonal"},
        {"by_id": 1},
        {"spend": float("nan")},
        {"backends": ["embedded"] * 100},
        {"block": [1, 1]},
        {"block": [-1, 2]},
        {"block": [0, 8192]},
        {"bob_rows": 0},
        {"bob_rows": 10**12},
        {"names": ["a"] * (handshake.MAX_NAMES + 1)},
        {"names": ["\ud800"]},
        {"targets": ["unnamed"]},
        {"aliases": {"a": "b"}},
        {"strategies": ["median"]},
        {"plan": "plan.toml"},
        {"workers": 0},
        {"workers": 65},
        {"draws": -1},
        {"draws": 101},
        {"min_neighbours": -1},
        {"min_neighbours": 10**12},
        {"access": "plain"},
        {"search": "paper"},
    ],
    ids=lambda change: str(change)[:30],
)
def test_alice_refuses_an_impossible_request(change):
    message = request()
    (message["settings"] if change.keys() <= message["settings"].keys() else message).update(change)
    with pytest.raises(PeerError, match="a job that this version cannot read"):
        grant(message)


@pytest.mark.parametrize(
    "change",
    [
        {"version": 7},
        {"backend": "yao"},
        {"min_neighbours": 2},
        {"workers": 3},
        {"workers": 0},
        {"alice_rows": 0},
        {"held": ["y"]},
        {"held": ["a", "a"]},
        {"edition": None},
    ],
    ids=str,
)
def test_bob_refuses_a_grant_of_what_he_did_not_ask_for(change):
    with pytest.raises(PeerError, match="an answer that this version cannot read"):
        ask(line(GRANT | change))


@pytest.mark.parametrize("split", Split)
def test_a_private_opening_tells_nothing_of_the_table_but_whether_it_has_ids(split):
    def opening(table, **options):
        options = Options(split=split, backend=Backend.EMBEDDED, **options)
        handshake.open_job(channel := line(), table_of(table), options, dry_run=False)
        return channel.sent

    choices = {"columns": ("z",), "draws": 5, "workers": 3, "min_neighbours": 2, "hide_query": True}
    first = opening({"id": ["p"], "y": [1]})
    assert first == opening({"id": ["r", "s"], "z": [None, "x"]}, **choices)
    same = first == opening({"y": [1]}) == opening({"y": [1]}, spend=0.5, loose_ids=True)
    assert same == (first == opening({"id": ["p"], "y": [1]}, block=(0, 2)))
    assert same == (split is Split.HORIZONTAL)
