"""Ways in which exact jobs recover Alice's table, and what her defaults leave of them.

OpenDP cannot be seeded, so each bound under noise leaves more than four standard errors of room.
"""

import functools
from collections import Counter

import numpy as np
import pytest
from support.helpers import table_of, write_csv
from support.limits import fills, job
from support.patients import patients, with_ids

from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.config.policy import Policy
from pdi.errors import InputError, PeerError
from pdi.policy.guard import Service
from pdi.tables.table import read_table

pytestmark = pytest.mark.usefixtures("reused_base_ots")
ALICE, ROWS = patients(), 1000
IDS = with_ids(ALICE)["id"]
POSITIVE = np.array(ALICE["diagnosis"]) == "positive"
ASKED = 100
SAMPLE = {"strategy": Strategy.SAMPLE}
BY_DIAGNOSIS = {"diagnosis": "equal"}


def copy_rows(alice):
    """List her incomes by drawing among all her rows, then look up the rest of each row."""
    everyone = {"age": [50] * ASKED, "income": [None] * ASKED}
    incomes = sorted({*fills(alice(), everyone, "income", radii={"age": 1000}, **SAMPLE)} - {None})
    if not incomes:
        return 0
    bob = {"income": incomes, "glucose": [None] * len(incomes)}
    glucose = fills(alice(), bob, "glucose", radii={"income": "equal"}, **SAMPLE)
    rows = set(zip(ALICE["income"], ALICE["glucose"], strict=True))
    pairs = zip(incomes, glucose, strict=True)
    return sum((float(income), float(level or "nan")) in rows for income, level in pairs) / ASKED


def look_up_people(alice):
    known = ("age", "sex", "district")
    bob = {name: ALICE[name][:ASKED] for name in known} | {"income": [None] * ASKED}
    return share_exact(fills(alice(), bob, "income", radii=dict.fromkeys(known, "equal")))


def intersect_draws(alice, people=20, draws=40):
    def drawn(name):
        bob = {name: np.repeat(ALICE[name][:people], draws), "income": [None] * people * draws}
        texts = fills(alice(min_neighbours=5), bob, "income", radii={name: "equal"}, **SAMPLE)
        return map(Counter, np.reshape(texts, (people, draws)).tolist())

    both = (first & second for first, second in zip(drawn("age"), drawn("district"), strict=True))
    return share_exact([max(common, key=common.get, default=None) for common in both])


def read_the_trees(alice):
    """Her trees have memorised some of an income that nothing else predicts."""
    bob = {name: ALICE[name] for name in ("age", "district", "glucose")} | {"income": [None] * ROWS}
    estimates = np.array(fills(alice(min_neighbours=5), bob, "income"), float)
    return np.corrcoef(estimates, ALICE["income"])[0, 1] if np.ptp(estimates) > 0 else 0


def share_exact(incomes):
    return np.mean(
        [float(text or "nan") == own for text, own in zip(incomes, ALICE["income"], strict=False)]
    )


def default_job(alice):
    """He knows the diagnosis of a fifth of the records."""
    known = np.arange(ROWS) % 5 == 0
    bob = {"id": IDS, "y": np.where(known, np.where(POSITIVE, "1.01", "0.00"), None).tolist()}
    estimates = np.array(fills(alice(), bob, "y", strategy=Strategy.MEAN), float)
    return balanced(estimates > POSITIVE[known].mean(), ~known)


def one_known_cell(alice, restarts=3):
    """The records that get a fill are like the one that he knows. He takes a majority of runs."""
    bob = {"id": IDS, "y": [1] + [None] * (ROWS - 1)}
    runs = [fills(alice(), bob, "y", radii=BY_DIAGNOSIS) for _ in range(restarts)]
    assert all(run == runs[0] for run in runs)
    return balanced(smaller(np.not_equal(runs, None).mean(axis=0) > 0.5))


def random_values(alice):
    """The fills take one value for each diagnosis. A second job covers the other records."""
    said = np.zeros(ROWS, bool)
    for gaps in (np.arange(ROWS) % 2 == 0, np.arange(ROWS) % 2 == 1):
        values = np.random.default_rng(0).random(ROWS).round(6)
        bob = {"id": IDS, "y": np.where(gaps, None, values).tolist()}
        hers = alice(min_neighbours=20, plan=Plan(BY_DIAGNOSIS))
        texts = np.array(fills(hers, bob, "y", radii=BY_DIAGNOSIS), object)[gaps]
        said[gaps] = smaller(texts == texts[0])
    return balanced(said)


def wide_means(alice, size=40):
    """The values are powers of four, so one mean shows who of a group is like its gap."""
    values = [None, *(100 * 4**power for power in range(size - 1))]
    bob = {"id": IDS, "group": np.arange(ROWS) // size, "y": values * (ROWS // size)}
    hers = alice(min_neighbours=5, max_cells=ROWS // size)
    said = np.zeros((ROWS // size, size), bool)
    means = fills(hers, bob, "y", radii=BY_DIAGNOSIS | {"group": "equal"}, strategy=Strategy.MEAN)
    for group, mean in enumerate(means[::size]):
        for count in range(1, size) if mean else ():
            digits = [(int(mean) * count + 50) // 100 >> 2 * power & 3 for power in range(size)]
            if max(digits) == 1 and sum(digits) == count:
                said[group] = smaller(np.array([1, *digits[:-1]], bool))
    return balanced(said.ravel())


def smaller(side):
    return side if side.mean() < 0.5 else ~side


def balanced(said, among=True):
    return (said[POSITIVE & among].mean() + (~said)[~POSITIVE & among].mean()) / 2


ATTACKS = {
    # What each recovers at least, if she allows exact jobs.
    copy_rows: (Split.HORIZONTAL, 0.85),
    look_up_people: (Split.HORIZONTAL, 0.85),
    intersect_draws: (Split.HORIZONTAL, 0.5),
    read_the_trees: (Split.HORIZONTAL, 0.3),
    default_job: (Split.VERTICAL, 0.95),
    one_known_cell: (Split.VERTICAL, 0.99),
    random_values: (Split.VERTICAL, 0.99),
    wide_means: (Split.VERTICAL, 0.9),
}


@functools.cache
def her_table(split):
    return table_of(with_ids(ALICE) if split is Split.VERTICAL else ALICE)


@functools.cache
def by_default(split):
    return Service(Policy(), her_table(split), split)


def allowing(split):
    return lambda **limits: Service(Policy(exact=True, **limits), her_table(split), split)


@pytest.mark.parametrize("attack", ATTACKS, ids=lambda attack: attack.__name__)
def test_it_succeeds_if_she_allows_exact_jobs(attack):
    split, at_least = ATTACKS[attack]
    assert attack(allowing(split)) >= at_least


@pytest.mark.parametrize(
    "attack", [own for own in ATTACKS if own not in (read_the_trees, default_job)]
)
def test_by_default_the_papers_rule_is_refused(attack):
    with pytest.raises(PeerError, match="only private jobs"):
        attack(lambda **_: by_default(ATTACKS[attack][0]))


def test_by_default_her_model_has_memorised_no_income():
    assert read_the_trees(lambda **_: by_default(Split.HORIZONTAL)) < 0.2


def test_by_default_no_record_number_is_drawn_and_no_name_is_offered(tmp_path):
    numbers = [f"MR{731_000 + 17 * (row % 16)}" for row in range(4000)]
    alice = patients(4000) | {"patient_id": numbers, "surname": ["Ames", "Boyd"] * 2000}
    path = write_csv(tmp_path / "alice.csv", alice)
    with pytest.raises(InputError, match="--id patient_id"):
        Service(Policy(), read_table(path, None), Split.HORIZONTAL)
    named = Service(Policy(), read_table(path, "patient_id"), Split.HORIZONTAL)
    many = Service(Policy(), table_of({n: alice[n] for n in ("age", "surname")}), Split.HORIZONTAL)
    bob = {"age": ALICE["age"][:50], "patient_id": [None] * 50, "surname": [None] * 50}
    for service in (named, many):
        assert not job(service, bob, draws=2, **SAMPLE).fills


def test_by_default_she_receives_the_same_bytes_whatever_his_table(heard):
    for bob in (
        {"age": [30, 40, 50], "glucose": [None, 90.5, 95.5]},
        {"sex": ["a label of one row", None, *["f", "m"] * 20], "other": [0.5, 7] * 21},
    ):
        heard.append([])
        assert job(by_default(Split.HORIZONTAL), bob).fills
    assert heard[0] == heard[1] != []


def test_an_exact_job_tests_as_many_ids_as_max_ids_allows():
    guesses = [f"p{number:05}" for number in range(11 * ROWS)]
    bob, alice = {"id": guesses, "y": [1] * (len(guesses) - 1) + [None]}, allowing(Split.VERTICAL)
    assert job(alice(max_cells=0), bob, radii=BY_DIAGNOSIS).report["rows"]["shared"] == ROWS
    with pytest.raises(PeerError, match="11,000 more IDs, and 10,000 are left"):
        job(alice(max_ids=10_000), bob, radii=BY_DIAGNOSIS)
