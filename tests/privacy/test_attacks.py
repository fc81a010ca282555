"""Nine ways in which ordinary jobs recover Alice's table, without her limits and with them.

OpenDP cannot be seeded, so each bound under noise leaves more than four standard errors of room.
"""

import functools
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support.helpers import table_of
from support.limits import fills, job
from support.patients import patients, with_ids

from pdi.config.choices import Split, Strategy
from pdi.config.plan import Plan
from pdi.config.policy import Policy
from pdi.errors import RefusedError
from pdi.policy.guard import Service
from pdi.policy.starter import starter_policy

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


BEST_GUESS = math.e / (1 + math.e)
ATTACKS = {
    # What each recovers at least without noise, and at most at epsilon 1.
    copy_rows: (Split.HORIZONTAL, 0.85, 0.05),
    look_up_people: (Split.HORIZONTAL, 0.85, 0.05),
    intersect_draws: (Split.HORIZONTAL, 0.5, 0.1),
    read_the_trees: (Split.HORIZONTAL, 0.3, 0.2),
    default_job: (Split.VERTICAL, 0.95, BEST_GUESS + 0.06),
    one_known_cell: (Split.VERTICAL, 0.99, BEST_GUESS + 0.06),
    random_values: (Split.VERTICAL, 0.99, BEST_GUESS + 0.06),
    wide_means: (Split.VERTICAL, 0.9, BEST_GUESS + 0.06),
}
each_attack = pytest.mark.parametrize("attack", ATTACKS, ids=lambda attack: attack.__name__)


@functools.cache
def her_table(split):
    return table_of(with_ids(ALICE) if split is Split.VERTICAL else ALICE)


def restarting(split, policy):
    """Alice starts afresh for every job, with only her noise file."""
    return lambda **limits: Service(replace(policy, **limits), her_table(split), split)


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    directory = tmp_path_factory.mktemp("alice")
    for split in Split:
        (directory / f"{split}.toml").write_text(starter_policy(her_table(split), split))
    return directory


def noised(directory, split):
    return restarting(split, Policy(epsilon=1, noise=directory / f"{split}.noise"))


def generated(directory, split):
    file = directory / f"{split}.toml"
    return restarting(split, Policy(file=file, noise=file.with_suffix(".toml.noise")))


@each_attack
def test_without_noise_it_succeeds(attack):
    split, at_least, _ = ATTACKS[attack]
    assert attack(restarting(split, Policy())) >= at_least


@each_attack
def test_at_epsilon_1_it_recovers_no_more_than_that_allows(attack, directory):
    split, _, at_most = ATTACKS[attack]
    assert attack(noised(directory, split)) <= at_most


@each_attack
def test_the_generated_policy_refuses_or_bounds_it(attack, directory):
    split, _, at_most = ATTACKS[attack]
    if attack in (read_the_trees, default_job):
        assert attack(generated(directory, split)) <= at_most
    else:
        with pytest.raises(RefusedError, match="does not allow the paper's rule"):
            attack(generated(directory, split))


def test_testing_many_ids_is_stopped_by_max_ids_and_not_by_noise(directory):
    guesses = [f"p{number:05}" for number in range(11 * ROWS)]
    bob = {"id": guesses, "y": [1] * (len(guesses) - 1) + [None]}
    for alice in (restarting(Split.VERTICAL, Policy()), noised(directory, Split.VERTICAL)):
        report = job(alice(max_cells=0), bob, radii=BY_DIAGNOSIS).report
        assert report["rows"]["shared"] == ROWS
    with pytest.raises(RefusedError, match="11,000 more IDs, and 10,000 are left"):
        job(generated(directory, Split.VERTICAL)(), bob)
