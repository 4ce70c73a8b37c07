"""An expression sorted by how it depends on some variables, with its coefficients left as they were written."""

from collections.abc import Collection, Sequence
from functools import lru_cache

import sympy as sp

from .zero_test import as_rational, vanishes

Terms = dict[sp.Expr, sp.Expr]
"""Coefficients by monomial. A monomial is a product of the variables and of any other functions of them."""


def by_monomial(expression: sp.Expr, variables: Collection[sp.Expr]) -> Terms:
    """Multiply out only what holds a variable. Coefficients that cancel are dropped; the order is fixed."""
    terms = _sorted_out(sp.S(expression), frozenset(variables))
    order = sorted(terms, key=sp.default_sort_key)
    return {m: terms[m] for m in order if terms[m] != 0 and not (terms[m].has(sp.Add) and vanishes(terms[m]))}


def _sorted_out(expression: sp.Expr, variables: frozenset[sp.Expr]) -> Terms:
    if not expression.has(*variables):
        return {sp.S.One: expression}
    if expression.is_Add:
        return _total([pair for term in expression.args for pair in _sorted_out(term, variables).items()])
    if expression.is_Mul:
        factors = expression.args
    elif expression.is_Pow and expression.exp.is_Integer and expression.exp > 1 and expression.base.is_Add:
        factors = (expression.base,) * int(expression.exp)
    else:
        return {expression: sp.S.One}
    product: Terms = {sp.S.One: sp.S.One}
    for factor in factors:
        terms = _sorted_out(factor, variables)
        pairs = []
        for m, a in product.items():
            for n, b in terms.items():
                # Two roots of one sum multiply to the sum, which must be sorted out in turn.
                joined = m * n
                has_sum = any(f.is_Add or (f.is_Pow and f.exp.is_Integer) for f in sp.Mul.make_args(joined))
                inner = _sorted_out(joined, variables) if has_sum and joined != expression else {joined: sp.S.One}
                pairs += [(monomial, a * b * c) for monomial, c in inner.items()]
        product = _total(pairs)
    return product


def _total(pairs: list[tuple[sp.Expr, sp.Expr]]) -> Terms:
    grouped: dict[sp.Expr, list[sp.Expr]] = {}
    for monomial, coefficient in pairs:
        grouped.setdefault(monomial, []).append(coefficient)
    return {monomial: sp.Add(*coefficients) for monomial, coefficients in grouped.items()}


def exponential_parts(monomial: sp.Expr, x: sp.Symbol, discrete: bool) -> tuple[int, sp.Expr]:
    """The k and s of a multiple of x^k exp(s x), or if `discrete` of x^k s^x.

    For any other monomial, raises `ValueError` with the factor that does not fit.
    """
    degree = 0
    node = sp.S.One if discrete else sp.S.Zero
    for factor in sp.Mul.make_args(monomial):
        base, exponent = factor.as_base_exp()
        slope = sp.expand(exponent).diff(x)
        if base == x and exponent.is_Integer and exponent > 0:
            degree += int(exponent)
        elif base.has(x) or slope.has(x):
            raise ValueError(factor)
        else:
            node = node * base**slope if discrete else node + slope * sp.log(base)
    return degree, node


def affine_parts(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> tuple[tuple[sp.Expr, ...], sp.Expr]:
    """The intercept and the slopes, and the remainder that is not affine even after cancellation."""
    terms = by_monomial(expression, variables)
    parts = [terms.pop(monomial, sp.S.Zero) for monomial in (sp.S.One, *variables)]
    remainder = sp.Add(*(monomial * coefficient for monomial, coefficient in terms.items()))
    slopes = [remainder.diff(x) for x in variables]
    if remainder == 0 or not all(vanishes(slope.diff(x)) for slope in slopes for x in variables):
        return tuple(parts), remainder
    for level in (0, 1, 2):  # the remainder is affine in disguise, so any point where it is defined will do
        point = dict.fromkeys(variables, sp.Integer(level))
        values = [e.xreplace(point) for e in (remainder - level * sp.Add(*slopes), *slopes)]
        if not any(value.has(sp.nan, sp.zoo, sp.DiracDelta) for value in values):
            return tuple(part + value for part, value in zip(parts, values, strict=True)), sp.S.Zero
    return tuple(parts), remainder


@lru_cache(maxsize=4096)
def tidy(expression: sp.Expr) -> sp.Expr:
    """The shortest of a few cheap rewritings."""
    if expression.is_Atom:
        return expression
    if vanishes(expression):
        return sp.S.Zero
    size = sp.count_ops(expression)
    powers = size < 600 and any(e.has(sp.log) for e in expression.atoms(sp.exp))
    if powers and (rational := as_rational(expression)) is not None:
        return tidy(rational)
    if size > 150:
        return expression
    expanded = sp.expand(expression, power_exp=False, power_base=False, log=False)
    candidates = [expression, expanded, sp.factor_terms(expanded)]
    if sp.count_ops(expanded) <= 80 and len(expanded.free_symbols) <= 8 and expanded.is_rational_function():
        candidates.append(sp.factor(expanded))
    return min(candidates, key=sp.count_ops)
