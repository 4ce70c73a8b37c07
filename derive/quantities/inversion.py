"""The price of a capped exponential of the state, in floating point: from its transform, or over a law's atoms.

It deliberately shares no code with the pricers' own inversion, so that each is a check on the other.
"""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache
from itertools import product
from typing import ClassVar

import mpmath as mp
import sympy as sp

from ..algebra.evaluation import Computed, Number, evaluate, evaluate_all
from ..language.laws import Mixture, Point
from ..language.spec import DATE, Spec
from .calculus import UnavailableError
from .state_law import StateLaw

_BENDS = (0.4, -0.4, 0.0)
_STEP, _FARTHEST = 0.07, 26.0
MAX_NODES = 20_000
_EXPIRY = sp.Dummy("expiry", nonnegative=True)

Values = Mapping[sp.Expr, float]


class CappedPrice(Computed):
    """Today's price of min(X, 1) paid at an expiry, where log X is then level - loadings·basis.

    Its arguments are the level and the values of `symbols`. Each model has a subclass of its own. It is computed in
    floating point, and is good to `ACCURACY` only.
    """

    ACCURACY: ClassVar[sp.Rational] = sp.Rational(1, 10**10)
    prices: ClassVar[StateLaw]
    loadings: ClassVar[tuple[sp.Symbol, ...]]
    symbols: ClassVar[tuple[sp.Symbol, ...]]

    def compute(self, *arguments: Number) -> Number:
        with mp.workdps(15):
            return mp.mpf(_priced(self.prices, tuple(map(float, arguments))))


def capped_price(prices: StateLaw, expiry: sp.Expr, level: sp.Expr, loadings: Sequence[sp.Expr]) -> sp.Expr:
    kind = _subclass(prices)
    given = {_EXPIRY: expiry, **dict(zip(kind.loadings, loadings, strict=True))}
    return kind(level, *(given.get(symbol, symbol) for symbol in kind.symbols))


@cache
def _subclass(prices: StateLaw) -> type[CappedPrice]:
    loadings = tuple(sp.Dummy(real=True) for _ in prices.derivation.B)
    spec = prices.spec
    symbols = (_EXPIRY, *loadings, *spec.states, *spec.symbols, *([DATE] if prices.schedule.knots else []))
    return type("capped_price", (CappedPrice,), {"prices": prices, "loadings": loadings, "symbols": symbols})


@lru_cache(maxsize=256)
def _priced(prices: StateLaw, arguments: tuple[float, ...]) -> float:
    kind = _subclass(prices)
    level = arguments[0]
    values = dict(zip(kind.symbols, arguments[1:], strict=True))
    atoms = [] if kind.prices.schedule.knots else _atoms(kind.prices.derivation.spec)
    return _over_the_tree(kind, level, values, atoms) if atoms else _inverted(kind, level, values)


def _inverted(kind: type[CappedPrice], level: float, values: Values) -> float:
    """Lewis's integral of the transform over s (1 - s), from Re s = 1/2.

    The contour bends to whichever side the integrand dies away on. Two contours with different steps must agree.
    """
    transform = kind.prices.transform(kind.loadings, _EXPIRY)

    def integrand(s: complex) -> complex:
        exponent = evaluate(transform, {**values, **{u: s * values[u] for u in kind.loadings}})
        return cmath.exp(s * level - complex(exponent)) / (s - s * s)

    for bend in _BENDS:
        first = _along(integrand, bend, _STEP)
        second = None if first is None else _along(integrand, 0.8 * bend, 0.75 * _STEP)
        if first is not None and second is not None and abs(first - second) < CappedPrice.ACCURACY / 4:
            return second
    raise UnavailableError("the option's transform does not die away here, so it cannot be inverted")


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
        total = total + term.imag
        small = small + 1 if abs(term) < 1e-12 else 0
        if small == 3:
            return total * step / math.pi
    return None


def _atoms(spec: Spec) -> list[list[sp.Expr]]:
    """For each outcome of a period's shocks, if there are finitely many: its price, and the state that it leads to."""
    laws = [shock.law.branches for shock in spec.shocks if isinstance(shock.law, Mixture) and spec.discrete]
    if len(laws) < len(spec.shocks) or not all(isinstance(law, Point) for branches in laws for _, law in branches):
        return []
    atoms = []
    for outcome in product(*laws):
        drawn: dict[sp.Expr, sp.Expr] = {}
        for shock, (_, law) in zip(spec.shock_symbols, outcome, strict=True):
            drawn[shock] = next(law.arguments()).xreplace(drawn)
        price = sp.Mul(*(chance for chance, _ in outcome), sp.exp(spec.kernel))
        atoms.append([spec.written_out(part.xreplace(drawn)) for part in (price, *spec.motion)])
    return atoms


def _over_the_tree(kind: type[CappedPrice], level: float, values: Values, atoms: Sequence[Sequence[sp.Expr]]) -> float:
    """Each state that can be reached has today's price of 1 paid there. Paths that recombine are merged."""
    states = kind.prices.spec.states
    nodes = [([values[x] for x in states], 1.0)]
    for _ in range(round(values[_EXPIRY])):
        merged: dict[tuple[float, ...], tuple[list[float], float]] = {}
        for (node, price), atom in product(nodes, atoms):
            factor, *reached = map(float, evaluate_all(atom, {**values, **dict(zip(states, node, strict=True))}))
            key = tuple(round(x, 14) for x in reached)
            merged[key] = reached, merged.get(key, ([], 0.0))[1] + price * factor
        if len(nodes := list(merged.values())) > MAX_NODES:
            raise UnavailableError(f"the model's tree has more than {MAX_NODES:,} nodes at the expiry")
    exponent = kind.prices.derivation.in_state((sp.S.Zero, *kind.loadings))
    logs = (level - evaluate(exponent, {**values, **dict(zip(states, node, strict=True))}) for node, _ in nodes)
    return math.fsum(price * math.exp(min(log, 0)) for (_, price), log in zip(nodes, logs, strict=True))
