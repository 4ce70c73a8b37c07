"""What the model gives for a refuted claim's left-hand side, and how far the claim is from that."""

import sympy as sp

from ...algebra.monomials import by_monomial, tidy
from ...language.syntax import parse_expression
from ...printing.text import text
from ...quantities.calculus import explicit
from ...quantities.chi_square import ChiSquare
from ...quantities.flows import Solution, keeping_solutions, unroll
from ...quantities.inversion import CappedPrice
from ..decide.proof import specialise
from ..read.reading import Reading
from ..statement import Statement

MAX_CHARACTERS = 2_000
MAX_DROPPED_TERM = 60


def explain(reading: Reading, statement: Statement, simplify: bool = True) -> tuple[str | None, str | None, str | None]:
    """The derived equation, the difference, and that again if it is just a term that the printed side lacks.

    They keep A and B as functions if the printed side does.
    """
    sides = sp.Tuple(*specialise(statement))
    if sides.has(sp.nan, sp.zoo, CappedPrice) or statement.entry is not None:
        return None, None, None
    left, right = unroll(sides)
    recursive = left.has(Solution) and left.atoms(Solution) <= right.atoms(Solution) | _recurring(left, right)
    # A claim's A holds the fit to a curve, and the solution A does not.
    if reading.fitted or not (recursive or left.has(ChiSquare)):
        left, right = (explicit(side) for side in sides)
    written = reading.relation.subject
    derived, difference = (
        text(simplest(x, reading.spec.states) if simplify and not x.has(ChiSquare) else x) for x in (left, left - right)
    )
    repeats = "".join(derived.split()) == "".join(written.split())
    short = len(difference) <= MAX_DROPPED_TERM and parse_expression(difference).kind != "sum" and right != 0
    dropped = short and _lacks(left, right)
    return (
        None if repeats or len(derived) > MAX_CHARACTERS else f"{written} = {derived}",
        None if len(difference) > MAX_CHARACTERS else difference,
        difference if dropped else None,
    )


def _lacks(left: sp.Expr, right: sp.Expr) -> bool:
    """Whether the right side lacks a term, and does not merely have a wrong multiple of one."""
    if set(sp.Add.make_args(sp.expand(right))) < set(sp.Add.make_args(sp.expand(left))):
        return True
    written = {term.as_coeff_Mul()[1] for term in sp.Add.make_args(sp.expand_mul(right))}
    term = sp.expand(left - right)
    return not term.is_Add and term.as_coeff_Mul()[1] not in written


def _recurring(left: sp.Expr, right: sp.Expr) -> set[Solution]:
    """The solutions on the left at a time at which the right has others, as B[n] beside A[n]."""
    times = {solution.time for solution in right.atoms(Solution)}
    stepped = not isinstance(left, Solution)
    return {solution for solution in left.atoms(Solution) if stepped and solution.time in times}


def simplest(expression: sp.Expr, states: tuple[sp.Symbol, ...]) -> sp.Expr:
    """The shortest of a few forms: as it is, factored with its functions as symbols, and collected by state."""
    if not expression.is_finite and expression.is_Atom:
        return expression
    forms = [expression, keeping_solutions(tidy, expression), _factored(expression)]
    forms.append(sp.Add(*(monomial * _factored(c) for monomial, c in by_monomial(expression, states).items())))
    return min(forms, key=lambda form: len(text(form)))


def _factored(expression: sp.Expr) -> sp.Expr:
    if sp.count_ops(expression) > 150:
        return expression
    factored = keeping_solutions(lambda form: sp.powsimp(sp.factor(sp.expand(form)), combine="exp"), expression)
    return min(expression, factored, key=sp.count_ops)
