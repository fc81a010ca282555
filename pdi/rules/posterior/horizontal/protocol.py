"""The `posterior` rule on a horizontally split table.

Bob names the columns. Alice says how she codes each (`basis`), and a private set intersection tells
him which of her labels are his. He says which columns are comparable. She then sends the slopes of
a regression for each column to fill (`slopes`), or a whole model if he has next to no values
(`absent`). Nothing of Bob's rows leaves him, and the cost does not grow with the gaps or the draws.
"""

from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from pdi.arrays import Blocks, Floats
from pdi.config.choices import Strategy
from pdi.config.plan import Plan
from pdi.crypto.primitives import prg
from pdi.crypto.primitives.hashing import hash_texts
from pdi.crypto.psi import psi
from pdi.models.features import predictors
from pdi.models.targets import Target
from pdi.protocols import wire
from pdi.protocols.answers import Answers, padded
from pdi.protocols.columns import SharedColumns
from pdi.protocols.handshake import Agreement
from pdi.rules.interface import ALICE, BOB, Facts
from pdi.rules.posterior.common import Posterior
from pdi.rules.posterior.design import CONSTANT
from pdi.rules.posterior.entry import PosteriorRule
from pdi.rules.posterior.horizontal import absent, basis, slopes
from pdi.rules.posterior.horizontal.basis import Coding, Scale
from pdi.rules.posterior.horizontal.sides import (
    AliceSide,
    BobSide,
    Request,
    Summary,
    chosen_predictors,
)
from pdi.rules.posterior.sampler import Drawn
from pdi.tables.read import MAX_ROWS
from pdi.tables.table import Kind, Table

_LARGEST_PARAMETER = 1e6
_MAX_DIGITS = 400
_BYTES_PER_SLOPE = 20
_BYTES_PER_LABEL = 40


class Horizontal(Posterior[SharedColumns]):
    def search(self, targets: Sequence[Target], answers: Answers) -> None:
        table, held = self.shared.table, self.party.agreed.held
        others = [column for column in predictors(table) if column.name in held]
        for target in targets:
            rule = PosteriorRule(Strategy.SAMPLE, chosen_predictors(target.column, others))
            answers.found({target.column.name: rule}, len(targets))

    def help_search(self) -> None:
        """Bob chooses the predictors by himself."""

    def draws(self, plan: Plan, targets: Sequence[Target]) -> Iterator[Drawn]:
        party, channel = self.party, self.party.channel
        counts = [len(target.column.gaps) for target in targets]
        if party.options.hide_query:
            counts = [padded(max(counts)) for _ in counts]
        gaps = {target.column.name: count for target, count in zip(targets, counts, strict=True)}
        side = BobSide(
            self.shared.table, self.planned(plan, gaps), hide_query=party.options.hide_query
        )
        self.warnings = side.warnings
        channel.send_json({"gaps": gaps, "names": side.names, "categorical": side.categorical})
        with wire.understanding("a description of her columns"):
            codings = {
                wire.one_of(name, side.names): _coding(told, name in side.categorical)
                for name, told in channel.receive_json().items()
            }
        request = side.request(codings := self._match_labels(codings, side))
        channel.send_json({"comparable": request.comparable, "absent": request.absent})
        sampler = side.sampler()
        codings = {name: codings[name] for name in request.comparable}
        with wire.understanding("a summary of her table"):
            summary = _summary(channel.receive_json(), request, codings, self.shared.kinds)
        effective_rows = party.agreed.noise and party.agreed.noise.effective_rows
        return side.draws(
            sampler, codings, summary, self.shared.kinds, effective_rows, self.random()
        )

    def help_draws(self, plan: Plan) -> None:
        party, channel, agreed = self.party, self.party.channel, self.party.agreed
        with wire.understanding("a list of columns"):
            told = channel.receive_json()
            gaps = {
                wire.one_of(name, agreed.targets): wire.whole(count, 0, padded(agreed.bob_rows))
                for name, count in told["gaps"].items()
            }
            planned = self.planned(plan, gaps)
            usable = {*planned, *(name for names in planned.values() for name in names)}
            names = _some_of(told["names"], [name for name in agreed.names if name in usable])
            categorical = _some_of(told["categorical"], agreed.names)
        party.hook.charge(sum(gaps.values()))
        side = AliceSide(self.shared.table, categorical, party.options.min_neighbours)
        codings = side.codings(names)
        channel.send_json(
            {
                name: [coding.centre, coding.spread] if isinstance(coding, Scale) else len(coding)
                for name, coding in codings.items()
            }
        )
        self._offer_labels(codings)
        with wire.understanding("a list of columns"):
            told = channel.receive_json()
            missing = _some_of(told["absent"], [name for name in gaps if name not in names])
            request = Request(planned, _some_of(told["comparable"], list(codings)), missing)
        summary = side.summary(codings, request)
        # Every number that she discloses costs a cell, however few gaps Bob says that he has.
        numbers = sum(own.slopes.size for own in summary.regressions.values())
        numbers += sum(own.parameters.size for own in summary.descriptions.values())
        if (more := numbers - sum(gaps.values())) > 0:
            party.hook.charge(more)
        channel.send_json(_message(summary))

    def _offer_labels(self, codings: Mapping[str, Coding]) -> None:
        lists = [coding for coding in codings.values() if not isinstance(coding, Scale)]
        if lists:
            items = self._items([[label or "" for label in own] for own in lists])
            his = basis.MAX_BOB_LABELS * len(lists)
            published = psi.psi_sender(self.party.session, items, receiver_items=his)
            self.party.channel.send(published.astype(np.uint32))

    def _match_labels(self, codings: Mapping[str, Coding], side: BobSide) -> dict[str, Coding]:
        """Put Bob's labels in their places in Alice's lists."""
        counts = {name: len(own) for name, own in codings.items() if not isinstance(own, Scale)}
        if not counts:
            return dict(codings)
        lists, total = [side.labels(name) for name in counts], sum(counts.values())
        items = prg.random_blocks(basis.MAX_BOB_LABELS * len(lists))
        labels = [label for own in lists for label in own]
        items[: len(labels)] = self._items(lists)
        found = psi.psi_receiver(self.party.session, items, sender_items=total)
        published = self.party.channel.receive((total,), np.uint32)
        at = {
            int(published[p]): label
            for p, label in zip(found, labels, strict=False)
            if p != psi.ABSENT
        }
        places = iter(range(total))
        matched = {name: [at.get(next(places)) for _ in range(n)] for name, n in counts.items()}
        return {**codings, **matched}

    def _items(self, lists: Sequence[Sequence[str]]) -> Blocks:
        texts = [f"{number} {label}" for number, own in enumerate(lists) for label in own]
        return hash_texts(self.party.session.keys.fresh("labels"), texts)

    @classmethod
    def disclosures(cls, agreed: Agreement) -> Facts:
        if not agreed.options.draws:
            return
        column = "named column" if agreed.options.hide_query else "column to fill"
        few = "no" if agreed.options.hide_query else "next to no"
        yield (
            ALICE,
            "which named columns are categories at Bob, and which differ in scale or labels",
        )
        if not agreed.options.hide_query:
            yield ALICE, "which columns to fill have more gaps than values, and under 20 values"
        yield (
            BOB,
            "for each named column, a round centre and spread of Alice's, or how many common "
            f"labels she has (up to {basis.MAX_LABELS}) and where his own rank among them",
        )
        yield (
            BOB,
            f"for each {column}, the slopes of Alice's linear regression of it on its predictors "
            "and up to 3 products of them, and its number of rows to one digit",
        )
        yield (
            BOB,
            f"for a column in which he has {few} values, her common labels or a histogram on a "
            "round grid, and her model of it",
        )

    @classmethod
    def expected_bytes(cls, agreed: Agreement, table: Table, targets: Sequence[Target]) -> float:
        categories = sum(table.columns[name].categorical for name in agreed.names)
        numbers = len(targets) * min(len(agreed.names) + 4 * categories, slopes.MAX_TERMS)
        return _BYTES_PER_SLOPE * numbers + _BYTES_PER_LABEL * basis.MAX_BOB_LABELS * categories


def _some_of(told: object, names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(wire.one_of(name, names) for name in wire.texts(told, len(names))))


def _coding(told: Any, categorical: bool) -> Coding:
    if categorical:
        return [None] * wire.whole(told, 2, basis.MAX_LABELS)
    centre, spread = told
    return Scale(wire.real(centre, -1e300, 1e300), wire.real(spread, 1e-300, 1e300))


def _message(summary: Summary) -> dict[str, Any]:
    return {
        "regressions": {
            name: {"rows": own.rows, "terms": own.terms, "slopes": own.slopes.tolist()}
            for name, own in summary.regressions.items()
        },
        "descriptions": {
            name: {
                "rows": own.rows,
                "levels": _levels_message(own.levels),
                "statistics": own.statistics.tolist(),
                "terms": own.terms,
                "parameters": own.parameters.tolist(),
            }
            for name, own in summary.descriptions.items()
        },
    }


def _levels_message(levels: absent.Labels | absent.Intervals) -> dict[str, Any]:
    if isinstance(levels, absent.Labels):
        return {"texts": levels.texts, "keys": levels.keys}
    return {"step": str(levels.step), "ends": levels.ends.tolist()}


def _summary(
    told: Any, request: Request, codings: Mapping[str, Coding], kinds: Mapping[str, Kind | None]
) -> Summary:
    blocks = basis.blocks(codings)
    features, regressions, descriptions = sum(map(len, blocks.values())), {}, {}
    for name, own in told["regressions"].items():
        wire.require(name in request.predictors and 0 < len(own["terms"]) <= slopes.MAX_TERMS)
        terms = [
            (wire.whole(left, 0, features - 1), wire.whole(right, CONSTANT, features - 1))
            for left, right in own["terms"]
        ]
        values = _numbers(own["slopes"], len(blocks[name]), len(terms))
        regressions[name] = slopes.Regression(wire.whole(own["rows"], 1, MAX_ROWS), terms, values)
    for name, own in told["descriptions"].items():
        levels, count = _levels(own["levels"], kinds[wire.one_of(name, request.absent)])
        wire.require(0 < count <= absent.MAX_LEVELS and len(own["terms"]) <= slopes.MAX_TERMS)
        statistics = _numbers(
            own["statistics"], wire.whole(len(own["statistics"]), 0, absent.MAX_STATISTICS), count
        )
        inputs = [wire.whole(term, 0, features - 1) for term in own["terms"]]
        parameters = _numbers(own["parameters"], count + len(statistics) * len(inputs))
        rows = wire.whole(own["rows"], 1, MAX_ROWS)
        descriptions[name] = absent.Description(rows, levels, statistics, inputs, parameters)
        features += len(statistics)
    return Summary(regressions, descriptions)


def _levels(told: Any, kind: Kind | None) -> tuple[absent.Labels | absent.Intervals, int]:
    if "step" in told:
        ends = np.array([[wire.whole(end, -(2**52), 2**52) for end in row] for row in told["ends"]])
        step = _decimal(told["step"])
        wire.require(kind is not Kind.TEXT and step > 0 and len(ends) == 2)
        wire.require(bool((np.diff(ends.T.reshape(-1)) >= 0).all()))
        return absent.Intervals(step, ends), ends.shape[1]
    texts, keys = (wire.texts(told[part], absent.MAX_LEVELS) for part in ("texts", "keys"))
    wire.require(len(texts) == len(keys))
    for key in keys if kind is not Kind.TEXT else ():
        _decimal(key)
    return absent.Labels(texts, keys), len(keys)


def _decimal(text: object) -> Decimal:
    number = Decimal(*wire.texts([text], 1))
    wire.require(number.is_finite() and len(str(text)) + abs(number.adjusted()) < _MAX_DIGITS)
    return number


def _numbers(told: object, *shape: int) -> Floats:
    numbers = np.array(told, np.float64).reshape(shape)
    wire.require(bool((np.abs(numbers) <= _LARGEST_PARAMETER).all()))
    return numbers
