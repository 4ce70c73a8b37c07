"""The edges of a claim's domain, where inequalities fail: the ends of time, and the corners that conditions leave."""

import random
from collections.abc import Iterator, Sequence
from itertools import product

import sympy as sp

from ...language.domains import Condition
from ..statement import Statement, substitute
from .points import LONGEST, Point, around, inside, short

MAX_CORNERS = 48
_NEAR = sp.Rational(1, 10**9)
"""How close to come to an end that is not itself in the domain."""
_FAR = {True: sp.Integer(10**6), False: sp.Integer(60)}
"""What stands for infinity, by whether the claim is cheap to evaluate."""
_HALVINGS = 40


def corners(statement: Statement, bases: Sequence[Point], cheap: bool) -> Iterator[Point]:
    """From ordinary points, each variable alone is taken to its ends, to 0 and to 1; then several together."""
    variables = statement.variables(statement.left, statement.right)
    for condition in statement.conditions:  # what bounds a variable must move too, or the corner is out of reach
        if statement.variables(condition.value) & variables:
            variables |= statement.variables(condition.value)
    free = list(sp.ordered(variables & bases[0].keys()))
    moves = [[(x, way)] for way in (-1, 1, 0) for x in free]
    together = list(product((-1, 1, None), repeat=len(free))) if len(free) <= 6 else []
    rng = random.Random(0)
    together = together or [tuple(rng.choice((-1, 1, None)) for _ in free) for _ in range(MAX_CORNERS)]
    rng.shuffle(together)
    together.sort(key=lambda ways: ways.count(None) > 0)
    for ways in together[: MAX_CORNERS if cheap else 8]:
        steps = [(x, way) for x, way in zip(free, ways, strict=True) if way is not None]
        moves += [steps + steps[:-1], steps[::-1]] if len(steps) > 1 else []
    seen = []
    for index, steps in enumerate(moves):
        point = bases[0 if len(steps) == 1 else index % len(bases)]
        for x, way in steps:
            point = _at_an_end(statement, point, x, way, _FAR[cheap]) if way else point
        specials = [point | {steps[0][0]: sp.Integer(value)} for value in (0, 1, -1)] if not steps[0][1] else [point]
        for point in specials:
            if point not in seen and all(point[x] in statement.ranges[x] for x in free):
                seen.append(point)
                yield from [point] if inside(statement.conditions, statement, point) else []
    gap = substitute(statement.left - statement.right, statement.values)
    if gap.is_rational_function() and sp.count_ops(gap) < 60:
        yield from around(gap, statement, bases[0])


def _at_an_end(statement: Statement, point: Point, x: sp.Symbol, way: int, far: sp.Expr) -> Point:
    """With one variable as low, or as high, as the others let it be."""
    bounds = statement.ranges[x]
    conditions = [c for c in statement.conditions if x in statement.variables(c.value)]
    end = bounds.domain.low if way < 0 else bounds.domain.high
    is_shut = bounds.domain.has_low if way < 0 else bounds.domain.has_high
    if end.is_infinite:
        end = way * (min(far * 4, LONGEST) if x.is_integer else far)
    elif not is_shut:
        end -= way * _NEAR

    def allows(value: sp.Expr) -> bool:
        return inside(conditions, statement, point | {x: value})

    if allows(end):
        return point | {x: end}
    edges = (_edge(statement, condition, point, x, way) for condition in conditions)
    reached = [edge for edge in edges if edge is not None and edge in bounds and allows(edge)]
    if reached:
        return point | {x: max(reached, key=lambda edge: way * edge)}
    within = point[x]
    for _ in range(_HALVINGS):
        middle = sp.floor((within + end) / 2) if x.is_integer else short(float(within + end) / 2, 15)
        within, end = (middle, end) if allows(middle) else (within, middle)
    return point | {x: within}


def _edge(statement: Statement, condition: Condition, point: Point, x: sp.Symbol, way: int) -> sp.Expr | None:
    """Exactly where a condition stops the variable, if that is a rational number."""
    others = {key: value for key, value in point.items() if key != x}
    along = substitute(substitute(condition.value, statement.values), others).as_numer_denom()[0]
    if not along.is_polynomial(x) or not all(c.is_Rational for c in sp.Poly(along, x).coeffs()):
        return None
    ahead = [root for root in sp.Poly(along, x).ground_roots() if way * (root - point[x]) >= 0]
    if not ahead:
        return None
    root = min(ahead, key=lambda root: way * root)
    if x.is_integer:
        whole = sp.floor(root) if way > 0 else sp.ceiling(root)
        return whole - way * int(condition.strict and whole == root)
    return root - way * _NEAR * (abs(root) or 1) * int(condition.strict)
