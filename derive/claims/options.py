"""Options on zeros where the state is not normal: by the chi-square law for one square-root factor, or by inversion."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from typing import Any, ClassVar

import mpmath as mp
import sympy as sp

from ..calculus import UnavailableError
from ..derivation import Derivation
from ..monomials import by_monomial, tidy
from ..numeric import Computed, Number
from ..quantities import Quantities

MAX_NONCENTRALITY = 40_000


class ChiSquare(Computed):
    """The non-central chi-square distribution function: of x, the degrees of freedom and the noncentrality."""

    def compute(self, *arguments: Number) -> Number:
        """A Poisson mixture of gamma laws, summed downwards so that the recurrence between them only adds."""
        x, shape, mean = (argument / 2 for argument in arguments)
        if shape < 0 or not 0 <= 2 * mean <= MAX_NONCENTRALITY or shape > MAX_NONCENTRALITY:
            raise ArithmeticError("the chi-square law has no value here")
        if x <= 0:
            return mp.mpf(0)
        top = int(mean + mp.sqrt(2 * mean * mp.mp.prec) + mp.mp.prec) if mean else 1
        try:
            gamma = mp.gammainc(shape + top, 0, x, regularized=True)
        except mp.libmp.NoConvergence:
            raise ArithmeticError("the gamma law does not converge") from None
        term = mp.exp((shape + top) * mp.log(x) - x - mp.loggamma(shape + top + 1))
        total = gamma
        for count in range(top, 0, -1):
            term *= (shape + count) / x
            gamma += term
            total = gamma + total * mean / count
        return total * mp.exp(-mean)

    def _sympystr(self, printer: Any) -> str:
        return f"chi2({printer.stringify(self.args, ', ')})"


class Covered(Computed):
    """Today's price of min(X, 1) paid at an expiry, where X is an exponential of the state then.

    Its arguments are the expiry, log X where the state is 0, minus the slopes of log X, the state and the parameters.
    Each model has a subclass of its own. It is computed in floating point, and is good to `ACCURACY` only.
    """

    ACCURACY: ClassVar[sp.Rational] = sp.Rational(1, 10**10)
    derivation: ClassVar[Derivation]

    def compute(self, *arguments: Number) -> Number:
        value = _inverted(self.derivation, tuple(map(float, arguments)))
        if value is None:
            raise UnavailableError("the option's transform cannot be inverted here, as for a law with atoms")
        return mp.mpf(value)


def call_price(
    model: Quantities, expiry: sp.Expr, maturity: sp.Expr, strike: sp.Expr, rules_out: Callable[[sp.Expr], bool]
) -> sp.Expr:
    """Of a call on a zero, in a model with a finite state. `rules_out` tells that a margin is not positive."""
    spec, loadings = model.spec, model.B(maturity - expiry)
    level = -model.later(model.A(maturity - expiry), expiry) - sp.log(strike)
    bond, cash = model.discount(maturity), strike * model.discount(expiry)
    covered = _covered(model.derivation)(expiry, level, *loadings, *spec.states, *spec.symbols)
    inverted = bond - cash / model.fitted(None).discount(expiry) * covered
    if (root := _square_root_factor(model.derivation)) is None:
        return inverted
    # The factor's transform is a Moebius map of its start, which is that of a multiple of a chi-square variable.
    # Each forward measure tilts that law by an exponential, and so only rescales it.
    weight, variance, floor, freedom = root
    (loading,), (reached,) = loadings, model.B(expiry)
    scale = variance * reached / (4 * weight)
    persistence = model.derivation.increments[1].xreplace({model.derivation.B[0]: reached}) / weight
    limit, centre = (level / loading - floor) / scale, persistence * (spec.states[0] - floor) / scale
    if rules_out(MAX_NONCENTRALITY - centre - freedom):  # the law is all but normal, and its series too long
        return inverted
    tilt = 1 + 2 * scale * loading
    return bond * ChiSquare(limit * tilt, freedom, centre / tilt) - cash * ChiSquare(limit, freedom, centre)


def _square_root_factor(derivation: Derivation) -> tuple[sp.Expr, ...] | None:
    """Its weight in the short rate, its variance a unit, its lowest value and its degrees of freedom."""
    if derivation.spec.discrete or len(derivation.B) != 1:
        return None
    powers = [derivation.B[0] ** power for power in range(3)]
    rates = [by_monomial(rate, derivation.B) for rate in derivation.increments]
    if any(rate.keys() - set(powers) for rate in rates):
        return None
    (_, pull, noise), (weight, slope, bend) = ([tidy(rate.get(p, sp.S.Zero)) for p in powers] for rate in rates)
    if bend == 0 or not (weight.is_positive and bend.is_nonpositive):
        return None
    floor = tidy(-noise / bend)
    return weight, -2 * bend, floor, tidy(-2 * (pull + floor * slope) / bend)


@cache
def _covered(derivation: Derivation) -> type[Covered]:
    return type("covered", (Covered,), {"derivation": derivation})


Vector = Sequence[complex]
_BENDS = (0.4, -0.4, 0.0)
_STEP, _FARTHEST = 0.07, 26.0


@lru_cache(maxsize=256)
def _inverted(derivation: Derivation, arguments: tuple[float, ...]) -> float | None:
    """Lewis's integral of the transform over s (1 - s), from Re s = 1/2.

    The contour bends to whichever side the integrand dies away on. Two contours with different steps must agree.
    """
    spec, count = derivation.spec, len(derivation.B)
    expiry, level, *rest = arguments
    loadings, state, values = rest[:count], rest[count : 2 * count], rest[2 * count :]
    places = {y: index for index, y in enumerate(derivation.pricing.unknowns)}
    rates = [_compiled(rate, places, dict(zip(spec.symbols, values, strict=True))) for rate in derivation.pricing.rhs]

    def field(point: Vector) -> Vector:
        return [rate(point) for rate in rates]

    def integrand(s: complex) -> complex:
        point: Vector = [0j, *(s * loading for loading in loadings)]
        for _ in range(round(expiry) * spec.discrete):
            point = field(point)
        intercept, *slopes = point if spec.discrete else _advanced(field, point, expiry)
        return cmath.exp(s * level - intercept - sum(b * x for b, x in zip(slopes, state, strict=True))) / (s - s * s)

    for bend in _BENDS:
        first = _along(integrand, bend, _STEP)
        second = None if first is None else _along(integrand, 0.8 * bend, 0.75 * _STEP)
        if first is not None and second is not None and abs(first - second) < Covered.ACCURACY / 4:
            return second
    return None


def _along(integrand: Callable[[complex], complex], bend: float, step: float) -> float | None:
    """The trapezoid rule on a hyperbola, whose nodes spread out geometrically. None if the terms do not die away."""
    total, small = 0.0, 0
    for index in range(int(_FARTHEST / step)):
        y = (index + 0.5) * step
        point, slope = complex(bend * (math.cosh(y) - 1), math.sinh(y)), complex(bend * math.sinh(y), math.cosh(y))
        try:
            term = integrand((1 + point) / 2) * slope / 2
        except (ArithmeticError, ValueError):
            return None
        if not abs(term) < 100:
            return None
        total, small = total + term.imag, small + 1 if abs(term) < 1e-12 else 0
        if small == 3:
            return total * step / math.pi
    return None


def _advanced(field: Callable[[Vector], Vector], point: Vector, time: float) -> Vector:
    """The solution of an autonomous system after `time`, by Gragg's midpoint rule and extrapolation."""
    step = time
    for _ in range(400):
        if time <= 0:
            return point
        step = min(step, time)
        try:
            reached, order = _extrapolated(field, point, step)
        except (OverflowError, ValueError):
            reached = None
        if reached is None:
            step /= 4
        else:
            point, time, step = reached, time - step, step * (3 if order < 5 else 1.6 if order < 7 else 1)
    raise ArithmeticError("the solution explodes, or is too stiff to follow")


def _extrapolated(field: Callable[[Vector], Vector], start: Vector, step: float) -> tuple[Vector | None, int]:
    above: list[Vector] = []
    for order in range(1, 9):
        h = step / (2 * order)
        before, now = start, [y + h * f for y, f in zip(start, field(start), strict=True)]
        for _ in range(2 * order - 1):
            before, now = now, [y + 2 * h * f for y, f in zip(before, field(now), strict=True)]
        row: list[Vector] = [now]
        for lag, coarse in enumerate(above, 1):
            gain = (order / (order - lag)) ** 2 - 1
            row.append([a + (a - b) / gain for a, b in zip(row[-1], coarse, strict=True)])
        if above and all(abs(a - b) < 1e-12 * (1 + abs(y)) for a, b, y in zip(row[-1], row[-2], start, strict=True)):
            return row[-1], order
        above = row
    return None, 0


def _compiled(
    expression: sp.Expr, places: Mapping[sp.Symbol, int], values: Mapping[sp.Symbol, float]
) -> Callable[[Vector], complex]:
    """A function of the unknowns in complex floating point. `lambdify` would call `exec`."""
    if not expression.has(*places):
        constant = complex(expression.xreplace({symbol: sp.Float(value, 30) for symbol, value in values.items()}))
        return lambda _: constant
    if expression in places:
        index = places[expression]
        return lambda point: point[index]
    if expression.is_Add or expression.is_Mul:
        fixed, moving = expression.as_independent(*places, as_Add=expression.is_Add)
        parts = expression.as_two_terms() if moving == expression else (fixed, moving)
        first, second = (_compiled(part, places, values) for part in parts)
        return (lambda p: first(p) + second(p)) if expression.is_Add else (lambda p: first(p) * second(p))
    first, *others = (_compiled(argument, places, values) for argument in expression.args)
    if expression.is_Pow:
        return lambda point: first(point) ** others[0](point)
    if expression.func not in (sp.exp, sp.log):
        raise UnavailableError(f"the transform has no complex value, because of {expression}")
    function = cmath.exp if expression.func is sp.exp else cmath.log
    return lambda point: function(first(point))
