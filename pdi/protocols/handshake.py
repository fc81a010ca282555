"""Agreeing on a job of either kind, in one round trip and before any cryptography.

Bob sends an `Opening`, and for an exact job a `Request`, which adds to it. Their fields are all
that Alice is told of his table and options. She refuses, saying why, or replies: with her terms in
a private job (`pdi.protocols.terms`), and with a `Grant` in an exact one.

A large table is cut into *blocks* of records, and each block is a job on a connection of its own.
Before those, Bob sends an `Inquiry` in place of an opening, to learn how Alice's table is cut.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from msgspec import Meta, Struct

from pdi.config.backends import Backend, Domain
from pdi.config.choices import Access, Protocol, Search, Split, Strategy
from pdi.config.options import MAX_BLOCKS, MAX_DRAWS, Options, Workers
from pdi.config.plan import for_alice, parse_plan, plan_text
from pdi.config.rule import Rule, searched_rule
from pdi.engines import backends
from pdi.errors import InputError, RefusedError
from pdi.models import pooling
from pdi.net.channel import Channel
from pdi.protocols import wire
from pdi.protocols.terms import Share
from pdi.tables.sheet import MAX_ROWS
from pdi.tables.table import Table

if TYPE_CHECKING:
    from pdi.hooks import PolicyHook

WIRE_VERSION = 8
"""It also fixes the hash that gives each record its block."""
MAX_NAMES = 1 << 14
_Names = Annotated[tuple[str, ...], Meta(max_length=MAX_NAMES)]
_RowCount = Annotated[int, Meta(ge=1, le=MAX_ROWS)]
_Minimum = Annotated[int, Meta(ge=0, le=MAX_ROWS)]


class Inquiry(Struct, frozen=True, tag_field="kind", tag="layout"):
    pass


class Opening(Struct, frozen=True, kw_only=True, tag_field="kind", tag="private"):
    """It says nothing of Bob's table but, vertically, whether it has IDs and which block it is."""

    split: Split
    dry_run: bool
    by_id: bool = False
    loose_ids: bool = False
    spend: Share = 0.0
    domain: Domain = Domain.BINARY
    backends: Annotated[tuple[Backend, ...], Meta(max_length=len(Backend))] = ()
    """Those that Bob can use, the preferred one first."""
    block: tuple[int, int] = (0, 1)

    def __post_init__(self) -> None:
        wire.require(0 <= self.block[0] < self.block[1] <= MAX_BLOCKS)


class _Settings(Struct, frozen=True):
    """The further fields of `Options` that Alice is told in an exact job."""

    search: Search
    access: Access
    protocol: Protocol
    hide_query: bool
    min_neighbours: _Minimum
    workers: Workers
    draws: Annotated[int, Meta(ge=0, le=MAX_DRAWS)]
    relays: bool


class Request(Opening, frozen=True, kw_only=True, tag="exact"):
    """`Agreement` describes the fields."""

    settings: _Settings
    plan: str | None
    bob_rows: _RowCount
    names: _Names
    targets: _Names
    aliases: dict[str, str]
    strategies: Annotated[tuple[Strategy, ...], Meta(max_length=len(Strategy))]


class Grant(Struct, frozen=True):
    version: Annotated[int, Meta(ge=WIRE_VERSION, le=WIRE_VERSION)]
    backend: Backend
    min_neighbours: _Minimum
    workers: Workers
    alice_rows: _RowCount
    held: _Names
    edition: str


@dataclass(frozen=True)
class Agreement:
    """It holds no value from either table. Until Alice has replied, it is what Bob asks for."""

    options: Options
    """As far as Alice is told them, with the back end, the minimum and the workers resolved."""
    alice_rows: int = 0
    bob_rows: int = 0
    """A private job has neither number, since its hidden join agrees on rounded sizes."""
    by_id: bool = False
    names: tuple[str, ...] = ()
    """The columns that Bob named. A vertical search names none, and uses all of Alice's."""
    held: tuple[str, ...] = ()
    """Those of them that Alice has."""
    strategies: Collection[Strategy] = ()
    dry_run: bool = False
    targets: tuple[str, ...] = ()
    """Horizontally, those of `names` that Bob may ask to have filled."""
    edition: str = ""
    """A token that changes with Alice's table or limits, and tells nothing else."""
    aliases: Mapping[str, str] = field(default_factory=dict)
    """Horizontally, Alice's names for those of `names` that she calls otherwise."""

    @property
    def rules(self) -> list[type[Rule]]:
        """The rules that the job may use."""
        pairs = itertools.product(sorted(self.options.searches), sorted(self.strategies))
        found = (searched_rule(self.options.split, *pair) for pair in pairs)
        return list(dict.fromkeys(found))

    @property
    def by_neighbours(self) -> bool:
        """Whether any column may be filled from a gap's neighbours, as by the paper's rule."""
        return any(rule.BY_NEIGHBOURS for rule in self.options.rules)

    def hers(self, names: Sequence[str]) -> list[str]:
        """Return Alice's names for these columns of Bob's."""
        return [self.aliases.get(name, name) for name in names]


def open_job(
    channel: Channel, table: Table, options: Options, kind: type[Opening] = Opening, **fields: Any
) -> Opening:
    """Be Bob, and send the opening with these further fields."""
    vertical = options.split is Split.VERTICAL
    if vertical:
        fields |= {"by_id": table.ids is not None, "loose_ids": options.loose_ids}
        fields["spend"] = options.spend
    if vertical or kind is Request:  # in a private horizontal job, nothing is computed together
        backends.check(options.backend, options.domain, channel)
        offered = backends.available(options.backend, options.domain)
        fields |= {"domain": options.domain, "backends": offered, "block": options.block}
    send(channel, opening := kind(split=options.split, **fields))
    return opening


def send(channel: Channel, first: Opening | Inquiry) -> None:
    wire.send(channel, {"version": WIRE_VERSION} | msgspec.to_builtins(first))


def hear(channel: Channel, kind: Any = Opening | Request) -> Any:
    """Be Alice, and return Bob's first message."""
    message = channel.receive_json()
    with wire.understanding("a job"):
        if (version := wire.read(message["version"], wire.between(0, 10**6))) != WIRE_VERSION:
            raise RefusedError(
                f"the protocol versions differ: Bob speaks version {version}, and Alice "
                f"{WIRE_VERSION}"
            )
        return wire.read(message, kind)


def checked(
    channel: Channel, opening: Opening, table: Table, split: Split, insisted: Backend
) -> Agreement:
    """Be Alice. Return what Bob asks for, or refuse if it does not fit her table or back end."""
    with wire.understanding("a job"):
        asked = _asked(opening)
    if opening.split is not split:
        raise RefusedError(
            f"the splits differ: Bob asks for {opening.split}, and Alice serves {split}"
        )
    if split is Split.VERTICAL and opening.by_id != (table.ids is not None):
        raise RefusedError(f"only {'Bob' if opening.by_id else 'Alice'} was given --id")
    if split is Split.HORIZONTAL and not isinstance(opening, Request):
        return asked
    backend = backends.common(opening.backends, insisted, channel)
    try:
        backends.check(backend, opening.domain, channel)
    except InputError as error:
        raise RefusedError(str(error)) from error
    return replace(asked, options=replace(asked.options, backend=backend))


def _asked(told: Opening) -> Agreement:
    """The agreement takes over the fields that the message has under the same name."""
    options = Options(
        split=told.split, loose_ids=told.loose_ids, spend=told.spend, domain=told.domain
    )
    if isinstance(told, Request):
        wire.require({*told.targets, *told.aliases} <= set(told.names))
        wire.require(not told.aliases or told.split is Split.HORIZONTAL)
        plan = None if told.plan is None else parse_plan(told.plan)
        options = replace(options, exact=True, plan=plan, **msgspec.structs.asdict(told.settings))
    shared = Agreement.__annotations__.keys() & told.__struct_fields__
    return Agreement(options, **{name: getattr(told, name) for name in shared})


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
    """Ask for an exact job."""
    plan, horizontal = options.given_plan, options.split is Split.HORIZONTAL
    minimum = min(options.min_neighbours, MAX_ROWS)
    options = replace(options, radii=None, plan=plan, min_neighbours=minimum)
    told = replace(options, relays=options.relays and not horizontal)
    request = open_job(
        channel,
        table,
        options,
        Request,
        dry_run=dry_run,
        settings=msgspec.convert(told, _Settings, from_attributes=True),
        plan=plan and plan_text(for_alice(plan)),
        bob_rows=table.rows,
        names=tuple(names),
        targets=tuple(targets) if horizontal else (),
        aliases=pooling.partner_names(table, names) if horizontal else {},
        strategies=tuple(sorted(strategies)),
    )
    grant = wire.receive(channel, Grant, "an answer")
    with wire.understanding("an answer"):
        wire.require(grant.backend in request.backends and grant.workers <= options.workers)
        wire.require(grant.min_neighbours >= minimum)
        wire.require(len(grant.held) <= len(names) and set(grant.held) <= set(names))
    _check_matching(table, options.split, grant.alice_rows)
    options = replace(
        options, backend=grant.backend, min_neighbours=grant.min_neighbours, workers=grant.workers
    )
    agreed = replace(_asked(request), options=options, alice_rows=grant.alice_rows)
    return replace(agreed, held=grant.held, edition=grant.edition)


def alice(
    channel: Channel, request: Request, table: Table, split: Split, hook: "PolicyHook"
) -> tuple[Agreement, Table]:
    """Grant an exact job as far as the hook allows, and also return the table to serve."""
    asked = checked(channel, request, table, split, hook.backend())
    if asked.options.access is Access.PLAIN and not asked.options.leaves_choice("access"):
        raise RefusedError("plain access is only for the paper's rule")
    agreed = hook.admit(asked)
    options, usable = agreed.options, hook.columns_for(agreed)
    table = table if usable is None else only(table, usable)
    table = table.as_written() if options.literal else table
    pairs = zip(agreed.names, agreed.hers(agreed.names), strict=True)
    held = tuple(his for his, hers in pairs if own_name(table, hers, split) is not None)
    limits = options.backend, options.min_neighbours, options.workers
    wire.send(channel, Grant(WIRE_VERSION, *limits, table.rows, held, agreed.edition))
    _check_matching(table, split, agreed.bob_rows)
    return replace(agreed, alice_rows=table.rows, held=held), table


def only(table: Table, names: Collection[str]) -> Table:
    """Return the table as if it had never had its other columns. Those named are used whatever
    they seem to hold."""
    listed = [n if n in names or n not in table.columns else "" for n in table.sheet.names]
    kept = {n: replace(own, admitted=True) for n, own in table.columns.items() if n in names}
    return replace(table, sheet=replace(table.sheet, names=listed), columns=kept)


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


def _check_matching(table: Table, split: Split, peer_rows: int) -> None:
    if split is Split.VERTICAL and table.ids is None and peer_rows != table.rows:
        raise InputError(
            f"{table.sheet.source} has {table.rows:,} rows and the other file {peer_rows:,}, so "
            "they cannot be matched by row order; name the ID column with --id"
        )
