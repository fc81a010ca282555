"""What the report says for the analyst's paper: missing information, and a methods paragraph."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pdi import __version__
from pdi.errors import in_words
from pdi.job.outcome import Outcome
from pdi.tables.table import Column, Table

Report = Mapping[str, Any]

_HELP = {
    ("private", "vertical"): "The imputations were shifted by noised totals over the people in "
    "common, which were computed without either party learning who those people are",
    ("private", "horizontal"): "The imputations also drew on a model of those records, which was "
    "fitted with noise",
    ("exact", "vertical"): "Each shared record's values there were used as further predictors, by "
    "secure two-party computation",
    ("exact", "horizontal"): "Those records were used by secure two-party computation",
}
_HOLDS = {"vertical": "other variables for some of the same people", "horizontal": "other records"}


def diagnosed(outcome: Outcome, table: Table) -> Outcome:
    columns = {
        name: own | {"missing_information": missing_information(table.columns[name], outcome)}
        for name, own in outcome.report["columns"].items()
    }
    report, plan = outcome.report | {"columns": columns}, outcome.plan
    names = [
        name
        for own in report.get("partners", [report])
        if own.get("privacy")
        for name in (*own["privacy"]["protected"], *own["privacy"]["outside"])
    ]
    for own in (plan, *plan.further) if plan else ():
        names += own.predictors(own.rules)
    report["partner_columns"] = list(dict.fromkeys(names))
    return replace(outcome, report=report | {"methods": methods(report)})


def missing_information(column: Column, outcome: Outcome) -> float | None:
    """Return Rubin's fraction for the column's mean, or for the share of its commonest label."""
    draws, cells = outcome.values, [(row, column.index) for row in column.gaps.tolist()]
    cells = [cell for cell in cells if all(cell in own for own in draws)]
    if len(draws) < 2 or not cells or not column.labels:
        return None
    values, codes = [own[cell] for own in draws for cell in cells], column.codes[column.known]
    if column.numbers is None or column.categorical:
        commonest = int(np.bincount(codes).argmax())
        texts = np.array(column.written(values), object)
        known, drawn = codes == commonest, texts == column.labels[commonest]
    else:
        known, drawn = column.numbers[column.known], column.floats(values)
    size = float(np.abs(known).max()) or 1.0  # so that squares cannot overflow
    tables = (np.concatenate((known, own)) / size for own in drawn.reshape(len(draws), -1))
    means, variances = np.array([(own.mean(), own.var(ddof=1) / len(own)) for own in tables]).T
    between = (1 + 1 / len(draws)) * means.var(ddof=1)
    share = float(between / (between + variances.mean())) if between > 0 else 0.0
    return share + (1 - share) * 2 * share**2 / (len(draws) - 1 + 3 * share**2)


def methods(report: Report) -> str:
    """Return the paragraph, which says nothing that the rest of the report does not."""
    if not (filled := {n: own for n, own in report["columns"].items() if own["cells_filled"]}):
        return "No value was imputed."
    counts = in_words([f"{name} ({own['cells_filled']:,})" for name, own in filled.items()])
    opening = (
        f"In a table of {report['rows']['bob']:,} records, the missing values of {counts} were "
        f"imputed with pdi {__version__}."
    )
    return " ".join((opening, *_model(report), *_partners(report)))


def _model(report: Report) -> Iterator[str]:
    if chain := report.get("chain"):
        count, every = report["draws"], chain["rounds_per_draw"]
        yield (
            f"Chained equations gave {count} completed table{'s' * (count > 1)}, "
            "on the assumption that values are missing at random given the variables "
            f"used ({in_words(chain['predictors']) or 'none'}). Each variable had a multinomial "
            "logit model over its categories or over narrow bins of its values, refitted in each "
            "round under Bayesian bootstrap weights. Its terms were chosen from the other "
            "variables, with squares and interactions where a score test found them. One chain "
            f"was run from the seed {report['seed']}, and a table was kept "
            + (f"every {every} rounds" if every > 1 else "in each round")
            + (f" after the first {chain['burn_in']} rounds." if chain["burn_in"] else ".")
        )
    elif report["protocol"]:
        yield (
            "Each value was taken from the records within a radius of its own, by the rule of "
            "Kati, Kerschbaum and Blanton. That is not proper multiple imputation."
        )
    else:
        yield (
            "Each value was predicted once from the other variables, by a stack of regression and "
            "tree models. Such single imputation understates the uncertainty of an analysis."
        )


def _partners(report: Report) -> Iterator[str]:
    if report["kind"] == "alone":
        return
    helpers = [own for own in report.get("partners", [report]) if not own.get("failure")]
    who = "A partner" if len(helpers) == 1 else f"Each of {len(helpers)} partners"
    offered = f" ({in_words(names)})" if (names := report.get("partner_columns")) else ""
    yield f"{who} held {_HOLDS[report['split']]}{offered}."
    yield f"{_HELP[report['kind'], report['split']]}."
    for number, own in enumerate(helpers, 1):
        if privacy := own["privacy"]:
            whose = "the partner's" if len(helpers) == 1 else f"partner {number}'s"
            spent = f", of which this study used {privacy['spent']:.0%}" * bool(privacy["spent"])
            yield (
                f"Each of {whose} people has differential privacy, with a budget of "
                f"epsilon {privacy['epsilon']:g} and delta {privacy['delta']:g} in release "
                f"{privacy['release']}{spent}{privacy['caveats']}."
            )
