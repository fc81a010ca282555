"""An evaluation as a page."""

from pathlib import Path

import numpy as np

from pdi.evaluation.distributions import distribution
from pdi.evaluation.intervals import RESAMPLES
from pdi.evaluation.scores import LOCAL_MODEL, Score
from pdi.evaluation.study import Study, Trial
from pdi.reporting import evaluation_plots as plots
from pdi.reporting import evaluation_wording as wording
from pdi.reporting.markup import Content, Markup, tag
from pdi.reporting.page import card, legend, overview, page, section


def as_html(study: Study) -> str:
    parts = _header, _overview, _missing, _columns, _jobs, _footer
    title = f"pdi evaluate: {Path(study.table.sheet.source).name}"
    return page(title, (part(study) for part in parts))


def _header(study: Study) -> Markup:
    rows, kind = (study.trials[0].job[key] for key in ("rows", "kind"))
    facts = [
        Path(study.table.sheet.source).name,
        f"{study.options.split} split",
        f"{rows['bob']:,} records at Bob",
        f"{rows['shared']:,} shared"
        if "shared" in rows
        else f"{'about ' * (kind == 'private')}{rows['alice']:,} at Alice",
        f"{100 * study.share:.3g}% of known cells hidden",
        f"seed {study.seed}",
    ]
    return tag(
        "header",
        tag("h1", "What does Bob gain from Alice?"),
        tag("p.headline", wording.headline(study)),
        tag("ul.facts", (tag("li", fact) for fact in facts)),
        (tag("p.caveat", caveat) for caveat in wording.caveats(study)),
    )


def _overview(study: Study) -> Markup:
    gains = [score.gains[LOCAL_MODEL] for score in study.scores]
    ends = [x for gain in gains for x in (gain.value, gain.low, gain.high) if x is not None]
    scale = max(min([-0.05, *ends]), -1), max([0.05, *ends])
    cells = {
        name: [_gain(trial.scores[name], scale) for trial in study.trials]
        for name in study.options.columns
    }
    return section(
        "Gain over Bob's local model",
        f"The share of the model's error that Alice removes, with its {wording.INTERVAL}. "
        "The gain is unclear where the interval touches the line at zero. The axis stops at -100%.",
        overview(map(_pattern, study.trials), cells),
    )


def _gain(score: Score, scale: plots.Scale) -> Markup:
    gain = score.gains[LOCAL_MODEL]
    verdict, span = gain.verdict, wording.gain_interval(gain)
    figures = tag("div", tag("b", wording.gain(gain.value)), " ", tag("small", span))
    return tag(f"td.{verdict}", figures, plots.interval(gain, scale, verdict))


def _missing(study: Study) -> Markup:
    table, rows = study.table, []
    for column in table.columns.values():
        if count := len(column.gaps):
            label = f"{count:,} of {table.rows:,} cells are gaps"
            plot = plots.strip(~column.known, np.zeros(table.rows, bool), label)
            rows.append(plots.labelled(column.name, plot, f"{count / table.rows:.1%}"))
    complete = f"{len(table.columns) - len(rows):,} of {len(table.columns):,} columns have none"
    own = tag("div", tag("h4", "Gaps in Bob's file", tag("small", complete)), tag("div.rows", rows))
    hidden = [
        tag(
            "div",
            tag("h4", _pattern(trial)),
            tag("div.rows", (_hidden(study, score) for score in trial.scores.values())),
        )
        for trial in study.trials
    ]
    return section(
        "Missing pattern",
        "Records run from left to right: as in the file or, where a column decided what to hide, "
        "sorted by that column with its gaps last. The height is the share of missing cells.",
        legend(gap="Gap in the file", hidden="Hidden for this test"),
        tag("div.card.panels.pairs", own, hidden),
    )


def _hidden(study: Study, score: Score) -> Content:
    rows, by, order = score.hidden.rows, score.hidden.by, np.arange(study.table.rows)
    if by is not None:
        cause = study.table.columns[by]
        order = np.lexsort((cause.codes if cause.numbers is None else cause.numbers, ~cause.known))
    label = f"{len(rows):,} cells hidden"
    plot = plots.strip(~score.column.known[order], np.isin(order, rows), label)
    return plots.labelled(score.column.name, plot, f"{len(rows):,}" if by is None else f"by {by}")


def _columns(study: Study) -> Markup:
    cards = []
    for place, name in enumerate(study.options.columns):
        errors = [e for trial in study.trials for e in trial.scores[name].errors.values()]
        largest = max(max(error.high or 0, error.value or 0) for error in errors)
        panels = tag("div.panels", (_panel(study, trial, name, largest) for trial in study.trials))
        key = legend(observed="Observed", hidden="Hidden truth", filled="Filled with Alice")
        cards.append(card(place, name, key, panels))
    return section(
        "Column by column",
        f"Each method's error with its {wording.INTERVAL}, further left being better, and Alice's "
        "gain over it. Below, how the values are spread: a mean or mode bunches up more than the "
        "truth does. Point at a plot for its figures.",
        cards,
    )


def _panel(study: Study, trial: Trial, name: str, largest: float) -> Markup:
    score = trial.scores[name]
    counts = f"{len(score.hidden.rows):,} hidden"
    counts += f", {score.unfilled:,} of them left empty" * bool(score.unfilled)
    for title, figure in zip(wording.CALIBRATION, wording.calibration(score), strict=False):
        counts += f"; {title.lower()} {figure}" * (figure != "-")
    return tag(
        "div",
        tag("h4", trial.pattern.name, tag("small", counts)),
        plots.errors(score, wording.methods(study), largest),
        (plots.histogram if score.numeric else plots.bars)(distribution(score)),
    )


def _jobs(study: Study) -> Markup:
    costs, learnt = [], []
    for trial in study.trials:
        job = trial.job
        cost = (
            f"{job['seconds']:.1f} s, {job['bytes'] / 1e6:,.1f} MB and "
            f"{job['round_trips']:,} round trips"
        )
        costs.append(tag("h4", trial.pattern.name, tag("small", cost)))
    for party, heading in (("alice", "Alice learnt"), ("bob", "Bob learnt")):
        facts = dict.fromkeys(f for trial in study.trials for f in trial.job["disclosed"][party])
        learnt.append(tag("div", tag("h4", heading), tag("ul", (tag("li", f) for f in facts))))
    return section(
        "Cost and disclosure",
        f"Each pattern was one {study.trials[0].job['kind']} job of the real protocol.",
        tag("div.card.panels", tag("div", costs), learnt),
    )


def _footer(_: Study) -> Markup:
    return tag(
        "footer",
        f"Intervals come from {RESAMPLES:,} resamples of the hidden cells, the same for every "
        "method. They do not cover the choice of range under MAR and MNAR, so try several seeds. "
        "This page shows names, categories and histograms from Bob's table: share it as you "
        "would that table.",
    )


def _pattern(trial: Trial) -> Content:
    return trial.pattern.name, tag("small", wording.PATTERNS[trial.pattern])
