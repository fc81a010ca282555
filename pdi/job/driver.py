"""Bob's whole job on one table, with any number of partners, wherever they are.

A job first *fits*, which gives a model, and then *applies* that. In a private job the model holds
each partner's evidence, and Bob applies it by himself. With no partner, the model is empty. In an
exact job he asks one partner after another while he applies it. Each starts from the estimates that
the earlier ones left (`pdi.models.relay`), so the last has the result. The partners never meet.
"""

import functools
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from pdi.config.choices import Access, Split, Strategy
from pdi.config.options import Options
from pdi.config.plan import parse_plan, plan_text
from pdi.errors import BUSY, InputError, PdiError, PeerError, UnluckyError
from pdi.evidence.interface import Receipts
from pdi.hooks import Checkpoint, Watcher
from pdi.job import api, merging, new_rows, private
from pdi.job.diagnosis import diagnosed
from pdi.job.fitted import Fitted
from pdi.job.model import Model, Received
from pdi.job.new_rows import NewRows
from pdi.job.outcome import Outcome
from pdi.job.report import Report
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

    def converse(self, talk: Callable[[Channel], _Answer]) -> _Answer:
        """Each attempt is a new session, so none reuses an oblivious transfer, a mask or a key."""
        left, patient_until = self.attempts, time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                with self.connect() as channel:
                    return talk(channel)
            except PeerError as error:
                if self.attempts == 1 or error.refusal != BUSY or time.monotonic() > patient_until:
                    left -= 1
                    if error.refusal or not left:
                        raise
            time.sleep(_PAUSE_SECONDS)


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
    kept: Path | None = None
    """Where the model of a private job is. It holds none of Bob's rows."""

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


@dataclass
class Job:
    table: Table
    options: Options
    partners: Sequence[Partner] = ()
    journal: Journal = field(default_factory=Journal)
    watcher: Watcher = field(default_factory=Watcher)
    model: Model = field(init=False)
    """Set by `fit`, or to that of an earlier job on this table."""

    @functools.cached_property
    def prepared(self) -> Prepared:
        """The table with its schema, which is inferred once."""
        return prepare(self.table, api.effective(self.options))

    @functools.cached_property
    def fitted(self) -> Fitted:
        return Fitted(self.model, self.prepared)

    @functools.cached_property
    def _new_rows(self) -> NewRows:
        return NewRows(self.prepared, self.model.parts)

    def run(self, saved: Model | None = None) -> Outcome:
        """Fill the table. Given the model of an earlier job, go on from that."""
        started, job, table = time.perf_counter(), self, None
        if saved is None:
            self.fit()
        else:
            if tables := saved.tables_for(self.table, self.options):
                job, table = replace(self, table=tables[0]), tables[1]
            job.model = saved
        outcome = job.apply(table)
        outcome.report["seconds"] = time.perf_counter() - started
        outcome.report["kept"] = self.journal.kept and str(self.journal.kept)
        outcome.report["from_model"] = saved is not None and not self.partners
        return outcome

    def fit(self) -> None:
        """Ask each partner of a private job for her evidence."""
        options = self.options
        if self.partners and not options.private:
            self.model = Model(kind="exact", split=options.split)
            return
        self._check()
        self.model = model = Model(kind="alone", split=options.split)
        targets = private.targets_of(self.prepared)
        if not self.partners or (options.split is Split.VERTICAL and not targets):
            return  # her budget would be spent on nothing

        def ask(partner: Partner, channel: Channel) -> Received:
            receipts = self.journal.receipts(channel)
            return private.ask(channel, self.prepared, receipts)

        model.kind = "private"
        self.watcher.advance("receiving evidence", 0, 0)
        for name, received in self._each(self.partners, ask, model.failures):
            model.partners[name] = received
            self.journal.keep(model)

    def apply(self, table: Table | None = None) -> Outcome:
        """Fill the job's own table, or the new rows of one that `pdi.job.model.asking` gave."""
        model, options = self.model, api.effective(self.options)
        if options.seed is None and options.chosen_strategy is Strategy.SAMPLE:
            options = replace(options, seed=secrets.randbits(31))  # for the report to state
        prepared = prepare(table, options) if table else replace(self.prepared, options=options)
        planned = replace(options, plan=parse_plan(model.plan)) if model.plan else options
        by_parts = table and new_rows.is_possible(table, planned, len(self.partners))
        if model.kind != "exact":
            outcome = self.fitted.outcome(prepared)
        elif by_parts and self._new_rows.fillable(prepared):
            outcome = replace(self._new_rows.outcome(prepared, self._ask), model=model)
        elif by_parts or (table and not prepared.table.with_gaps(options.columns)):
            alone = Fitted(Model(kind="alone", split=model.split), self.prepared)
            outcome = replace(alone.outcome(prepared), model=model)
        else:
            outcome = self._exact(replace(prepared, options=planned))
        return diagnosed(outcome, prepared.table)

    def preview(self) -> dict[str, Report]:
        """Return, by partner, what the job would take and disclose."""
        self._check()
        outlooks = {}
        for partner in self.partners:
            own = self._for(partner, self.prepared, relays=partner is not self.partners[-1])
            with partner.connect() as channel:
                if self.options.private:
                    outlooks[partner.name] = private.preview(channel, own)
                else:
                    outlooks[partner.name] = api.Bob(own).preview(channel)
        return outlooks

    def _check(self) -> None:
        """Refuse options that do not go with these partners."""
        options, names = self.options, [partner.name for partner in self.partners]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"the partner {repeated[0]} is named twice")
        if len(names) > 1 and options.needs_all_rows:
            raise InputError(f"{options.needs_all_rows}, so this job cannot have several partners")
        only_exact = {
            "the paper's rule": not replace(options, exact=False).private,
            "a plan": options.plan is not None or not options.draws,
            "--access plain": options.access is Access.PLAIN,
        }
        for what, applies in only_exact.items():
            if applies and (options.private or not names):
                remedy = "add --exact" if names else "name a partner"
                raise InputError(f"{what} is for an exact job, so {remedy}")
        if names and options.split is Split.VERTICAL:
            self.table.require_no_key(options.exclude)

    def _for(self, partner: Partner, prepared: Prepared, *, relays: bool) -> Prepared:
        plan, number = prepared.options.plan, self.partners.index(partner)
        plan = plan and plan.for_partner(number, len(self.partners))
        return replace(prepared, options=replace(prepared.options, plan=plan, relays=relays))

    def _exact(self, prepared: Prepared) -> Outcome:
        self._check()
        journal, failures, relay = self.journal, dict[str, str](), Relay()
        waiting = [partner for partner in self.partners if partner.name not in journal.outcomes]

        def ask(partner: Partner, channel: Channel) -> tuple[Outcome, Relay]:
            # One who was skipped may be asked in a resumed job, and then needs the estimates too.
            relays = partner is not waiting[-1] or bool(failures)
            # Answers alone do not restore the estimates that a further partner starts from.
            checkpoint = journal.begin(partner.name, channel, afresh=relays)
            own = self._for(partner, prepared, relays=relays)
            bob = api.Bob(own, checkpoint, self.watcher, journal.relay.copy(), journal.save)
            return bob.impute(channel), bob.relay

        if len(self.partners) > 1:
            for name, answer in self._each(waiting, ask, failures):
                journal.finish(name, *answer)
            names = [partner.name for partner in self.partners]
            outcome = merging.in_turn(
                prepared.table, names, journal.outcomes, journal.relay, failures
            )
        elif settled := api.Bob(prepared, journal.current).settled():
            outcome = settled
        else:
            ((_, (outcome, relay)),) = self._each(waiting, ask, failures)
        assert outcome.plan is not None
        model = Model(kind="exact", split=self.options.split, plan=plan_text(outcome.plan))
        if relay.fitted:
            model.parts = [new_rows.part_of(outcome, relay)]
        return replace(outcome, model=model)

    def _ask(self, bob: api.Bob) -> Outcome:
        return self.partners[0].converse(bob.impute)

    def _each(
        self,
        partners: Sequence[Partner],
        talk: Callable[[Partner, Channel], _Answer],
        failures: dict[str, str],
    ) -> Iterator[tuple[str, _Answer]]:
        """Yield each one's name and answer. Note why one failed, if the job may go on."""
        for partner in partners:
            try:
                yield partner.name, partner.converse(functools.partial(talk, partner))
            except PdiError as error:
                if len(self.partners) == 1:
                    raise
                words = f"with the partner {partner.name}, {error}"
                if isinstance(error, InputError):
                    raise InputError(words) from error
                if not self.options.skip_failed:
                    kind = PdiError if isinstance(error, UnluckyError) else type(error)
                    raise kind(f"{words}; --skip-failed goes on without her") from error
                failures[partner.name] = str(error)
        if len(failures) == len(self.partners):
            listed = "; ".join(f"{name}: {error}" for name, error in failures.items())
            raise PdiError(f"no partner helped: {listed}")
