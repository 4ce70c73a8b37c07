"""The transformation that gives a one-factor diffusion unit volatility: y = ∫ dx/volatility."""

from dataclasses import dataclass

import sympy as sp

from ..affine.derivation import Derivation
from ..affine.expectation import brownian_loadings
from ..algebra.evaluation import real_value
from ..algebra.monomials import by_monomial, tidy
from ..algebra.zero_test import vanishes


@dataclass(frozen=True)
class PowerLaw:
    """A volatility of scale·(x + shift)^power."""

    scale: sp.Expr
    shift: sp.Expr
    power: sp.Expr


@dataclass(frozen=True)
class UnitVolatility:
    volatility: sp.Expr
    law: PowerLaw | None
    y: sp.Symbol
    forward: sp.Expr
    """In the state; an unevaluated integral unless the volatility is a power law."""
    inverse: sp.Expr | None
    """In `y`."""


def unit_volatility(derivation: Derivation) -> UnitVolatility | None:
    """None unless the model is a one-factor diffusion. A closed form is proved by differentiating it."""
    spec = derivation.spec
    if spec.discrete or len(spec.states) != 1:
        return None
    x = spec.states[0]
    y = sp.Dummy("y", real=True)
    loadings = brownian_loadings(spec.motion[0], spec)
    variance = sp.factor_terms((loadings * spec.correlation).dot(loadings))
    if variance == 0:
        return None
    law = _power_law(variance, x)
    if law is None or real_value(law.scale, spec.defaults) is None:
        return UnitVolatility(sp.sqrt(variance), None, y, sp.Integral(1 / sp.sqrt(variance), x), None)
    base, rise = x + law.shift, 1 - law.power
    if rise == 0:
        forward, inverse = sp.log(base) / law.scale, sp.exp(law.scale * y) - law.shift
    else:
        forward, inverse = base**rise / (rise * law.scale), (rise * law.scale * y) ** (1 / rise) - law.shift
    if not vanishes(forward.diff(x) ** 2 * variance - 1):
        return UnitVolatility(sp.sqrt(variance), None, y, sp.Integral(1 / sp.sqrt(variance), x), None)
    return UnitVolatility(law.scale * base**law.power, law, y, forward, inverse)


def _power_law(variance: sp.Expr, x: sp.Symbol) -> PowerLaw | None:
    constant, rest = variance.as_independent(x, as_Add=False)
    if rest == 1:
        return PowerLaw(sp.sqrt(tidy(constant)), sp.S.Zero, sp.S.Zero)
    base, power = rest.as_base_exp()
    terms = by_monomial(base, [x])
    if power.has(x) or terms.keys() - {x, sp.S.One} or terms[x] != 1:
        return None
    return PowerLaw(sp.sqrt(tidy(constant)), terms.get(sp.S.One, sp.S.Zero), power / 2)
