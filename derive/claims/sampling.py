"""Points of a claim's domain: short decimals, the same on every run, over both signs and many sizes."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

import mpmath as mp
import sympy as sp

from ..calculus import Max
from ..domains import Condition
from ..numeric import Computed, evaluate
from .statement import Range, Statement

Point = dict[sp.Symbol, sp.Expr]

ATTEMPTS = 200
_STYLES = ("near", "negative", "wide", "wide", "negative", "wide")
"""The first points. After them every third is extreme, which takes in the ends of the domain."""


def points(statement: Statement, count: int, cheap: Callable[[], bool], beyond: int = 0) -> Iterator[Point]:
    """Up to `count` points, after the first `beyond`. Where the conditions are hard to meet there may be none.

    While the claim is not `cheap` to evaluate there are no extremes, and times are short.
    """
    if not statement.ranges:
        yield from [{}] * (beyond == 0 and _inside(statement.conditions, statement, {}))
        return
    misses = 0
    for index in range(beyond, beyond + count):
        quick = cheap()
        style = _STYLES[index] if index < len(_STYLES) else "extreme" if quick and index % 3 == 0 else "wide"
        point = _draw(statement, statement.conditions, style, random.Random(index), 30 if quick or misses else 3)
        misses = misses + 1 if point is None else 0
        if misses > 3:
            return
        yield from [] if point is None else [point]


def across_kinks(statement: Statement) -> Iterator[Point]:
    """A point on each side of every absolute value, maximum and minimum, however small a region that side is."""
    both = sp.Tuple(statement.left, statement.right)
    kinks = {part.args[0] for part in both.atoms(sp.Abs)} | {a - b for a, b in (p.args for p in both.atoms(Max))}
    known = statement.ranges.keys() | statement.values.keys()
    plain = [kink for kink in sp.ordered(kinks) if kink.free_symbols <= known and not kink.has(Computed)]
    for index, side in enumerate(sign * kink for kink in plain[:8] for sign in (1, -1)):
        conditions = (Condition(side, "", strict=True), *statement.conditions)
        if point := _draw(statement, conditions, "kink", random.Random(index)):
            yield point


def _draw(
    statement: Statement, conditions: Sequence[Condition], style: str, rng: random.Random, horizon: int = 30
) -> Point | None:
    """A failed attempt draws again what the broken condition holds, and ever more often from near the defaults."""
    point: Point = {}
    again = set(statement.ranges)
    for attempt in range(ATTEMPTS):
        for symbol, bounds in statement.ranges.items():
            if symbol in again:
                retreat = style != "kink" and rng.random() < min(attempt / 20, 0.6)
                manner = "near" if retreat else "wide" if style in ("near", "negative") and attempt > 3 else style
                short = attempt > ATTEMPTS // 2 and rng.random() < 0.5
                point[symbol] = _value(bounds, bool(symbol.is_integer), manner, rng, 1 if short else horizon)
        broken = next((c for c in conditions if not _inside([c], statement, point)), None)
        if broken is None:
            return point
        again = statement.variables(broken.value)
        if not again:
            break
        again = again if attempt % 10 != 9 else set(statement.ranges)
    return None


def _inside(conditions: Sequence[Condition], statement: Statement, point: Point) -> bool:
    with mp.workdps(60):
        for condition in conditions:
            try:
                value = evaluate(condition.value, {**statement.values, **point})
            except (ArithmeticError, TypeError):
                return False
            if isinstance(value, mp.mpc) or not value > (1e-50 if condition.strict else -1e-50):
                return False
    return True


def _value(bounds: Range, whole: bool, style: str, rng: random.Random, horizon: int) -> sp.Expr:
    domain, size = bounds.domain, abs(float(bounds.typical))
    far = style in ("extreme", "kink")
    if bounds.time:
        top = (
            10 ** rng.uniform(0, 3.3 if style == "kink" else 2.3)
            if far
            else min(12, horizon)
            if style == "near"
            else horizon
        )
        return (
            sp.Integer(rng.randint(0 if far else 2, math.ceil(top if far else max(top, 12))))
            if whole
            else _short(rng.uniform(0.02, 1) * top)
        )
    ends = [end for end, shut in ((domain.low, domain.has_low), (domain.high, domain.has_high)) if shut]
    if style == "extreme" and ends and rng.random() < 0.15:
        return rng.choice(ends)
    low, high = float(domain.low), float(domain.high)
    for attempt in range(100):
        sign = -1 if (style == "negative" and attempt < 20) or (style != "near" and rng.random() < 0.5) else 1
        if style == "near" and size and attempt < 20:
            value = float(bounds.typical) * rng.uniform(0.6, 1.3)
        elif math.isfinite(high - low):
            share = 10 ** rng.uniform(-6, 0) if far else rng.random()
            value = low + share * (high - low) if sign < 0 else high - share * (high - low)
            if style == "negative" and low < 0 < value:
                continue
        else:
            scale = size if size and rng.random() < 0.5 else max(size, 0.5)
            value = sign * scale * 10 ** (rng.uniform(-5, 4) if far else rng.uniform(-1.3, 0.4))
            value += 0 if low < value < high else low if math.isfinite(low) else high
        if (number := _short(value, 8 if far or attempt > 50 else 3)) in domain:
            return number
    return bounds.typical


def _short(value: float, digits: int = 3) -> sp.Rational:
    return sp.Rational(*Decimal(f"{value:.{digits}g}").as_integer_ratio())
