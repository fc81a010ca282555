"""Reading a relation from its formula.

The formula is reduced to its shape, in which each name is `x` and each number is `9`. So the shape
of `bmi = kg / m^2` is `x=x/x^9`, and one pattern for each kind of relation is the whole grammar.
"""

import math
import re

from pdi.config.values import tidy
from pdi.errors import InputError
from pdi.schema.relations.dummies import PHRASES, OneOf
from pdi.schema.relations.equations import BASES, Equation, Logarithm, Product, Sum
from pdi.schema.relations.lookups import Lookup
from pdi.schema.relations.orders import Order
from pdi.schema.relations.relation import KEYWORD, Relation

_TOKEN = re.compile(
    rf"({KEYWORD}(?![\w.]))|((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
    r"|`((?:[^`]|``)+)`|([^\W\d][\w.]*)|(\S)"
)
_FORMS = (
    "write it like 'total = a + b', 'bmi = kg / m^2', 'y = ln(x + 1)', 'start <= end', "
    f"'one of a, b, c' or 'code {KEYWORD} label', with `backticks` around a name that is not "
    "one word"
)
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2264": "<=", "\u2265": ">=", "\u00d7": "*"})
_ARITHMETIC = r"[-+]?[x9](?:\^9)?(?:[-+*/][x9](?:\^9)?)*"


def parse_relation(formula: str) -> Relation:
    """Raise an InputError that goes on from the formula."""
    shape, names, numbers = "", [], []
    for keyword, number, in_backticks, name, sign in _TOKEN.findall(formula):
        shape += sign.translate(_TYPOGRAPHY) or keyword or ("9" if number else "x")
        if number:
            numbers.append(float(number))
        elif name or in_backticks:
            names.append(name or tidy(in_backticks.replace("``", "`")))
    try:
        relation = _relation(shape, names, numbers)
    except ArithmeticError:
        relation = None
    if relation is None:
        raise InputError(f"is of no form that pdi can keep; {_FORMS}")
    if len(set(relation.columns)) < max(len(relation.columns), 2):
        raise InputError("must name at least two columns, and none on both sides")
    return relation


def _relation(shape: str, names: list[str], numbers: list[float]) -> Relation | None:
    for always, words in ((always, phrase.split()) for always, phrase in PHRASES.items()):
        if names[: len(words)] == words and re.fullmatch(r"x(,x)+", shape[len(words) :]):
            return OneOf(tuple(names[len(words) :]), always)
    if shape == f"x{KEYWORD}x":
        return Lookup(tuple(names))
    if found := re.fullmatch(rf"x(=|[<>]=?)({_ARITHMETIC})", shape):
        sign, equation = found[1], _equation(found[2], names, numbers)
    elif (found := re.fullmatch(rf"x=x\(({_ARITHMETIC})\)", shape)) and names[1] in BASES:
        sign, equation = names.pop(1), _equation(found[1], names, numbers)
    else:
        return None
    if sign == "=":
        return equation
    if not isinstance(equation, Sum) or equation.terms != (1,):
        return None
    if sign in BASES:
        return Logarithm(equation.columns, equation.terms, equation.constant, sign)
    if "<" in sign:
        return Order(equation.columns, equation.constant, sign == "<")
    return Order(equation.columns[::-1], -equation.constant or 0.0, sign == ">")


def _equation(shape: str, names: list[str], numbers: list[float]) -> Equation | None:
    """Read a sum of products of numbers and columns, each of which may have a power."""
    next_name, next_number = iter(names[1:]).__next__, iter(numbers).__next__
    constant, weights, terms = 0.0, dict[str, float](), re.findall(r"[-+]?[^-+]+", shape)
    for term in terms:
        factor, powers = -1.0 if term[0] == "-" else 1.0, dict[str, float]()
        for divides, kind, raised in re.findall(r"(/?)([x9])(\^9)?", term):
            base = next_name() if kind == "x" else next_number()
            power = (next_number() if raised else 1.0) * (-1 if divides else 1)
            if isinstance(base, str):
                powers[base] = powers.get(base, 0) + power
            else:
                factor *= base**power
        if not all(map(math.isfinite, (factor, *powers.values()))) or 0 in powers.values():
            return None
        if not powers:
            constant += factor
        elif list(powers.values()) == [1]:
            (name,) = powers
            weights[name] = weights.get(name, 0) + factor
        elif factor and len(terms) == 1:
            return Product((names[0], *powers), tuple(powers.values()), factor)
        else:
            return None
    weights = {name: weight for name, weight in weights.items() if weight}
    return Sum((names[0], *weights), tuple(weights.values()), constant)
