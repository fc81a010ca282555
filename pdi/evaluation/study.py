"""A whole evaluation: for each pattern, hide cells, run one job, and score it."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import msgspec

from pdi.config.choices import Pattern, Split
from pdi.config.options import Options
from pdi.evaluation import hiding, intervals
from pdi.evaluation.scores import Score, scores
from pdi.job.outcome import Outcome
from pdi.schema.prepare import prepare
from pdi.tables.table import Table

FORMAT_VERSION = 1
_ALIKE = "under MAR and MNAR, that the records with hidden cells are alike in a column of Bob's"
"""Alice learns this where she sees which shared records have gaps."""
Runner = Callable[[Pattern, Table, Options], Outcome]


@dataclass(frozen=True)
class Trial:
    pattern: Pattern
    job: dict[str, Any]
    """Its report."""
    scores: dict[str, Score]


@dataclass(frozen=True)
class Study:
    table: Table
    """Bob's, with nothing hidden."""
    options: Options
    """Its `columns` are those evaluated."""
    share: float
    seed: int
    trials: list[Trial]

    @property
    def scores(self) -> list[Score]:
        return [score for trial in self.trials for score in trial.scores.values()]


def evaluate(
    table: Table,
    options: Options,
    run: Runner,
    warn: Callable[[str], None],
    *,
    patterns: Sequence[Pattern] = (),
    share: float,
    seed: int,
    announce: Callable[[Sequence[Table], Options], None] = lambda tables, options: None,
) -> Study:
    """With no `patterns`, use all that the table allows. Bad input is refused before any job, and
    `announce` is then shown what the jobs will be."""
    # Judged later, cells hidden by another column's values would pass for ones that do not apply.
    table = prepare(table, options).table
    names = hiding.chosen_columns(table, options, warn)
    options = replace(options, columns=tuple(names), seed=seed)
    if not patterns:
        patterns = list(Pattern)
        if lonely := [name for name in names if not hiding.causes(table, name, names)]:
            warn(f"MAR is left out, as there is no other column to hide {lonely[0]!r} by")
            patterns.remove(Pattern.MAR)
    chosen = {pattern: hiding.choose(table, names, pattern, share, seed) for pattern in patterns}
    tables, trials = [hiding.without(table, hidden) for hidden in chosen.values()], []
    announce(tables, options)
    for (pattern, hidden), holed in zip(chosen.items(), tables, strict=True):
        result = run(pattern, holed, options)
        for warning in result.warnings:
            warn(warning)
        found = scores(table, holed, hidden, result, seed)
        job = copy.deepcopy(result.report)
        for partner in (own for own in job.get("partners", ()) if own["name"] in result.stages):
            partner["errors"] = {name: own.stages[partner["name"]] for name, own in found.items()}
        if pattern is not Pattern.MCAR and job["split"] == Split.VERTICAL and not job["hide_query"]:
            job["disclosed"]["alice"].append(_ALIKE)
        trials.append(Trial(pattern, job, found))
    return Study(table, options, share, seed, trials)


def as_json(study: Study) -> str:
    """An infinite loss is written as null."""
    document = {
        "version": FORMAT_VERSION,
        "split": study.options.split,
        "share": study.share,
        "seed": study.seed,
        "confidence": intervals.CONFIDENCE,
        "resamples": intervals.RESAMPLES,
        "patterns": {
            trial.pattern: {
                "columns": {name: _entry(score) for name, score in trial.scores.items()},
                "job": trial.job,
            }
            for trial in study.trials
        },
    }
    return msgspec.json.format(msgspec.json.encode(document, enc_hook=float)).decode() + "\n"


def _entry(score: Score) -> dict[str, Any]:
    return {
        "measure": "rmse" if score.numeric else "share_wrong",
        "hidden_by": score.hidden.by,
        "cells_hidden": len(score.hidden.rows),
        "cells_unfilled": score.unfilled,
        "errors": score.errors,
        "gains": score.gains,
    } | ({"draws": score.calibration} if score.calibration else {})
