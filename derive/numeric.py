"""SymPy expressions evaluated by mpmath at its working precision, with no code generated or executed.

`evalf` is no reference, since it gives up digits silently, and `lambdify` calls `exec`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import mpmath as mp
import sympy as sp

Number = Any
"""An mpmath real or complex number."""

_LARGEST_EXPONENT = 10**9


def _exp(x: Number) -> Number:
    if mp.re(x) > _LARGEST_EXPONENT:
        raise OverflowError("an exponential is too large")
    return mp.exp(x) if mp.re(x) > -_LARGEST_EXPONENT else mp.mpf(0)


def _power(base: Number, exponent: Number) -> Number:
    if base and abs(exponent) > 1e4 and abs(exponent * mp.log(abs(base))) > _LARGEST_EXPONENT:
        return _exp(exponent * mp.log(base))
    return mp.power(base, exponent)


_OPERATIONS: dict[type, Callable[..., Number]] = {
    sp.Add: lambda *terms: mp.fsum(terms),
    sp.Mul: lambda *factors: mp.fprod(factors),
    sp.Pow: _power,
    sp.exp: _exp,
    sp.log: mp.log,
    sp.Abs: abs,
    sp.sign: mp.sign,
}


def evaluate_all(expressions: Sequence[sp.Expr], values: Mapping[sp.Expr, Any]) -> list[Number]:
    """Each expression at `values`, which may hold rationals, floats or mpmath numbers. Shared parts are done once."""
    known: dict[sp.Expr, Number] = {}

    def value(expression: sp.Expr) -> Number:
        if expression not in known:
            known[expression] = compute(expression)
        return known[expression]

    def compute(expression: sp.Expr) -> Number:
        if expression in values:
            given = values[expression]
            return value(given) if isinstance(given, sp.Basic) else mp.mpmathify(given)
        if expression.is_Rational:
            return mp.mpf(expression.p) / expression.q
        if expression.func in _OPERATIONS:
            return _OPERATIONS[expression.func](*map(value, expression.args))
        if expression.is_NumberSymbol:
            return mp.mpf(expression._as_mpf_val(mp.mp.prec))
        raise TypeError(f"{expression} has no value here")

    return [value(sp.S(expression)) for expression in expressions]


def evaluate(expression: sp.Expr, values: Mapping[sp.Expr, Any]) -> Number:
    return evaluate_all([expression], values)[0]


def real_value(expression: sp.Expr, values: Mapping[sp.Expr, Any]) -> Number | None:
    """The value to about 50 digits, or None where it is not a finite real number."""
    try:
        with mp.workdps(60):
            value = evaluate(expression, values)
    except ArithmeticError:
        return None
    return value if isinstance(value, mp.mpf) and mp.isfinite(value) else None
