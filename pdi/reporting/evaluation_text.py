"""An evaluation as a table for a person."""

from pdi.evaluation.scores import LOCAL_MODEL, Score
from pdi.evaluation.study import Study, Trial
from pdi.reporting import evaluation_wording as wording
from pdi.reporting.aligned import aligned


def as_table(study: Study) -> str:
    empties = any(score.unfilled for score in study.scores)
    counts = ["Hidden", "Empty"] if empties else ["Hidden"]
    counts += wording.CALIBRATION * (study.options.draws > 1)
    rows = [
        ["Column", "Error", *counts, *wording.methods(study).values(), "Gain", wording.INTERVAL, ""]
    ]
    rows += [_row(score, empties) for score in study.scores]
    header, *body = aligned(rows, right=range(2, len(rows[0]) - 1)).split("\n")
    lines, width = [], len(study.options.columns)
    for place, trial in enumerate(study.trials):
        lines += [f"{trial.pattern.name}: {wording.PATTERNS[trial.pattern]}", f"  {header}"]
        lines += [*(f"  {line}" for line in body[place * width : (place + 1) * width]), ""]
        lines += _partners(trial)
    jobs = [trial.job for trial in study.trials]
    seconds, traffic = (sum(job[key] for job in jobs) for key in ("seconds", "bytes"))
    lines += [
        "The gain is the share of the local model's error that Alice removes.",
        wording.headline(study),
        *wording.caveats(study),
        f"Alice took part in {len(jobs)} {jobs[0]['kind']} job{'s' * (len(jobs) > 1)}: "
        f"{seconds:.1f} s, {traffic / 1e6:,.1f} MB.",
    ]
    return "\n".join(lines)


def _partners(trial: Trial) -> list[str]:
    """Return the error as it stood after each of several partners, and her cost."""
    rows = [["Error", *trial.scores, "s", "MB"]]
    for own in trial.job.get("partners", ()):
        if "errors" in own:
            errors = (wording.error(score, own["errors"][n]) for n, score in trial.scores.items())
            cost = f"{own['seconds']:.1f}", f"{own['bytes'] / 1e6:,.1f}"
            rows.append([f"after {own['name']}", *errors, *cost])
    table = aligned(rows, right=range(1, len(rows[0]))).split("\n")
    return [*(f"  {line}" for line in table), ""] if rows[1:] else []


def _row(score: Score, empties: bool) -> list[str]:
    gain = score.gains[LOCAL_MODEL]
    return [
        score.column.name,
        wording.measure(score),
        f"{len(score.hidden.rows):,}",
        *[f"{score.unfilled:,}"] * empties,
        *wording.calibration(score),
        *(wording.error(score, error.value) for error in score.errors.values()),
        wording.gain(gain.value),
        wording.gain_interval(gain),
        gain.verdict,
    ]
