"""Agreeing on an exact job, in one round trip and before any cryptography.

Bob sends his options, his plan if he has one, and his number of rows. Alice refuses, saying why,
or answers with her number of rows, the back end to use, the minimum of neighbours, the number
of workers, and which of the columns that he named she has.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pdi.config.backends import Backend, Domain
from pdi.config.choices import Access, Search, Split, Strategy
from pdi.config.definition import from_message, to_message
from pdi.config.options import MAX_DRAWS, Options
from pdi.config.plan import Plan, for_alice
from pdi.config.rule import Rule, searched_rule
from pdi.engines import backends
from pdi.errors import InputError, PeerError, RefusedError
from pdi.hooks import PolicyHook, Request
from pdi.models import pooling
from pdi.net.channel import Channel
from pdi.protocols import wire
from pdi.tables.read import MAX_ROWS
from pdi.tables.table import Table

WIRE_VERSION = 7
MAX_NAMES = 1 << 14


@dataclass(frozen=True)
class Agreement:
    options: Options
    """As far as Alice is told them, with the back end, the minimum and the workers resolved."""
    alice_rows: int
    bob_rows: int
    by_id: bool
    names: tuple[str, ...]
    """The columns that Bob named."""
    held: tuple[str, ...]
    """Those of them that Alice has."""
    strategies: frozenset[Strategy]
    dry_run: bool
    targets: tuple[str, ...] = ()
    """Horizontally, those of `names` that Bob may ask to have filled."""
    edition: str = ""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Horizontally, Alice's names for those of `names` that she calls otherwise."""

    @property
    def rules(self) -> list[type[Rule]]:
        """The rules that the job may use."""
        return _rules(self.options, self.strategies)


def _rules(options: Options, strategies: frozenset[Strategy]) -> list[type[Rule]]:
    plan, ordered = options.plan, sorted(strategies)
    if plan is None:
        searches = [options.search]
    elif plan.radii is not None:
        searches = [Search.PAPER]
    else:
        searches = [rule.SEARCH for rule in plan.rules.values()]
    found = (searched_rule(options.split, search, own) for search in searches for own in ordered)
    return list(dict.fromkeys(found))


def bob(
    channel: Channel,
    table: Table,
    options: Options,
    names: Sequence[str],
    strategies: frozenset[Strategy],
    *,
    targets: Sequence[str] = (),
    dry_run: bool,
) -> Agreement:
    backends.check(options.backend, options.domain, channel)
    offered, plan = backends.available(options.backend, options.domain), options.given_plan
    by_id = options.split is Split.VERTICAL and table.ids is not None
    minimum = min(options.min_neighbours, MAX_ROWS)
    options = replace(options, radii=None, plan=plan, min_neighbours=minimum)
    targets = tuple(targets) if options.split is Split.HORIZONTAL else ()
    aliases = pooling.partner_names(table, names) if options.split is Split.HORIZONTAL else {}
    channel.send_json(
        {
            "version": WIRE_VERSION,
            "options": to_message(options),
            "draws": options.draws,
            "relays": options.relays and options.split is Split.VERTICAL,
            "backends": offered,
            "rows": table.rows,
            "by_id": by_id,
            "names": list(names),
            "targets": targets,
            "aliases": aliases,
            "strategies": sorted(strategies),
            "dry_run": dry_run,
        }
    )
    reply = channel.receive_json()
    with wire.understanding("an answer"):
        if reply["version"] != WIRE_VERSION:
            raise PeerError(other_version(reply["version"], "Alice", "Bob"))
        alice_rows = wire.whole(reply["rows"], 1, MAX_ROWS)
        agreed = replace(
            options,
            backend=wire.read(reply["backend"], Backend),
            min_neighbours=wire.whole(reply["min_neighbours"], minimum, MAX_ROWS),
            workers=wire.whole(reply["workers"], 1, options.workers),
        )
        held = tuple(wire.texts(reply["held"], len(names)))
        wire.require(agreed.backend in offered and set(held) <= set(names))
        edition = wire.read(reply["edition"], str)
    _check_matching(table, options.split, alice_rows)
    return Agreement(
        agreed,
        alice_rows,
        table.rows,
        by_id,
        tuple(names),
        held,
        strategies,
        dry_run,
        targets,
        edition,
        aliases,
    )


def alice(
    channel: Channel,
    table: Table,
    split: Split,
    hook: PolicyHook,
    plan: Plan | None,
    backend: Backend,
) -> tuple[Agreement, Table]:
    """Also return the table to serve. `plan` and `backend` are what Alice insists on."""
    message = channel.receive_json()
    with wire.understanding("a job"):
        if message["version"] != WIRE_VERSION:
            raise RefusedError(other_version(message["version"], "Bob", "Alice"))
        options, offered = _options(message), wire.texts(message["backends"], 64)
        bob_rows, by_id = (
            wire.whole(message["rows"], 1, MAX_ROWS),
            wire.read(message["by_id"], bool),
        )
        names, dry_run = (
            tuple(wire.texts(message["names"], MAX_NAMES)),
            wire.read(message["dry_run"], bool),
        )
        strategies = frozenset(map(Strategy, message["strategies"]))
        targets = tuple(wire.texts(message["targets"], MAX_NAMES))
        aliases = dict(message["aliases"])
        wire.require({*targets, *aliases} <= set(names))
        wire.require(not aliases or options.split is Split.HORIZONTAL)
        hers = dict(zip(names, names, strict=True)) | aliases
        wire.texts(list(hers.values()), MAX_NAMES)
    require_alike(options.split, by_id, split, table)
    if plan is not None and options.plan != for_alice(plan):
        brought = "another" if options.plan else "none"
        raise RefusedError(
            f"the plans differ: Alice serves one plan only, and Bob brings {brought}"
        )
    if options.access is Access.PLAIN and not options.by_radius:
        raise RefusedError("plain access is only for the paper's rule")
    options = replace(options, backend=common_backend(offered, backend, options.domain, channel))

    request = Request(
        split=split,
        access=options.access,
        protocol=options.protocol,
        backend=options.backend,
        bob_rows=bob_rows,
        columns=tuple(hers.values()),
        searches=options.plan is None,
        dry_run=dry_run,
        exact_rule=options.exact_rule,
        hide_query=options.hide_query,
        targets=tuple(hers[name] for name in targets),
        strategies=tuple(sorted(strategies)),
        draws=options.draws,
        by_radius=any(rule.SEARCH is Search.PAPER for rule in _rules(options, strategies)),
        by_id=by_id,
    )
    hook.admit(request)
    least = min(hook.min_neighbours(request), MAX_ROWS) or options.min_neighbours
    if least < options.min_neighbours:  # by trying minimums, Bob could count the donors
        raise RefusedError(f"Alice sets the minimum of neighbours, which is {least}")
    if least and options.access is Access.PLAIN:
        raise RefusedError(f"Alice requires {least} neighbours, which plain access cannot enforce")
    table = hook.table_for(request, table)
    table = table.as_written() if request.exact_rule else table
    held = tuple(name for name in names if own_name(table, hers[name], split) is not None)
    answer = {"rows": table.rows, "backend": options.backend, "min_neighbours": least, "held": held}
    workers = min(options.workers, hook.max_workers())
    channel.send_json(
        {"version": WIRE_VERSION, "workers": workers, "edition": hook.edition()} | answer
    )
    _check_matching(table, split, bob_rows)
    options = replace(options, min_neighbours=least, workers=workers)
    agreed = Agreement(
        options, table.rows, bob_rows, by_id, names, held, strategies, dry_run, targets
    )
    return replace(agreed, aliases=aliases), table


def require_alike(asked: Split, by_id: bool, split: Split, table: Table) -> None:
    """Refuse a job that does not fit Alice's table. `by_id` says whether Bob has IDs."""
    if asked is not split:
        raise RefusedError(f"the splits differ: Bob asks for {asked}, and Alice serves {split}")
    if split is Split.VERTICAL and by_id != (table.ids is not None):
        raise RefusedError(f"only {'Bob' if by_id else 'Alice'} was given --id")


def common_backend(
    offered: Sequence[str], insisted: Backend, domain: Domain, channel: Channel
) -> Backend:
    backend = backends.common(offered, insisted, channel)
    try:
        backends.check(backend, domain, channel)
    except InputError as error:
        raise RefusedError(str(error)) from error
    return backend


def own_name(table: Table, name: str, split: Split) -> str | None:
    """Return this party's name for a column. Horizontally, letter case does not matter."""
    if name in table.columns or split is Split.VERTICAL:
        return name if name in table.columns else None
    alike = [own for own in table.columns if own.casefold() == name.casefold()]
    if len(alike) > 1:
        raise InputError(
            f"{name!r} could mean {alike[0]!r} or {alike[1]!r} in {table.sheet.source}"
        )
    return alike[0] if alike else None


def _options(message: dict[str, Any]) -> Options:
    draws = wire.whole(message["draws"], 0, MAX_DRAWS)
    options = Options(
        **from_message(Options, message["options"]),
        draws=draws,
        relays=wire.read(message["relays"], bool),
    )
    wire.require(options.min_neighbours <= MAX_ROWS)
    return options


def other_version(version: object, peer: str, own: str) -> str:
    named = version if type(version) is int and 0 <= version < 10**6 else "unknown"
    return f"the protocol versions differ: {peer} speaks version {named}, and {own} {WIRE_VERSION}"


def _check_matching(table: Table, split: Split, peer_rows: int) -> None:
    if split is Split.VERTICAL and table.ids is None and peer_rows != table.rows:
        raise InputError(
            f"{table.sheet.source} has {table.rows:,} rows and the other file {peer_rows:,}, so "
            "they cannot be matched by row order; name the ID column with --id"
        )
