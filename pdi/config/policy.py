"""Alice's limits, each defined once as a flag, a Python keyword and a key of the policy file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta

from pdi.config import documents
from pdi.config.backends import BACKEND, Backend
from pdi.config.choices import Split
from pdi.config.definition import NAMES, Count, Positive, Topic, from_keywords, option, options_of
from pdi.config.options import MAX_WORKERS
from pdi.config.plan import PLAN, Plan
from pdi.config.values import tidy
from pdi.errors import InputError

POLICY_VERSION = 1
DEFAULT_EPSILON, DEFAULT_DELTA = 4.0, 1e-6
DEFAULT_MIN_NEIGHBOURS = 5


@dataclass(frozen=True, kw_only=True)
class ColumnFacts:
    """What the policy file declares to be public about a column, so that no budget goes on it."""

    type: str | None = None
    labels: tuple[str, ...] = ()
    range: tuple[float, ...] = ()
    """The lowest and the highest possible value."""


@dataclass(frozen=True, kw_only=True)
class PeerLimits:
    """A peer's entry in the policy file, which can only narrow the limits for all."""

    allow_columns: tuple[str, ...] | None = None
    share: Annotated[float, Meta(ge=0, le=1)] = 1.0
    """Vertically, how much of each release's budget the peer may spend."""
    exact: bool | None = None
    """None leaves it to the limits for all."""


@dataclass(frozen=True, kw_only=True)
class Policy:
    file: Path | None = option(
        None, Topic.LIMITS, "Read her limits from a file; see pdi policy.", flag="--policy"
    )
    exact: bool = option(
        False, Topic.LIMITS, "Also answer exact jobs, which can reveal single people's values."
    )
    epsilon: Annotated[float, Meta(ge=0.01, le=1000)] | None = option(
        None,
        Topic.LIMITS,
        "What one person can lose in all private jobs together. Smaller is safer. A server's "
        f"default is {DEFAULT_EPSILON:g}.",
        "E",
    )
    delta: Annotated[float, Meta(ge=1e-12, le=0.01)] | None = option(
        None,
        Topic.LIMITS,
        f"The chance that --epsilon's guarantee fails. By default, {DEFAULT_DELTA}.",
        "D",
    )
    protect: tuple[str, ...] | None = option(
        None, Topic.LIMITS, "With --exact, keep this column out of exact jobs.", NAMES
    )
    max_models: Positive | None = option(
        None, Topic.LIMITS, "Horizontal: spend --epsilon mainly on so many of the first columns."
    )
    noise: Path | None = option(None, Topic.LIMITS, "Where the budget and the noise are kept.")
    release: Positive = option(
        1, Topic.LIMITS, "One more grants a further budget, and costs each person another epsilon."
    )
    columns: tuple[str, ...] | None = option(
        None,
        Topic.LIMITS,
        "Let jobs use only this column.",
        NAMES,
        flag="--allow-column",
        keyword="allow_columns",
    )
    refuse_radius: bool = option(
        False, Topic.LIMITS, "Refuse the paper's rule, whose answers can be single values of hers."
    )
    allow_plain: bool = option(False, Topic.LIMITS, "Allow plain access, which shows neighbours.")
    max_cells: Count | None = option(
        None, Topic.LIMITS, "How many exact fills a peer may ever get."
    )
    max_ids: Count | None = option(
        None, Topic.LIMITS, "Vertical: how many IDs each peer may submit, over all its exact jobs."
    )
    min_neighbours: Count | None = option(
        None,
        Topic.LIMITS,
        "No exact answer rests on fewer records. By default 5, and none for --radius.",
        "K",
    )
    """None for the default, which spares the paper's rule: it has no model to fall back on."""
    plan: Plan | None = option(None, Topic.LIMITS, "Accept only jobs with this plan.", PLAN)
    backend: Backend = option(Backend.AUTO, Topic.LIMITS, "Accept only this back end.", BACKEND)
    max_workers: Positive = option(4, Topic.LIMITS, "How many workers a job may use.")
    facts: Mapping[str, ColumnFacts] = field(default_factory=dict)
    peers: Mapping[str, PeerLimits] = field(default_factory=dict)
    """By the name in their certificates. If any is listed, all others are refused."""
    own_tables: bool = False
    """Whether one person holds both tables, and has asked for no privacy between them."""
    stated: frozenset[str] = field(default=frozenset(), compare=False)
    """The fields that the user gave. Even at their defaults, they override the file."""

    @property
    def chosen_delta(self) -> float:
        return self.delta or DEFAULT_DELTA

    def facts_about(self, column: str) -> ColumnFacts:
        return self.facts.get(column, ColumnFacts())

    def resolved(self, split: Split) -> "Policy":
        """Return the limits in force: those given, and the policy file's for the rest."""
        policy = self
        if self.file:
            given = {name: getattr(self, name) for name in self._changed() | self.stated}
            policy = replace(written := _read(self.file, split), **given)
            silent = written.epsilon and "exact" not in written.stated
            if policy.exact and silent and not policy.protect:
                raise InputError(
                    f"the policy {self.file} promises an epsilon for every column, and --exact "
                    "would open them all without noise; if that is meant, write exact = true in it"
                )
        policy._check(split)
        return policy

    def for_local_job(self, *, exact: bool) -> "Policy":
        """Return the limits of an Alice whom Bob starts. `exact` is his flag, and counts for both.

        With an epsilon or a policy file she is like a new server. With neither, she answers exact
        jobs, and has only the limits that were given.
        """
        if self.file or self.epsilon:
            return replace(self, exact=exact)
        for name in self._changed() & {"delta", "protect", "max_models", "noise", "release"}:
            raise InputError(f"{options_of(self)[name].flag} needs --epsilon")
        free = replace(self, allow_plain=True, min_neighbours=0, max_workers=MAX_WORKERS)
        return replace(free, exact=True, own_tables=True)

    def _changed(self) -> set[str]:
        """Return the fields that differ from their defaults."""
        return {name for name, usual in vars(Policy()).items() if getattr(self, name) != usual}

    def _check(self, split: Split) -> None:
        if (name := "max_models" if split is Split.VERTICAL else "max_ids") in self._changed():
            raise InputError(f"{options_of(self)[name].flag} does not apply to a {split} split")
        if self.protect == ():
            raise InputError("protect names no column; leave it out to protect all")
        for name, own in self.peers.items():
            if own.exact and not self.exact:
                raise InputError(f"exact jobs for the peer {name!r} need exact = true at the top")
            if own.share < 1 and split is Split.HORIZONTAL:
                raise InputError(f"a horizontal job spends nothing, so {name!r} can have no share")


LOCAL_LIMITS = tuple(
    name
    for name in options_of(Policy)
    if name not in ("exact", "allow_plain", "min_neighbours", "plan", "backend", "max_workers")
)
"""The limits that `run` and `evaluate` take. The other flags are Bob's there, or make no sense."""


def _read(path: Path, split: Split) -> Policy:
    source = f"the policy {path}"
    with documents.parsed(documents.text_of(path, source), source, (POLICY_VERSION,)) as document:
        return _policy(document, path.parent, split)


def _policy(document: dict[str, Any], directory: Path, split: Split) -> Policy:
    defined = {own.keyword: own for n, own in options_of(Policy).items() if n != "file"}
    documents.require_known(document, [*defined, "split", "columns", "peers"])
    if (stated := documents.typed(document.pop("split", split), Split, "split")) != split:
        raise InputError(f"the split is {stated}, and not {split}")
    if isinstance(columns := document.pop("columns", {}), list):
        raise InputError("columns takes a table for each column; did you mean allow_columns?")
    columns = documents.typed(columns, Mapping[str, dict[str, Any]], "columns")
    facts = {name: _facts(own, f"columns.{name}") for name, own in columns.items()}
    peers = documents.typed(document.pop("peers", {}), Mapping[str, PeerLimits], "peers")
    for name, own in peers.items():
        if own.allow_columns:
            peers[name] = replace(own, allow_columns=tuple(map(tidy, own.allow_columns)))
    for key, given in document.items():
        scalar = defined[key].scalar
        kind = list[str] if defined[key].form.repeatable else scalar
        documents.typed(given, str if scalar is Path else kind, key)
    paths = {key: directory / document[key] for key in document.keys() & {"noise", "plan"}}
    return replace(from_keywords(Policy, document | paths), facts=facts, peers=peers)


def _facts(stated: dict[str, Any], key: str) -> ColumnFacts:
    labels = documents.typed(stated.get("labels", []), list[str | int | float], f"{key}.labels")
    stated["labels"] = list(dict.fromkeys(tidy(str(label)) for label in labels))
    # A stored policy may have `cuts` and `gaps`, which no job uses.
    used = {name: own for name, own in stated.items() if name not in ("cuts", "gaps")}
    facts: ColumnFacts = documents.typed(used, ColumnFacts, key)
    ends = facts.range
    if ends and not (len(ends) == 2 and -math.inf < ends[0] < ends[1] < math.inf):
        raise InputError(f"'{key}.range' takes the lowest and the highest value")
    return facts
