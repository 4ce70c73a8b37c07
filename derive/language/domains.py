"""Where parameters and states may lie: declared intervals, and the conditions that the equations imply."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import sympy as sp

from ..algebra.evaluation import real_value
from .expressions import Scope
from .source import FormulaError
from .syntax import parse_expression


@dataclass(frozen=True)
class Interval:
    low: sp.Expr = -sp.oo
    high: sp.Expr = sp.oo
    has_low: bool = False
    has_high: bool = False

    @classmethod
    def parse(cls, text: str) -> "Interval":
        found = re.fullmatch(r"\s*([\[(\]])([^,]*),([^,]*)([\])\[])\s*", text)
        if not found:
            raise FormulaError('a domain is an interval, such as "[0, inf)" or "(-1, 1]"')
        low, high = _end(found[2]), _end(found[3])
        if not low < high:
            raise FormulaError("the interval's lower end must be below its upper end")
        return cls(low, high, found[1] == "[" and low.is_finite, found[4] == "]" and high.is_finite)

    def __contains__(self, value: sp.Expr) -> bool:
        return _precedes(self.low, value, self.has_low) and _precedes(value, self.high, self.has_high)

    def __str__(self) -> str:
        return f"{'[' if self.has_low else '('}{float(self.low):g}, {float(self.high):g}{']' if self.has_high else ')'}"

    def conditions(self, x: sp.Symbol) -> list["Condition"]:
        """That `x` lies within it: one for each finite end."""
        ends = ((x - self.low, self.has_low), (self.high - x, self.has_high))
        return [Condition(gap, "", strict=not is_closed) for gap, is_closed in ends if gap.is_finite]

    def symbol(self, name: str) -> sp.Symbol:
        """A symbol that knows its sign, so that `sqrt(sigma^2)` is `sigma`."""
        if self.low >= 0:
            return sp.Symbol(name, nonnegative=True) if sp.S.Zero in self else sp.Symbol(name, positive=True)
        return sp.Symbol(name, real=True)


def _precedes(first: sp.Expr, second: sp.Expr, or_equals: bool) -> bool:
    is_unbounded = first is sp.S.NegativeInfinity or second is sp.oo
    if is_unbounded and (isinstance(first, sp.Rational) or isinstance(second, sp.Rational)):
        return True  # SymPy is slow to compare with infinity
    return bool(first <= second if or_equals else first < second)


def _end(text: str) -> sp.Expr:
    if found := re.fullmatch(r"\s*([-+]?)\s*(inf|infinity|oo|∞)\s*", text, re.IGNORECASE):
        return -sp.oo if found[1] == "-" else sp.oo
    try:
        return Scope().evaluate(parse_expression(text))
    except FormulaError as error:
        raise FormulaError(f"an end of a domain is a number or inf: {error}") from None


@dataclass(frozen=True)
class Condition:
    """`value` is not negative, or is positive if `strict`. `reason` finishes the sentence "..., because it"."""

    value: sp.Expr
    reason: str
    strict: bool = False

    def holds(self, values: Mapping[sp.Expr, object]) -> bool:
        value = real_value(self.value, values)
        return value is not None and bool(value > 0 if self.strict else value > -1e-50)


def reality_conditions(expression: sp.Expr) -> Iterator[Condition]:
    """What must hold for an expression to be real."""
    for part in sp.ordered(expression.atoms(sp.Pow, sp.log)):
        if isinstance(part, sp.log):
            yield Condition(part.args[0], "stands under a logarithm", strict=True)
        elif not part.exp.is_integer:
            yield Condition(part.base, "stands under a root" if part.exp.is_Rational else "is raised to a power")


def split_positive(
    expression: sp.Expr, states: Collection[sp.Symbol], defaults: Mapping[sp.Expr, object]
) -> tuple[sp.Expr, sp.Expr]:
    """Two factors: one free of the state and positive at the defaults, and the rest."""
    if not expression.has(*states):
        return sp.S.One, expression
    constant, rest = sp.factor_terms(expression).as_independent(*states, as_Add=False)
    value = real_value(constant, defaults)
    if constant.is_nonnegative or (value is not None and value > 0):
        return constant, rest
    return (-constant, -rest) if value is not None and value < 0 else (sp.S.One, expression)


def simplest(
    conditions: Iterable[Condition], states: Collection[sp.Symbol], defaults: Mapping[sp.Expr, object]
) -> tuple[Condition, ...]:
    """The conditions with constant factors split off, less those that repeat or always hold."""
    kept: dict[sp.Expr, Condition] = {}
    for condition in conditions:
        for factor in split_positive(condition.value, states, defaults):
            certain = factor.is_positive if condition.strict else factor.is_nonnegative
            if not certain and (factor not in kept or condition.strict):
                kept[factor] = Condition(factor, condition.reason, condition.strict)
    return tuple(kept.values())
