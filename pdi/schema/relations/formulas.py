"""Reading a relation from its formula."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass

from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.schema.relations.dummies import PHRASES, OneOf
from pdi.schema.relations.equations import Product, Sum
from pdi.schema.relations.logarithms import BASES, Logarithm
from pdi.schema.relations.lookups import Lookup
from pdi.schema.relations.orders import Order
from pdi.schema.relations.relation import KEYWORD, Relation

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|`(?P<quoted>(?:[^`]|``)+)`"
    rf"|(?P<sign><=|>=|[-+*/^=<>(),]|{KEYWORD}(?![\w.]))|(?P<name>[^\W\d][\w.]*))"
)
_FORMS = (
    "write it like 'total = a + b', 'bmi = kg / m^2', 'y = ln(x + 1)', 'start <= end', "
    f"'one of a, b, c' or 'code {KEYWORD} label', with `backticks` around a name that is not "
    "one word"
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2264": "<=", "\u2265": ">=", "\u00d7": "*"})

Token = tuple[str, str]
"""Its class, as named in the pattern, and its text."""


@dataclass
class _Term:
    factor: float
    powers: dict[str, float]


def parse_relation(formula: str) -> Relation:
    """Raise an InputError that goes on from the formula."""
    tokens = _tokens(formula)
    try:
        relation = _dummies(tokens) or _formula(tokens)
    except (ArithmeticError, IndexError, ValueError):
        raise InputError(f"cannot be read; {_FORMS}") from None
    if relation is None:
        raise InputError(f"is of no form that pdi can keep; {_FORMS}")
    if len(set(relation.columns)) < max(len(relation.columns), 2):
        raise InputError("must name at least two columns, and none on both sides")
    return relation


def _dummies(tokens: list[Token]) -> OneOf | None:
    for always, phrase in PHRASES.items():
        if tokens[: len(start := _tokens(phrase))] == start:
            names, commas = tokens[len(start) :: 2], tokens[len(start) + 1 :: 2]
            if {kind for kind, _ in names} != {"name"} or set(commas) != {("sign", ",")}:
                raise ValueError
            return OneOf(tuple(name for _, name in names), always)
    return None


def _formula(tokens: list[Token]) -> Relation | None:
    signs = [("sign", sign) for sign in ("=", "<", "<=", ">", ">=", KEYWORD)]
    if len(tokens) < 2 or tokens[0][0] != "name" or tokens[1] not in signs:
        raise InputError(f"does not begin with one column and a sign; {_FORMS}")
    subject, sign = tokens[0][1], tokens[1][1]
    if tokens[3:4] + tokens[-1:] != [("sign", "("), ("sign", ")")]:
        return _relation(subject, sign, _terms(tokens[2:]))
    inner, function = _relation(subject, sign, _terms(tokens[4:-1])), tokens[2][1]
    if isinstance(inner, Sum) and inner.weights[1:].tolist() == [1] and function in BASES:
        return Logarithm(subject, inner.terms, inner.constant, function)
    return None


def _relation(subject: str, sign: str, terms: list[_Term]) -> Relation | None:
    constant = sum(term.factor for term in terms if not term.powers)
    terms = [term for term in terms if term.powers]
    if not all(list(term.powers.values()) == [1] for term in terms):
        if sign == "=" and len(terms) == 1 and not constant and terms[0].factor:
            return Product(subject, tuple(terms[0].powers.items()), terms[0].factor)
        return None
    weights: defaultdict[str, float] = defaultdict(float)
    for term in terms:
        weights[next(iter(term.powers))] += term.factor
    if sign == "=":
        return Sum(subject, tuple(item for item in weights.items() if item[1]), constant)
    if list(weights.values()) != [1]:
        return None
    (other,) = weights
    if sign == KEYWORD:
        return None if constant else Lookup(subject, other)
    if "<" in sign:
        return Order(subject, other, constant, strict=sign == "<")
    return Order(other, subject, -constant or 0.0, strict=sign == ">")


def _tokens(formula: str) -> list[Token]:
    tokens, rest = [], formula.strip()
    while rest:
        rest = rest[0].translate(_TYPOGRAPHY) + rest[1:]
        if not (found := _TOKEN.match(rest)) or found.lastgroup is None:
            raise InputError(f"cannot be read from {rest[:20]!r} on; {_FORMS}")
        kind, text = found.lastgroup, found[found.lastgroup]
        tokens.append(("name", tidy(text.replace("``", "`"))) if kind == "quoted" else (kind, text))
        rest = rest[found.end() :].lstrip()
    return tokens


def _terms(tokens: list[Token]) -> list[_Term]:
    """Read a sum of products of numbers and columns, each of which may have a power."""
    rest = [*([] if tokens[0] in (("sign", "+"), ("sign", "-")) else [("sign", "+")]), *tokens]
    terms: list[_Term] = []
    while rest:
        (first, sign), (kind, text), *rest = rest
        if first != "sign" or sign not in ("+", "-", "*", "/") or kind == "sign":
            raise ValueError
        if sign in "+-":
            terms.append(_Term(-1.0 if sign == "-" else 1.0, {}))
        power, term = 1.0, terms[-1]
        if rest[:1] == [("sign", "^")]:
            power, rest = float(rest[1][1]), rest[2:]
        if kind == "number":
            amount = float(text) ** power
            term.factor = term.factor / amount if sign == "/" else term.factor * amount
        else:
            term.powers[text] = term.powers.get(text, 0) + (-power if sign == "/" else power)
        if not all(map(math.isfinite, (term.factor, power))) or 0 in term.powers.values():
            raise ValueError
    return terms
