"""Alice's limits, each defined once as a flag, a Python keyword and a key of the policy file."""

import itertools
import math
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from pdi.config.backends import Backend, BackendValue
from pdi.config.choices import Split
from pdi.config.definition import Topic, from_keywords, option, options_of
from pdi.config.options import MAX_WORKERS, Options
from pdi.config.plan import Plan, PlanValue
from pdi.config.values import Choice, Count, File, Names, Positive, Switch, tidy
from pdi.errors import InputError, reason

POLICY_VERSION = 1
DEFAULT_EPSILON, DEFAULT_DELTA = 4.0, 1e-6
DEFAULT_MIN_NEIGHBOURS = 5
SERVED_WORKERS = 4
EPSILONS = (0.01, 1000)
DELTAS = (1e-12, 0.01)


@dataclass(frozen=True, kw_only=True)
class ColumnFacts:
    """What the policy file declares to be public about a column, so that no budget goes on it."""

    type: str | None = None
    labels: tuple[str, ...] = ()
    range: tuple[float, ...] = ()
    """The lowest and the highest possible value."""
    cuts: tuple[float, ...] = ()
    """Vertically, the boundaries of the bins. A value on a boundary is in the bin below."""
    gaps: bool = True
    """Vertically, with `labels` or `cuts`: whether a gap is one more value."""


@dataclass(frozen=True, kw_only=True)
class Policy:
    file: Path | None = option(
        None, "--policy", File(), "Read her limits from a file; see pdi policy.", Topic.LIMITS
    )
    exact: bool = option(
        False,
        "--exact",
        Switch(),
        "Also answer exact jobs, from which a peer can infer single people's values.",
        Topic.LIMITS,
    )
    epsilon: float | None = option(
        None,
        "--epsilon",
        Positive("E"),
        "What one person can lose in all private jobs together. Smaller is safer. A server's "
        f"default is {DEFAULT_EPSILON:g}.",
        Topic.LIMITS,
    )
    delta: float | None = option(
        None,
        "--delta",
        Positive("D"),
        f"The chance that --epsilon's guarantee fails. By default, {DEFAULT_DELTA}.",
        Topic.LIMITS,
    )
    protect: tuple[str, ...] | None = option(
        None,
        "--protect",
        Names(),
        "With --exact, keep this column out of exact jobs. Repeatable.",
        Topic.LIMITS,
    )
    max_models: int | None = option(
        None,
        "--max-models",
        Count(1),
        "Horizontal: spend --epsilon mainly on so many of the first columns. By default, on all.",
        Topic.LIMITS,
    )
    noise: Path | None = option(
        None, "--noise", File(), "Where the budget and the noise are kept.", Topic.LIMITS
    )
    release: int = option(
        1,
        "--release",
        Count(1),
        "Raise it by one for a further budget, which costs each person another epsilon.",
        Topic.LIMITS,
    )
    columns: tuple[str, ...] | None = option(
        None,
        "--allow-column",
        Names(),
        "Let jobs use only this column. Repeatable.",
        Topic.LIMITS,
        keyword="allow_columns",
    )
    refuse_radius: bool = option(
        False,
        "--refuse-radius",
        Switch(),
        "Refuse the paper's rule, whose answers can be single values of hers.",
        Topic.LIMITS,
    )
    allow_plain: bool = option(
        False,
        "--allow-plain",
        Switch(),
        "Allow plain access, which discloses neighbours.",
        Topic.LIMITS,
    )
    max_cells: int | None = option(
        None, "--max-cells", Count(), "How many exact fills a peer may ever get.", Topic.LIMITS
    )
    max_ids: int | None = option(
        None,
        "--max-ids",
        Count(),
        "Vertical: how many IDs each peer may submit, over all its exact jobs.",
        Topic.LIMITS,
    )
    min_neighbours: int | None = option(
        None,
        "--min-neighbours",
        Count(0, "K"),
        "No exact answer rests on fewer records. By default 5, and none for --radius.",
        Topic.LIMITS,
    )
    """None for the default, which spares the paper's rule: it has no model to fall back on."""
    plan: Plan | None = option(
        None, "--plan", PlanValue(), "Accept only jobs with this plan.", Topic.LIMITS
    )
    backend: Backend = option(
        Backend.AUTO, "--backend", BackendValue(), "Accept only this back end.", Topic.LIMITS
    )
    max_workers: int = option(
        SERVED_WORKERS, "--max-workers", Count(1), "How many workers a job may use.", Topic.LIMITS
    )
    facts: Mapping[str, ColumnFacts] = field(default_factory=dict)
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
            given = {f.name: getattr(self, f.name) for f in fields(self)}
            defaults = vars(Policy())
            changed = {name: value for name, value in given.items() if value != defaults[name]}
            changed |= {name: given[name] for name in self.stated}
            policy = replace(_read(self.file, split), **changed)
        policy._check(split)
        return policy

    def for_local_job(self, *, exact: bool) -> "Policy":
        """Return the limits of an Alice whom Bob starts. `exact` is his flag, and counts for both.

        With an epsilon or a policy file she is like a new server. With neither, she answers exact
        jobs, and has only the limits that were given.
        """
        if self.file or self.epsilon:
            return replace(self, exact=exact)
        for name in ("delta", "protect", "max_models", "noise", "release"):
            if getattr(self, name) != (defined := options_of(Policy)[name]).default:
                raise InputError(f"{defined.flag} needs --epsilon")
        free: dict[str, Any] = {
            "allow_plain": True,
            "min_neighbours": 0,
            "max_workers": MAX_WORKERS,
        }
        return replace(self, exact=True, own_tables=True, **free)

    def local_options(self, options: Options) -> Options:
        """Return Bob's options for a job with such an Alice."""
        return replace(options, exact=self.for_local_job(exact=options.exact).exact)

    def local_keywords(self) -> dict[str, Any]:
        """Return the limits that `pdi run` takes, ready for JSON and for `from_keywords`."""
        given = {name: getattr(self, name) for name in LOCAL_LIMITS}
        defined = options_of(Policy)
        return {
            defined[name].keyword: defined[name].value.to_wire(value)
            for name, value in given.items()
            if name in self.stated or value != defined[name].default
        }

    def _check(self, split: Split) -> None:
        defined = options_of(Policy)
        given = {n: own.flag for n, own in defined.items() if getattr(self, n) != own.default}
        for name in ("max_models",) if split is Split.VERTICAL else ("max_ids",):
            if name in given:
                raise InputError(f"{given[name]} does not apply to a {split} split")
        for name, (low, high) in {"epsilon": EPSILONS, "delta": DELTAS}.items():
            if name in given and not low <= (value := getattr(self, name)) <= high:
                raise InputError(f"{given[name]} takes {low:g} to {high:g}, not {value:g}")
        if self.protect == ():
            raise InputError("protect names no column; leave it out to protect all")


LOCAL_LIMITS = tuple(
    name
    for name in options_of(Policy)
    if name not in ("exact", "allow_plain", "min_neighbours", "plan", "backend", "max_workers")
)
"""The limits that `run` and `evaluate` take. The other flags are Bob's there, or make no sense."""
LOCAL_KEYWORDS = tuple(options_of(Policy)[name].keyword for name in LOCAL_LIMITS)


def local_policy(keywords: Mapping[str, Any]) -> Policy:
    """Return the limits among the Python keywords of a job that starts its own Alice."""
    return policy_from({name: keywords.get(name) for name in LOCAL_KEYWORDS})


def policy_from(keywords: Mapping[str, Any]) -> Policy:
    given = from_keywords(Policy, keywords)
    return Policy(**given, stated=frozenset(given))


def _read(path: Path, split: Split) -> Policy:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError as error:
        raise InputError(f"the policy {path} is not UTF-8 text; save it as UTF-8") from error
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"cannot read the policy {path}: {reason(error)}") from error
    try:
        return _policy(document, path.parent, split)
    except InputError as error:
        raise InputError(f"in the policy {path}, {error}") from None


def _policy(document: dict[str, Any], directory: Path, split: Split) -> Policy:
    """A key that is misspelt or of the wrong type is an error, lest a limit be silently lost."""
    if (version := document.pop("version", None)) != POLICY_VERSION or version is True:
        raise InputError(f"'version = {POLICY_VERSION}' is needed")
    if (stated := Choice(Split).from_python("split", document.pop("split", split))) != split:
        raise InputError(f"the split is {stated}, and not {split}")
    columns = document.pop("columns", {})
    if not isinstance(columns, dict):
        raise InputError("columns takes a table for each column; did you mean allow_columns?")
    defined = {own.keyword: own.value for n, own in options_of(Policy).items() if n != "file"}
    _check_keys(document, list(defined))
    for key, value in document.items():
        if defined[key].repeatable:
            _list_of(key, value, str)
        elif isinstance(value, bool) != isinstance(defined[key], Switch):
            raise InputError(f"{key} cannot be {value!r}")
        elif isinstance(defined[key], File) and isinstance(value, str):
            document[key] = directory / value
    facts = {tidy(name): _facts(name, stated) for name, stated in columns.items()}
    return Policy(**from_keywords(Policy, document), facts=facts)


def _facts(name: str, stated: Any) -> ColumnFacts:
    if not isinstance(stated, dict):
        raise InputError(f"columns.{name} must be a table")
    _check_keys(stated, [known.name for known in fields(ColumnFacts)])
    if not isinstance(stated.get("type", ""), str) or type(stated.get("gaps", True)) is not bool:
        raise InputError(f"column {name!r} needs a text as its type, and true or false for gaps")
    labels = _list_of(f"labels of {name!r}", stated.get("labels", []), str, int, float)
    stated["labels"] = tuple(dict.fromkeys(tidy(str(label)) for label in labels))
    for key in ("range", "cuts"):
        numbers = _list_of(f"{key} of {name!r}", stated.get(key, []), int, float)
        if not all(a < b for a, b in itertools.pairwise([-math.inf, *numbers, math.inf])):
            raise InputError(f"{key} of {name!r} takes finite numbers in ascending order")
        stated[key] = tuple(map(float, numbers))
    if len(stated["range"]) not in (0, 2):
        raise InputError(f"range of {name!r} takes the lowest and the highest value")
    return ColumnFacts(**stated)


def _list_of(key: str, value: Any, *types: type) -> list[Any]:
    if not isinstance(value, list) or any(type(item) not in types for item in value):
        raise InputError(f"{key} takes a list of {'texts' if str in types else 'numbers'}")
    return value


def _check_keys(stated: Mapping[str, Any], known: list[str]) -> None:
    for key in stated:
        if key not in known:
            raise InputError(f"{key!r} is not a key here; there are {', '.join(known)}")
