"""Proofs that two sides are equal.

The difference is reduced to a normal form: with solutions kept as functions tied by their equations, and then with
their closed forms. What has no closed form is proved by substitution into its equation, which is induction.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, product, takewhile

import sympy as sp

from ...algebra.evaluation import body_and_limits
from ...algebra.monomials import by_monomial
from ...algebra.zero_test import vanishes
from ...printing.text import text
from ...quantities.calculus import Max, NormalCdf, explicit
from ...quantities.chi_square import ChiSquare
from ...quantities.flows import Solution, unroll
from ...quantities.means.path_totals import outermost_totals
from ..statement import Statement, substitute


def specialise(statement: Statement) -> tuple[sp.Expr, sp.Expr]:
    """The two sides with what the claim fixes put in."""
    return substitute(statement.left, statement.values), substitute(statement.right, statement.values)


@dataclass(frozen=True)
class Proof:
    method: str
    steps: tuple[tuple[str, sp.Expr, str], ...] = ()
    """Each a label, an expression and a remark."""


def prove(statement: Statement, states: Sequence[sp.Symbol]) -> Proof | None:
    left, right = specialise(statement)
    free = sp.ordered((left - right).free_symbols & statement.ranges.keys())
    regimes = [x for x in free if statement.ranges[x].choices]
    if regimes:
        choices = product(*(statement.ranges[x].choices for x in regimes))
        cases = [dict(zip(regimes, case, strict=True)) for case in choices]
        sides = ((left.xreplace(case), right.xreplace(case)) for case in cases)
        proofs = list(takewhile(bool, (_prove(statement, *pair, states) for pair in sides)))
        first = proofs[0] if len(proofs) == len(cases) else None
        return first and replace(first, method=f"{first.method} That is done in each regime; the first is shown.")
    return _prove(statement, left, right, states)


def _prove(statement: Statement, left: sp.Expr, right: sp.Expr, states: Sequence[sp.Symbol]) -> Proof | None:
    if left.is_infinite or right.is_infinite or any(side.has(sp.nan, sp.zoo) for side in (left, right)):
        same = left == right and left.is_infinite and "=" in statement.sign
        return Proof("Both sides are the same infinity.") if same else None
    left, right = (side.replace(lambda e: isinstance(e, Max), partial(_resolved, statement)) for side in (left, right))
    signs = _known_signs(statement)
    left, right = _with_spans(sp.Tuple(left, right).xreplace(signs))
    if statement.sign != "=":
        gap = sp.factor(explicit(unroll(left - right if ">" in statement.sign else right - left)))
        holds = gap.is_nonnegative if "=" in statement.sign else gap.is_positive
        steps = (("residual", gap, "the larger side less the smaller, factored"),)
        return Proof("The signs of the factors of the difference settle it.", steps) if holds else None
    gaps = {left - right: "the left side less the right"}
    if all(map(_is_power, (left, right))):
        gaps = {_logarithm(left) - _logarithm(right): "the difference of the sides' logarithms", **gaps}
    states = [signs.get(state, state) for state in states]
    forms: Iterable[tuple[sp.Expr, str]] = gaps.items()
    if left.has(ChiSquare) and right.has(ChiSquare):
        forms = chain([(_with_closed_laws(left, right), "with closed forms within the chi-square laws")], forms)
    if left.has(sp.Abs, NormalCdf):
        forms = chain(forms, ((gap, "with its square roots gathered") for gap in _with_deviations(left, right)))
    for gap, remark in forms:
        if _reduces(gap):
            return _by_reduction(gap, remark)
    for gap, remark in gaps.items():
        closed = explicit(gap)
        if _reduces(closed):
            return _by_reduction(closed, f"{remark}, with the closed forms put in")
        if proof := _by_induction(closed, states):
            return proof
    return None


def _by_reduction(gap: sp.Expr, remark: str) -> Proof:
    unrolled = unroll(gap)
    steps = [("substitution", gap, remark)]
    steps += [("substitution", unrolled, "with each recursion applied until the dates agree")] * (unrolled != gap)
    residual = ("residual", sp.S.Zero, "over a common denominator, with exponentials and roots as symbols")
    return Proof("The difference of the two sides reduces to zero.", (*steps, residual))


def _as_symbols(solutions: Iterable[Solution]) -> dict[Solution, sp.Dummy]:
    """Each is printed as the solution that it stands for."""
    return {solution: sp.Dummy(text(solution), real=True) for solution in sp.ordered(solutions)}


def _with_deviations(left: sp.Expr, right: sp.Expr) -> Iterator[sp.Expr]:
    """Forms of the difference that gather the roots of a standard deviation. What both sides hold stays whole."""
    gap = left - right
    rising = {part: part.args[0] for part in gap.atoms(sp.Abs) if _rises(part.args[0])}
    shared = _as_symbols(left.atoms(Solution) & right.atoms(Solution))
    for form in dict.fromkeys((gap, gap.xreplace(rising))):
        yield _one_root(explicit(form.xreplace(shared)))


def _with_closed_laws(left: sp.Expr, right: sp.Expr) -> sp.Expr:
    """The difference, with closed forms within chi-square laws for the solutions that only one side has there."""
    ours, theirs = (sp.Tuple(*side.atoms(ChiSquare)).atoms(Solution) for side in (left, right))
    shared = _as_symbols(ours & theirs)
    return (left - right).xreplace({law: explicit(law.xreplace(shared)) for law in (left - right).atoms(ChiSquare)})


def _rises(part: sp.Expr) -> bool:
    """An equation in one unknown has monotone solutions, so one that sets off upwards from 0 stays positive."""
    if not isinstance(part, Solution) or (system := part.flow.subsystem(part.unknown)).discrete:
        return False
    return system.start == (0,) and bool(system.rhs[0].xreplace({part.unknown: sp.S.Zero, **part.values}).is_positive)


def _one_root(expression: sp.Expr) -> sp.Expr:
    """With each product of square roots and absolute values as a multiple of the root of one sum."""
    radicands: list[sp.Expr] = []

    def gathered(term: sp.Expr) -> sp.Expr:
        roots, rest = sp.sift(
            term.args,
            lambda f: f.as_base_exp()[0].func is sp.Abs or (f.is_Pow and (2 * f.exp).is_odd is True),
            binary=True,
        )
        if all(root.is_number for root in roots):
            return term
        powers = (root.as_base_exp() for root in roots)
        square = sp.Mul(*((base.args[0] if base.func is sp.Abs else base) ** (2 * power) for base, power in powers))
        for radicand, power in ((known, power) for known in radicands for power in (1, -1)):
            multiple = sp.sqrt(sp.factor(sp.expand(square / radicand**power, power_base=False, deep=True)))
            if not multiple.has(sp.Add):
                return sp.Mul(*rest) * multiple * sp.sqrt(radicand) ** power
        power = -1 if all(root.is_number or root.as_base_exp()[1] < 0 for root in roots) else 1
        radicands.append(sp.expand(square**power))
        return sp.Mul(*rest) * sp.sqrt(radicands[-1]) ** power

    return expression.replace(lambda part: part.is_Mul, gathered)


def _resolved(statement: Statement, extreme: Max) -> sp.Expr:
    """A maximum or minimum as one of its arguments, where a condition of the claim says which."""
    provisos = [sp.S.Zero, *(substitute(condition.value, statement.values) for condition in statement.conditions)]
    for chosen, other in (extreme.args, extreme.args[::-1]):
        lead = extreme.direction * (chosen - other)
        if any((lead - proviso).is_nonnegative for proviso in provisos if proviso.free_symbols <= lead.free_symbols):
            return chosen
    return extreme


def _known_signs(statement: Statement) -> dict[sp.Symbol, sp.Symbol]:
    """Symbols that a condition keeps positive, so that roots of them simplify."""
    positive = (c for c in statement.conditions if c.value.is_Symbol and not c.value.is_nonnegative)
    return {c.value: sp.Dummy(c.value.name, **{"positive" if c.strict else "nonnegative": True}) for c in positive}


def _with_spans(sides: sp.Tuple) -> sp.Tuple:
    """With variables changed so that a time such as T - t is one symbol. Times are not negative, and nor is that."""
    for number in range(1, 5):
        times = [solution.time.as_coeff_Add()[1] for solution in sp.ordered(sides.atoms(Solution))]
        free = sides.free_symbols
        sums = (time for time in times if time.is_Add and time.free_symbols <= free)
        moves = ((x, time) for time in sums for x in time.args if x.is_Symbol and x not in times)
        if (move := next(moves, None)) is None:
            break
        x, time = move
        span = sp.Dummy(f"span{number}" if number > 1 else "span", nonnegative=True, integer=x.is_integer)
        sides = sides.xreplace({x: span + x - time})
    return sides


def _is_power(side: sp.Expr) -> bool:
    """Whether it is a product of exponentials and of powers of what must be positive for it to be real."""
    others = (f for f in sp.Mul.make_args(side) if not isinstance(f, sp.exp))
    return side.has(sp.exp) and all(f.is_positive or (f.is_Pow and f.exp.is_integer is None) for f in others)


def _logarithm(side: sp.Expr) -> sp.Expr:
    return sp.Add(*(power * sp.log(base) for base, power in (f.as_base_exp() for f in sp.Mul.make_args(side))))


def _reduces(gap: sp.Expr) -> bool:
    if gap == 0:
        return True
    gap = _primitives(_same_flows(unroll(gap)))
    gap = gap.xreplace({solution: sp.Dummy(real=True) for solution in gap.atoms(Solution) if solution.time is sp.oo})
    return vanishes(gap) or ((merged := _merged(gap)) != gap and vanishes(merged))


def _same_flows(gap: sp.Expr) -> sp.Expr:
    """Solutions of two models' equations are one function where those equations are the same."""
    seen: list[Solution] = []
    same: dict[Solution, Solution] = {}
    for solution in sp.ordered(gap.atoms(Solution)):
        rivals = (other for other in seen if other.time == solution.time and other.flow is not solution.flow)
        twin = next((other for other in rivals if _alike(other, solution)), None)
        same |= {} if twin is None else {solution: twin}
        seen += [solution] if twin is None else []
    return gap.xreplace(same)


def _alike(first: Solution, second: Solution) -> bool:
    """Whether their equations, at their own values, differ only in the names of the unknowns."""
    ours, theirs = first.special_system(), second.special_system()
    if len(ours.unknowns) != len(theirs.unknowns) or ours.discrete != theirs.discrete:
        return False
    pairs = dict(zip(theirs.unknowns, ours.unknowns, strict=True))
    equations = zip((*ours.rhs, *ours.start), (*theirs.rhs, *theirs.start), strict=True)
    return pairs.get(second.unknown) == first.unknown and all(vanishes(a - b.xreplace(pairs)) for a, b in equations)


def _merged(gap: sp.Expr) -> sp.Expr:
    """With one name for roots, normal probabilities and large exponentials whose arguments are provably the same."""
    arguments: list[sp.Expr] = []

    def known(argument: sp.Expr) -> sp.Expr:
        for other in arguments:
            if other.free_symbols & argument.free_symbols:
                for sign in (1, -1):
                    if vanishes(argument - sign * other):
                        return sign * other
        arguments.append(argument)
        return argument

    def merge(part: sp.Expr) -> sp.Expr:
        if isinstance(part, ChiSquare):
            return ChiSquare(*map(known, part.args))
        argument = known(part.args[0])
        if isinstance(part, NormalCdf) and argument not in arguments:
            return 1 - NormalCdf(-argument)
        return part.func(argument, *part.args[1:])

    def compound(part: sp.Basic) -> bool:
        opaque = isinstance(part, sp.Abs | sp.exp) or (part.is_Pow and not part.exp.is_integer)
        return isinstance(part, NormalCdf | ChiSquare) or bool(opaque and sp.count_ops(part.args[0]) > 6)

    return sp.powsimp(gap, combine="exp").replace(compound, merge)


def _primitives(expression: sp.Expr) -> sp.Expr:
    """With sums and integrals as differences of unknown primitives, one for each monomial of what is summed."""
    totals = {}
    for total in outermost_totals(expression):
        body, x, low, high = body_and_limits(total)
        discrete = isinstance(total, sp.Sum)
        parts = []
        for monomial, coefficient in by_monomial(_primitives(body), [x]).items():
            ends = (_primitive(monomial, x, end, discrete) for end in (high + int(discrete), low))
            parts.append(coefficient * (next(ends) - next(ends)))
        totals[total] = sp.Add(*parts)
    return expression.xreplace(totals)


class _Primitive(sp.Function):  # type: ignore[misc]
    """Of a monomial in a bound variable, at an end. A sum, marked by 1, gives up its last few terms."""

    is_number = False
    is_real = True

    @classmethod
    def eval(cls, monomial: sp.Expr, x: sp.Symbol, end: sp.Expr, discrete: sp.Integer) -> sp.Expr | None:
        steps, start = sp.expand(end).as_coeff_Add()
        if not (discrete and steps.is_Integer and 0 < abs(steps) <= 4):
            return None if end == start + steps else cls(monomial, x, start + steps, discrete)
        terms = (monomial.xreplace({x: start + k}) for k in range(min(steps, 0), max(steps, 0)))
        return cls(monomial, x, start, discrete) + sp.sign(steps) * sp.Add(*terms)


def _primitive(monomial: sp.Expr, x: sp.Symbol, end: sp.Expr, discrete: bool) -> sp.Expr:
    """The variable is shifted until a function takes it bare, and is named by how many are bound within it."""
    calls = [call for call in sp.ordered(monomial.atoms(sp.Function)) if not isinstance(call, sp.exp | _Primitive)]
    offsets = [a - x for call in calls for a in call.args[::-1] if a.has(x) and not (a - x).has(x)]
    if offsets and 0 not in offsets:
        monomial = monomial.xreplace({x: x - offsets[0]})
        end = end + offsets[0]
    bound = sp.Symbol(f"_bound{len({inner.args[1] for inner in monomial.atoms(_Primitive)})}", real=True)
    return _Primitive(monomial.xreplace({x: bound}), bound, end, int(discrete))


def _by_induction(gap: sp.Expr, states: Sequence[sp.Symbol]) -> Proof | None:
    """Each coefficient of the state is 0 at the start, and stays 0 so long as all of them are."""
    gap = unroll(gap)
    split = states and not any(total.has(*states) for total in outermost_totals(gap))
    parts = list(by_monomial(gap, states).values()) if split else [gap]
    starts: dict[tuple[sp.Symbol, sp.Expr], None] = {}
    for solution in sp.ordered(gap.atoms(Solution)):
        offset, time = solution.time.as_coeff_Add()
        starts |= {(time, max(-offset, sp.S.Zero)): None} if time.is_Symbol else {}
    for total in sp.ordered(outermost_totals(gap)):
        _, low, high = total.limits[-1]
        for time in sp.ordered(high.free_symbols):
            if (high - low).diff(time) == 1:
                starts[time, time - (high - low) - int(isinstance(total, sp.Sum))] = None
    for time, start in starts:
        if time not in gap.free_symbols:
            continue
        step: Callable[[sp.Expr], sp.Expr] = (
            (lambda e, x=time: e.xreplace({x: x + 1}) - e) if time.is_integer else (lambda e, x=time: e.diff(x))  # type: ignore[misc]
        )
        parts = [
            sp.Add(*(time * term for term in sp.Add.make_args(sp.expand_mul(p)))) if p.has(1 / time) else p
            for p in parts
        ]
        if all(_reduces(explicit(part.xreplace({time: start}))) for part in parts):
            hypothesis = _hypothesis(parts, time)
            changes = (unroll(sp.Tuple(step(part), *hypothesis))[0] for part in parts)
            if all(_reduces(explicit(change.xreplace(hypothesis))) for change in changes):
                return _inductive_proof(gap, time, start, hypothesis)
    return None


def _inductive_proof(gap: sp.Expr, time: sp.Symbol, start: sp.Expr, hypothesis: Mapping[sp.Expr, sp.Expr]) -> Proof:
    change = f"its change over a step of {time.name}" if time.is_integer else f"its derivative by {time.name}"
    steps = [("difference", gap, "the left side less the right")]
    steps += [("start", sp.S.Zero, f"its value at {time.name} = {text(start)}")]
    steps += [("substitution", value, f"what the claim makes of {text(key)}") for key, value in hypothesis.items()]
    steps += [("residual", sp.S.Zero, f"{change}, by the equations and that substitution")]
    method = "The claim holds at the start and solves the model's equations, whose solution is unique."
    return Proof(method, tuple(steps))


def _hypothesis(parts: Sequence[sp.Expr], time: sp.Symbol) -> Mapping[sp.Expr, sp.Expr]:
    """What it says of the solutions, that every part is 0: each is solved for one in which it is linear."""
    solved: dict[sp.Expr, sp.Expr] = {}
    for part in sorted(parts, key=lambda part: len(part.atoms(Solution))):
        part = part.xreplace(solved)
        solutions = [s for s in part.atoms(Solution) if s.time.has(time)]
        for solution in sorted(sp.ordered(solutions), key=lambda s: -len(s.flow.subsystem(s.unknown).unknowns)):
            y = sp.Dummy()
            terms = by_monomial(part.xreplace({solution: y}), [y])
            if y in terms and terms.keys() <= {y, sp.S.One} and not terms[y].has(time):
                value = -terms.get(sp.S.One, sp.S.Zero) / terms[y]
                solved = {key: known.xreplace({solution: value}) for key, known in solved.items()} | {solution: value}
                break
    return solved
