"""Whether a function of the future has a normal law."""

from dataclasses import replace
from itertools import product

import sympy as sp

from ...algebra.monomials import by_monomial
from ...language.laws import Normal
from ..future_values import Future, horizons
from .iterated_means import IteratedMean, is_linear


def is_normal(means: IteratedMean, expression: sp.Expr) -> bool:
    """It does if it is linear in a normal path, or in the normal shocks of the period that comes next."""
    bodies = expression.replace(lambda part: isinstance(part, sp.Sum | sp.Integral), lambda total: total.function)
    parts = list(sp.ordered(bodies.atoms(Future)))
    return is_linear(bodies, parts) and (_of_a_normal_path(means, parts) or _of_one_period(means, bodies))


def _of_a_normal_path(means: IteratedMean, parts: list[Future]) -> bool:
    spec = means.law.derivation.spec
    if not means.law.is_normal or not all(is_linear(part.subject, spec.states) for part in parts):
        return False
    if not any(part.subject in spec.shock_symbols for part in parts):
        return True
    # A shock is part of that path if its law is always the same, and the measure only shifts it.
    shifts = by_monomial(means.law.log_weight, spec.shock_symbols)
    shifted = all(m == 1 or (m in spec.shock_symbols and is_linear(c, spec.states)) for m, c in shifts.items())
    return shifted and all(_is_fixed_normal(shock.law, spec.states + spec.shock_symbols) for shock in spec.shocks)


def _of_one_period(means: IteratedMean, expression: sp.Expr) -> bool:
    spec = means.law.derivation.spec
    following = means.given + 1
    if not spec.discrete or horizons(expression) != [following] or means.maturity not in (None, following):
        return False
    moves = dict(zip(spec.states, spec.motion, strict=True))
    outcome = expression.xreplace({part: moves.get(part.subject, part.subject) for part in expression.atoms(Future)})
    held = [shock for shock in spec.shocks if outcome.has(shock.symbol)]
    linear = is_linear(outcome, spec.shock_symbols) and is_linear(means.law.log_weight, spec.shock_symbols)
    others = (shock.law for shock in spec.shocks if shock not in held)
    apart = not any(argument.has(*(s.symbol for s in held)) for law in others for argument in law.arguments())  # type: ignore[union-attr]
    return linear and apart and all(_is_fixed_normal(shock.law, spec.shock_symbols) for shock in held)


def _is_fixed_normal(law: object, moving: tuple[sp.Symbol, ...]) -> bool:
    return isinstance(law, Normal) and not sp.Tuple(law.mean, law.sd).has(*moving)


def covariance(means: IteratedMean, first: sp.Expr, second: sp.Expr) -> sp.Expr:
    """Of two normal variables. A forward measure only moves their means, so it is left out."""
    if not (first.has(Future) and second.has(Future)):
        return sp.S.Zero
    spot = replace(means, maturity=None)
    left, right = (_weights(each) for each in (first, second))
    total = sp.S.Zero
    for (x, a), (y, b) in product(left.items(), right.items()):
        total += a * b * sp.expand_mul(spot.conditional(x * y) - spot.conditional(x) * spot.conditional(y))
    return total


def _weights(expression: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    random = [part for part in expression.atoms(Future, sp.Sum, sp.Integral) if part.has(Future)]
    return {part: weight for part, weight in by_monomial(expression, random).items() if part != 1}
