"""The search for the smallest edit that makes a refuted claim hold."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import mpmath as mp
import sympy as sp

from ..calculus import UnavailableError, Unknown
from ..flows import Solution
from ..numeric import Number, evaluate_all
from ..outlook import Future
from ..source import FormulaError, SpecError
from ..syntax import Node, parse_expression
from .comparison import Comparer
from .edits import DROPPED, INDEX, Edit, edits
from .reading import Reading
from .relations import Relation, parse_relation
from .sampling import Point
from .verdicts import Outcome, Repair, Span

_QUANTITIES = ("A", "B", "forward", "spot")


def candidates(reading: Reading, missing: str | None = None) -> list[Edit]:
    """Edits of the claim's own text. One to an abbreviation writes that out, so the result needs no other change."""
    relation, states = reading.relation, reading.spec.states
    times = [name for name, role in reading.roles.items() if role in ("time", "count")]
    functions = [*_QUANTITIES, *(f"B_{x}" for x in states if len(states) > 1)]

    # A lone quantity on the left is what the claim is about, and only its index can be a slip.
    first = relation.left.span[1] if relation.left.kind in ("name", "call", "index") else 0

    def of(text: str, root: Node, own: str = "") -> list[Edit]:
        return edits(text, root, [name for name in reading.symbols if name != own], times, functions)

    found, left = of(relation.text, relation.right), of(relation.text, relation.left)
    for name, abbreviation in reading.abbreviations.items():
        if not abbreviation.parameters:
            definition = abbreviation.entry.text
            for edit in of(definition, parse_expression(definition), name):
                mended = edit.apply(definition)
                if (written := _written_out(reading, relation.text, name, mended)) and written[0][0] >= first:
                    found.append(Edit(edit.size, f"{edit.description}, so that {name} = {mended}", *written))
    found += [edit for edit in left if edit.size == INDEX or not first]
    if missing:
        end = len(relation.text.rstrip())
        term = f" - {missing[1:]}" if missing.startswith("-") else f" + {missing}"
        found.append(Edit(DROPPED, f"restore the term {missing}", (end, end), term))
    return sorted(found, key=lambda edit: edit.size)


def _written_out(reading: Reading, text: str, name: str, definition: str) -> tuple[Span, str] | None:
    """The stretch of `text` that leads to an abbreviation, and the same with a new definition in its place."""
    plain = {key: a.entry.text for key, a in reading.abbreviations.items() if not a.parameters}

    def rewrite(text: str, nodes: Iterator[Node], within: frozenset[str]) -> tuple[Span, str] | None:
        changes = []
        for node in nodes:
            if node.kind == "name" and node.text == name:
                changes.append((node.span, definition))
            elif node.kind == "name" and node.text in plain.keys() - within:
                inner = plain[node.text]
                if changed := rewrite(inner, parse_expression(inner).walk(), within | {node.text}):
                    changes.append((node.span, Edit(0, "", *changed).apply(inner)))
        if not changes:
            return None
        start = position = changes[0][0][0]
        pieces = []
        for (begin, end), replacement in changes:
            pieces.append(f"{text[position:begin]}({replacement})")
            position = end
        return (start, position), "".join(pieces)

    sides = (reading.relation.left, reading.relation.right)
    return rewrite(text, (node for side in sides for node in side.walk()), frozenset())


class _Sieve:
    """Whether a formula holds at one point. What is costly in it is shared by nearly all candidates, and is kept."""

    def __init__(self, reading: Reading, comparer: Comparer, point: Point) -> None:
        self.reading, self.comparer, self.point = reading, comparer, point
        self.known: dict[sp.Expr, Number] = {}

    def _learn(self, part: sp.Expr) -> None:
        if part in self.known:
            return
        if isinstance(part, sp.Symbol | Solution | Future | Unknown | sp.Sum | sp.Integral):
            value = self.comparer.value(self.reading.final(part), self.point, self.comparer.digits)
            self.known[part] = mp.nan if value is None else value
        else:
            for argument in part.args:
                self._learn(argument)

    def passes(self, relation: Relation) -> bool:
        sides = self.reading.sides(relation)
        for side in sides:
            self._learn(side)
        with mp.workdps(self.comparer.digits):
            left, right = evaluate_all(sides, self.known)
            return bool(
                abs(left - right) <= (abs(left) + abs(right) + 1e-10) * mp.mpf(10) ** (30 - self.comparer.digits)
            )


def search(
    reading: Reading, comparer: Comparer, point: Point, missing: str | None, judge: Callable[[str], Outcome]
) -> Repair | None:
    """Each candidate must first mend the counterexample, and is then judged like any claim."""
    text, seen, sieve = reading.relation.text, set(), _Sieve(reading, comparer, point)
    for edit in candidates(reading, missing):
        formula = edit.apply(text)
        try:
            relation = parse_relation(formula)
            if formula in seen or _tautology(relation) or not sieve.passes(relation):
                continue
            seen.add(formula)
            outcome = judge(formula)
        except (FormulaError, SpecError, UnavailableError, ArithmeticError, TypeError):
            continue
        if outcome in ("proved", "confirmed"):
            return as_repair(edit, text, outcome)
    return None


def as_repair(edit: Edit, text: str, outcome: Outcome) -> Repair:
    start = edit.span[0]
    return Repair(edit.apply(text), edit.description, outcome, edit.span, (start, start + len(edit.replacement)))


def _tautology(relation: Relation) -> bool:
    def bare(node: Node) -> Node:
        return replace(node, span=(0, 0), children=tuple(map(bare, node.children)))

    return bare(relation.left) == bare(relation.right)
