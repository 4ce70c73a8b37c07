"""A claim with its names resolved: two expressions, and the domain over which they are said to agree."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from ..domains import Condition, Interval

MAX_POWER_DIGITS = 50_000


@dataclass(frozen=True)
class Range:
    """Where a variable may lie. `typical` sets the scale on which it is sampled."""

    domain: Interval
    typical: sp.Expr
    time: bool = False


@dataclass(frozen=True)
class Statement:
    left: sp.Expr
    sign: str
    right: sp.Expr
    values: Mapping[sp.Symbol, sp.Expr]
    """What is fixed, as numbers or in terms of the rest."""
    ranges: Mapping[sp.Symbol, Range]
    """What is not."""
    conditions: tuple[Condition, ...]
    provided: tuple[sp.Expr, ...]
    """Those of the conditions, all strict, under which a limit or a stationary law exists."""
    tolerance: sp.Expr | None
    discrete: bool


def substitute(expression: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Raises `OverflowError` rather than let SymPy compute an enormous power, which nothing could interrupt."""
    if not values:
        return expression
    for part in sp.postorder_traversal(expression):
        if (part.is_Pow or isinstance(part, sp.exp)) and part.has(*values):
            base, power = (side.xreplace(values) for side in part.as_base_exp())
            for term in sp.Add.make_args(power):
                numbers = (term if base is sp.E else base).atoms(sp.Rational)
                digits = max((max(abs(number.p), number.q).bit_length() / 3 for number in numbers), default=0)
                if (base is not sp.E or term.has(sp.log)) and abs(term.as_coeff_Mul()[0]) * digits > MAX_POWER_DIGITS:
                    raise OverflowError("a power is too large to compute exactly")
    return expression.xreplace(values)
