"""The working behind a verdict, as text in the language of claims: the reading, the equations, the method."""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import replace

import sympy as sp

from ..algebra.trajectories import System
from ..language.spec import DATE
from ..printing.text import digits, text
from ..quantities.calculus import explicit
from ..quantities.flows import Solution
from ..quantities.inversion import CappedPrice
from ..quantities.steady_states import Stability
from .caveats import inequality
from .decide.comparison import AGREED_DIGITS, Comparison
from .decide.inquiry import Finding, attempt
from .decide.proof import specialise
from .read.reading import Reading
from .statement import Statement, substitute
from .verdicts import Equation, Step, WitnessCheck, Working

MAX_PARTS = 6_000
"""In a formula that is shown."""
MAX_POINTS = 3


def working(finding: Finding, checks: Sequence[WitnessCheck], seconds: float) -> Working | None:
    """What takes longer than `seconds` to write out is left out."""
    reading, statement = finding.reading, finding.statement
    if reading is None or statement is None:
        return None
    compared = [found for found in (finding.failure, *finding.seen) if found and found.outcome != "unclear"]
    variables = sorted(statement.variables(statement.left, statement.right), key=lambda x: x.name.lower())
    held = sp.Tuple(statement.left, statement.right).free_symbols
    points = ({x.name: text(found.point[x]) for x in variables if x in found.point} for found in compared)
    distinct = {tuple(point.items()): point for point in itertools.islice(points, MAX_POINTS + 1)}
    bare = Working(
        date="0" if reading.renaming[DATE] == 0 else "t",
        measures=tuple(reading.ledger.measures),
        conditioning=tuple(reading.ledger.conditioning),
        whole=tuple(
            x.name for x in variables if x.is_integer or (x in statement.ranges and statement.ranges[x].choices)
        ),
        values={x.name: text(value) for x, value in statement.values.items() if x in held} | _identities(reading),
        sign=statement.sign,
        tolerance="" if statement.tolerance is None else text(statement.tolerance),
        method=_method(finding),
        points=tuple(distinct.values())[:MAX_POINTS],
        witness=tuple(checks),
    )
    return attempt(seconds, lambda: _with_formulas(bare, finding, statement, compared[:1])) or bare


def _identities(reading: Reading) -> dict[str, str]:
    """Such as that tau is T - t."""
    return {x.name: text(value) for x, value in reading.renaming.items() if value.is_Add}


def _with_formulas(bare: Working, finding: Finding, statement: Statement, compared: Sequence[Comparison]) -> Working:
    left, right = specialise(statement)
    both = sp.Tuple(left, right)
    running = {x for total in both.atoms(sp.Sum, sp.Integral) for x in total.variables}
    functions = _Functions({x.name for x in (*statement.ranges, *running)})
    solutions = both.atoms(Solution)
    is_at_rest = any(solution.time.is_infinite for solution in solutions)
    # Equations are written once, so they cannot change with the variable of a sum or an integral.
    varies = any(value.free_symbols & running for solution in solutions for value in solution.values.values())
    has_formulas = not (is_at_rest or varies or both.has(CappedPrice, Stability, sp.nan, sp.zoo))
    sides = [functions.text(side) for side in (left, right)]
    equations = tuple(functions.equations)
    steps = [step for equation in equations for step in _defining(equation)]
    if finding.proof:
        steps += [Step(label, functions.text(value), remark) for label, value, remark in finding.proof.steps]
    else:
        steps += [step for found in compared for step in _numbers(found)]
    # With numbers put in, a closed form says little, and its exact powers may be enormous.
    first, second = (left, right) if statement.tolerance is None else (statement.left, statement.right)
    derived = second if second.has(Solution) and not first.has(Solution) else first
    closed = explicit(derived)
    return replace(
        bare,
        domain=_domain(statement),
        left=sides[0] * (has_formulas and all(sides)),
        right=sides[1] * (has_formulas and all(sides)),
        equations=tuple(functions.equations),
        derived=_shown(closed) or _shown(derived),
        steps=tuple(steps),
    )


def _defining(equation: Equation) -> tuple[Step, Step]:
    name = equation.name
    change, start = (f"{name}[n+1]", f"{name}[0]") if equation.discrete else (f"{name}'(tau)", f"{name}(0)")
    return Step("equation", f"{change} = {equation.rhs}"), Step("start", f"{start} = {equation.start}")


def _numbers(found: Comparison) -> list[Step]:
    if found.left is None or found.right is None:
        return []
    return [
        Step("left", digits(found.left, 15), "at the first point"),
        Step("right", digits(found.right, 15), "at the first point"),
        Step("residual", digits(found.left - found.right, 6), "the left side less the right"),
    ]


def _method(finding: Finding) -> str:
    assert finding.statement is not None
    agreed = sum(found.outcome == "holds" for found in finding.seen)
    statement = finding.statement
    places = f"{agreed} point{'s' * (agreed != 1)}"
    if finding.outcome == "undecided":
        return ""
    if finding.proof:
        return finding.proof.method
    if finding.outcome == "refuted":
        return "The claim fails at a point of the domain, by an amount that stays the same at a higher precision."
    if statement.sign != "=":
        return f"The inequality holds at {places}, among them the ends and corners of the domain. That is no proof."
    if statement.tolerance is not None:
        return f"The sides agree to within {float(statement.tolerance):g} at {places}."
    return f"The difference does not reduce, but the sides agree to {AGREED_DIGITS} digits at {places}."


def _domain(statement: Statement) -> tuple[str, ...]:
    variables = statement.variables(statement.left, statement.right)
    gaps = []
    for x in sp.ordered(variables & statement.ranges.keys()):
        gaps += [(end.value, end.strict) for end in statement.ranges[x].domain.conditions(x)]
    for condition in statement.conditions:
        if statement.variables(condition.value) & variables:
            gaps.append((substitute(condition.value, statement.values), condition.strict))
    shown = (inequality(gap, strict) for gap, strict in gaps if not gap.has(sp.oo, -sp.oo) and sp.count_ops(gap) < 200)
    return tuple(dict.fromkeys(shown))


class _Functions:
    """Gives each solution a name of its own, and gathers the equations that define them."""

    def __init__(self, taken: Collection[str]) -> None:
        self.equations: list[Equation] = []
        self._taken = taken
        self._systems: list[dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]] = []
        self._names: dict[tuple[int, sp.Symbol], str] = {}

    def text(self, expression: sp.Expr) -> str:
        if _is_too_long(expression):
            return ""
        return _shown(expression.replace(lambda part: isinstance(part, Solution), self._call))

    def _call(self, solution: Solution) -> sp.Expr:
        system = solution.special_system()
        if solution.unknown not in system.unknowns:
            return sp.S.Zero
        return sp.Function(self._named(system)[solution.unknown])(solution.time)

    def _named(self, system: System) -> dict[sp.Symbol, str]:
        """Equations that are part of a system already named keep their names, and a larger system joins that one."""
        wanted = dict(zip(system.unknowns, zip(system.rhs, system.start, strict=True), strict=True))
        shared = (number for number, known in enumerate(self._systems) if known.keys() & wanted.keys())
        alike = (n for n in shared if all(self._systems[n].get(y, both) == both for y, both in wanted.items()))
        number = next(alike, len(self._systems))
        if number == len(self._systems):
            self._systems.append({})
        fresh = [y for y in wanted if y not in self._systems[number]]
        self._systems[number].update(wanted)
        for y in fresh:
            names = (y.name if count == 1 else f"{y.name}_{count}" for count in itertools.count(1))
            self._names[number, y] = next(name for name in names if name not in {*self._names.values(), *self._taken})
        symbols = {y: sp.Symbol(self._names[number, y]) for y in wanted}
        for y in fresh:
            rhs, start = (_shown(part.xreplace(symbols)) for part in wanted[y])
            self.equations.append(Equation(symbols[y].name, rhs, start, system.discrete, number))
        return {y: symbol.name for y, symbol in symbols.items()}


def _shown(expression: sp.Expr) -> str:
    return "" if _is_too_long(expression) else text(expression)


def _is_too_long(expression: sp.Expr) -> bool:
    parts = list(itertools.islice(sp.preorder_traversal(expression), MAX_PARTS + 1))
    return len(parts) > MAX_PARTS or any(part.is_Rational and max(abs(part.p), part.q) > 10**1000 for part in parts)
