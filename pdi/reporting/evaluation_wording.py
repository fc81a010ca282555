"""What the terminal and the page both say."""

from collections import Counter

from pdi.config.choices import Pattern, Split, Strategy
from pdi.evaluation.baselines import NEIGHBOURS
from pdi.evaluation.distributions import number
from pdi.evaluation.intervals import CONFIDENCE, Estimate
from pdi.evaluation.scores import CONSTANT, KNN, LOCAL_MODEL, PDI, Score
from pdi.evaluation.study import Study
from pdi.tables.table import Kind

PATTERNS = {
    Pattern.MCAR: "hidden at random",
    Pattern.MAR: "hidden in a range of another column",
    Pattern.MNAR: "hidden in a range of the column itself",
}
CALIBRATION = ("Held", "Spread")
INTERVAL = f"{CONFIDENCE:.0%} interval"
_SIMPLE = (KNN, CONSTANT)
_FEW_CELLS = 50
_WORST_GAIN = -9.99
_UNITS = {Kind.DATE: " in days", Kind.DATETIME: " in seconds", Kind.TIME: " in seconds"}


def methods(study: Study) -> dict[str, str]:
    draws = study.options.chosen_strategy is Strategy.SAMPLE
    return {
        PDI: "With Alice",
        LOCAL_MODEL: "Local model",
        KNN: f"{NEIGHBOURS}-NN",
        CONSTANT: "Random donor" if draws else "Mean/mode",
    }


def measure(score: Score) -> str:
    return f"RMSE{_UNITS.get(score.column.kind or Kind.NUMBER, '')}" if score.numeric else "wrong"


def error(score: Score, value: float | None) -> str:
    if value is None:
        return "-"
    return number(value) if score.numeric else f"{value:.1%}"


def gain(value: float | None) -> str:
    if value is None:
        return "-"
    if value < _WORST_GAIN:
        return f"<{_WORST_GAIN:.0%}"
    return f"{value:+.0%}" if round(value, 2) else "0%"


def gain_interval(estimate: Estimate) -> str:
    if estimate.high is None:
        return "no interval"
    return f"{gain(estimate.low)} to {gain(estimate.high)}"


def calibration(score: Score) -> list[str]:
    """Return the cells under CALIBRATION, if there were several draws."""
    if not (own := score.calibration):
        return []
    held = "-" if own.held is None else f"{own.held:.0%} of {own.nominal:.0%}"
    return [held, "-" if own.spread is None else f"{own.spread:.2f}"]


def headline(study: Study) -> str:
    counts = Counter(score.gains[LOCAL_MODEL].verdict for score in study.scores)
    lower, higher, total = counts["better"], counts["worse"], counts.total()
    return (
        f"With Alice, the error is lower than that of Bob's local model in {lower} of {total} "
        f"comparison{'s' * (total > 1)}, higher in {higher}, "
        f"and not clearly different in {total - lower - higher}."
    )


def caveats(study: Study) -> list[str]:
    notes, options = [], study.options
    if study.trials[0].job["kind"] == "private" and options.split is Split.VERTICAL:
        notes.append(
            "A private job corrects a bias, and informs no single record. So it gains only where "
            "the hidden cells differ from the others in a way that Alice's columns show."
        )
    if beaten := sum(any(s.gains[m].verdict == "worse" for m in _SIMPLE) for s in study.scores):
        notes.append(
            f"In {beaten} of the comparisons, one of Bob's two simple methods clearly does "
            "better than the job with Alice."
        )
    if unfilled := sum(score.unfilled for score in study.scores):
        hidden = sum(len(score.hidden.rows) for score in study.scores)
        notes.append(
            f"{unfilled:,} of {hidden:,} hidden cells stayed empty for lack of neighbours. "
            "Every method is scored on the others only."
        )
    unclear = [len(s.fills) for s in study.scores if s.gains[LOCAL_MODEL].verdict == "unclear"]
    if few := [cells for cells in unclear if 0 < cells < _FEW_CELLS]:
        notes.append(
            f"An unclear gain rests on only {min(few)} of the cells; a larger --share may tell."
        )
    if options.plan and options.plan.radii is None:
        notes.append("If the plan was searched on this table, it saw the cells now hidden.")
    if options.chosen_strategy is Strategy.SAMPLE:
        notes.append(
            "Every method draws, and is scored by the mean or the commonest of a cell's draws."
        )
    if options.draws > 1:
        notes.append(
            "Held is how often the interval of a cell's draws holds the hidden value, and how "
            "often it should. Spread is that of the drawn cells over that of the hidden ones."
        )
    elif options.strategy is Strategy.SAMPLE:
        notes.append("--draws 20 also shows whether the draws' intervals hold the hidden values.")
    return notes
