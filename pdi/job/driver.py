"""Bob's whole job on one table, with any number of partners, wherever they are.

A private job first *fits*: Bob asks each partner for evidence, and keeps it as a model. He then
*applies* the model by himself. With no partner, the model is empty. In an exact job he asks one
partner after another. Each starts from the estimates that the earlier ones left
(`pdi.models.relay`), so the last has the result. The partners never meet.
"""

import functools
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from msgspec import structs

from pdi.config.choices import Access, Split
from pdi.config.options import Options
from pdi.config.plan import parse_plan, plan_text
from pdi.engines.mpspdz.handoff import Handoff
from pdi.errors import BUSY, InputError, PdiError, PeerError, UnluckyError
from pdi.evidence.interface import Receipts
from pdi.hooks import Checkpoint, Watcher
from pdi.job import api, new_rows, private, report
from pdi.job.diagnosis import diagnosed
from pdi.job.fitted import Fitted, as_modelled, seeded, targets_of
from pdi.job.model import Model, Received
from pdi.job.new_rows import NewRows
from pdi.job.outcome import Outcome
from pdi.job.partners import OWN_KEYS, combined
from pdi.models.relay import Relay
from pdi.net.channel import Channel
from pdi.schema.prepare import Prepared, prepare
from pdi.tables.table import Table

_Answer = TypeVar("_Answer")
_PAUSE_SECONDS, _BUSY_SECONDS = 2, 3600


@dataclass(frozen=True)
class Partner:
    name: str
    connect: Callable[[], AbstractContextManager[Channel]]
    attempts: int = 1
    """With more than one, Bob connects again when the connection breaks or she is busy."""


@dataclass
class Journal:
    """Where Bob's finished work is kept, so that it need not be asked for again. This one keeps it
    in memory; `pdi.remote.checkpoint` has one on the disk."""

    outcomes: dict[str, Outcome] = field(default_factory=dict)
    """Of the partners who have finished an exact job, in the order in which they helped."""
    relay: Relay = field(default_factory=Relay)
    current: Checkpoint = field(default_factory=Checkpoint)
    """The answers of the partner whose job was interrupted."""
    starts: Mapping[str, Checkpoint] = field(default_factory=dict)
    """By partner, the plan and edition that an earlier block of the same table settled."""

    def begin(self, name: str, channel: Channel, *, afresh: bool) -> Checkpoint:
        """Return what this partner need not be asked again."""
        return replace(self.starts.get(name, Checkpoint()), settled={})

    def save(self, checkpoint: Checkpoint) -> None:
        """Called after each batch of answers, with all of this partner's."""

    def finish(self, name: str, outcome: Outcome, relay: Relay) -> None:
        """Called when one of several partners has finished."""
        self.outcomes[name], self.relay = outcome, relay

    def receipts(self, channel: Channel) -> Receipts:
        return Receipts()

    def keep(self, model: Model) -> None:
        """Called with what a private job received, before anything else is done with it."""


@dataclass(frozen=True)
class Job:
    table: Table
    options: Options
    partners: Sequence[Partner] = ()
    journal: Journal = field(default_factory=Journal)
    watcher: Watcher = field(default_factory=Watcher)
    handoff: Handoff | None = None

    def run(self, model: Model | None = None) -> Outcome:
        """Fill the table. Given a model of an earlier job, go on from that."""
        return diagnosed(self._outcome(model), self.table)

    def _outcome(self, model: Model | None) -> Outcome:
        options = seeded(self.options)
        if model is None and self.partners and not options.private:
            return replace(self, options=options)._exact({})
        if model is None:
            return Fitted(self.fit(), self.table, options).outcome()
        options = model.options_for(options, len(self.partners))
        fitted_on, whole = model.tables_for(self.table, options)
        if model.kind != "exact":
            outcome = Fitted(model, fitted_on, options).outcome(
                None if whole is fitted_on else whole
            )
            return replace(outcome, report=outcome.report | {"from_model": True})
        if whole is not fitted_on and new_rows.is_possible(whole, options, len(self.partners)):
            (received,) = model.partners.values()
            fitted = NewRows(fitted_on, options, received.parts)
            if fitted.needs_alice(whole):
                return replace(self, table=whole, options=options).on_new_rows(fitted, model)
            alone = Fitted(Model(kind="alone", split=model.split), fitted_on, options)
            return replace(alone.outcome(whole), model=model)
        by_order = model.split is Split.VERTICAL and whole.ids is None
        job = replace(self, table=self.table if by_order else whole, options=options)
        pairs = zip(self.partners, model.partners.values(), strict=True)
        return job._exact({partner.name: received.plan for partner, received in pairs})

    def on_new_rows(self, fitted: NewRows, model: Model) -> Outcome:
        """Fill the table's gaps, and return with the outcome the model and what it has gained."""
        (partner,) = self.partners

        def ask(prepared: Prepared, relay: Relay) -> Outcome:
            return _persistently(
                partner, lambda channel: api.with_models(channel, prepared, relay, self.handoff)
            )

        outcome, received = fitted.outcome(self.table, ask)
        return replace(outcome, model=structs.replace(model, partners={partner.name: received}))

    def fit(self) -> Model:
        """Ask each partner of a private job for her evidence."""
        check(options := self.options, [partner.name for partner in self.partners])
        if not self.partners:
            return Model(kind="alone", split=options.split)
        prepared = self._prepared()
        table, targets = as_modelled(prepared), targets_of(prepared)
        if options.split is Split.VERTICAL and not targets:  # it would spend budget on nothing
            return Model(kind="alone", split=options.split)

        def ask(channel: Channel) -> Received:
            receipts = self.journal.receipts(channel)
            return private.ask(channel, table, targets, options, receipts, self.handoff)

        model = Model(kind="private", split=options.split)
        for partner in self.partners:
            self.watcher.advance("receiving evidence", len(model.partners), len(self.partners))
            if received := self._with(partner, ask, model.failures):
                model.partners[partner.name] = received
                self.journal.keep(model)
        _require_help(model.partners, model.failures)
        return model

    def preview(self) -> dict[str, dict[str, Any]]:
        """Return, by partner, what the job would take and disclose."""
        check(self.options, [partner.name for partner in self.partners])
        return dict(self._outlooks())

    def _outlooks(self) -> Iterator[tuple[str, dict[str, Any]]]:
        for partner in self.partners:
            options = self._for(partner, replace(self.options, relays=partner != self.partners[-1]))
            if not options.private:
                with partner.connect() as channel:
                    yield partner.name, api.preview(channel, self.table, options)
                continue
            prepared = self._prepared()
            table, targets = as_modelled(prepared), targets_of(prepared)
            outlook = report.settings(options, "private", by_id=table.ids is not None)
            gaps = {name: len(table.columns[name].gaps) for name in targets}
            outlook["plan"] = [f"{name}: {count:,} gaps" for name, count in gaps.items()]
            outlook["cells"] = sum(gaps.values())
            with partner.connect() as channel:
                yield partner.name, outlook | private.preview(channel, table, targets, options)

    def _for(self, partner: Partner, options: Options) -> Options:
        number, count = self.partners.index(partner), len(self.partners)
        return replace(options, plan=options.plan and options.plan.for_partner(number, count))

    def _prepared(self) -> Prepared:
        if self.options.split is Split.VERTICAL:
            self.table.require_no_key(self.options.exclude)
        return prepare(self.table, self.options)

    def _exact(self, plans: Mapping[str, str | None]) -> Outcome:
        journal, names = self.journal, [partner.name for partner in self.partners]
        check(self.options, names)
        several, failures = len(names) > 1, dict[str, str]()
        if not several and (settled := api.settled(self.table, self.options, journal.current)):
            return _with_model(settled, {names[0]: settled}, self.options)
        waiting = [partner for partner in self.partners if partner.name not in journal.outcomes]
        for partner in waiting:
            # One who was skipped may be asked in a resumed job, and then needs the estimates too.
            options = replace(self.options, relays=partner is not waiting[-1] or bool(failures))
            if plan := plans.get(partner.name):
                options = replace(options, plan=parse_plan(plan), radii=None)
            else:
                options = self._for(partner, options)
            ask = functools.partial(self._ask_exactly, partner.name, options)
            if answer := self._with(partner, ask, failures):
                if not several:
                    return _with_model(answer[0], {partner.name: answer[0]}, options, answer[1])
                journal.finish(partner.name, *answer)
        _require_help(journal.outcomes, failures)
        outcome = combined(self.table, names, journal.outcomes, journal.relay, failures)
        return _with_model(outcome, journal.outcomes, self.options)

    def _ask_exactly(self, name: str, options: Options, channel: Channel) -> tuple[Outcome, Relay]:
        # Answers alone do not restore the estimates that a further partner starts from.
        checkpoint = self.journal.begin(name, channel, afresh=options.relays)
        relay, watcher = self.journal.relay.copy(), _Saving(self.watcher, self.journal)
        outcome = api.impute(
            channel,
            self.table,
            options,
            watcher,
            checkpoint,
            handoff=self.handoff,
            relay=relay,
        )
        return outcome, relay

    def _with(
        self, partner: Partner, talk: Callable[[Channel], _Answer], failures: dict[str, str]
    ) -> _Answer | None:
        """Return None, and note why, if she fails and the job may go on without her."""
        try:
            return _persistently(partner, talk)
        except PdiError as error:
            if len(self.partners) == 1:
                raise
            if isinstance(error, InputError):
                raise InputError(f"with the partner {partner.name}, {error}") from error
            if not self.options.skip_failed:
                kind = PdiError if isinstance(error, UnluckyError) else type(error)
                raise kind(
                    f"with the partner {partner.name}, {error}; --skip-failed goes on without her"
                ) from error
            failures[partner.name] = str(error)
            return None


class _Saving(Watcher):
    def __init__(self, watcher: Watcher, journal: Journal) -> None:
        self._watcher, self._journal = watcher, journal

    def advance(self, step: str, done: int, total: int) -> None:
        self._watcher.advance(step, done, total)

    def save(self, checkpoint: Checkpoint) -> None:
        self._journal.save(checkpoint)


def check(options: Options, names: Sequence[str]) -> None:
    """Refuse options that do not go with these partners."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"the partner {repeated[0]} is named twice")
    if len(names) > 1 and options.by_radius:
        raise InputError(
            "the paper's rule needs all neighbours in one computation, so this job cannot have "
            "several partners"
        )
    if names and not options.private:
        return
    only_exact = {
        "the paper's rule": options.by_radius,
        "a plan": options.plan is not None or not options.draws,
        "--access plain": options.access is Access.PLAIN,
    }
    for what in (what for what, applies in only_exact.items() if applies):
        remedy = "add --exact" if names else "name a partner"
        raise InputError(f"{what} is for an exact job, so {remedy}")


def _persistently(partner: Partner, talk: Callable[[Channel], _Answer]) -> _Answer:
    """Each attempt is a new session, so none reuses an oblivious transfer, a mask or a key."""
    left, patient_until = partner.attempts, time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            with partner.connect() as channel:
                return talk(channel)
        except PeerError as error:
            if partner.attempts == 1 or error.refusal != BUSY or time.monotonic() > patient_until:
                left -= 1
                if error.refusal or not left:
                    raise
        time.sleep(_PAUSE_SECONDS)


def _require_help(helpers: Mapping[str, object], failures: Mapping[str, str]) -> None:
    if not helpers:
        raise PdiError(f"no partner helped: {'; '.join(f'{n}: {e}' for n, e in failures.items())}")


def _with_model(
    outcome: Outcome,
    by_partner: Mapping[str, Outcome],
    options: Options,
    relay: Relay | None = None,
) -> Outcome:
    received = {
        name: Received(
            report={key: own.report[key] for key in OWN_KEYS},
            plan=plan_text(own.plan) if own.plan else None,
            parts=[new_rows.part_of(own, relay)] if relay and relay.fitted else [],
        )
        for name, own in by_partner.items()
    }
    return replace(outcome, model=Model(kind="exact", split=options.split, partners=received))
