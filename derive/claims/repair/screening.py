"""Edited formulas at one point of the domain: whether one holds there, and where a further edit might make it hold.

The evaluator's operations are applied to the syntax tree, since an edit is aimed at a part that SymPy would merge with
others. Only names and quantities go through SymPy, and every value is kept by its text, so a candidate costs little
more than to parse it.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import mpmath as mp
import sympy as sp

from ...algebra.evaluation import OPERATIONS, Number, evaluate_all
from ...language.matrices import Matrix
from ...language.syntax import Node, Span, parse_expression
from ...quantities.calculus import Unknown, normal_cdf
from ...quantities.flows import Solution
from ...quantities.future_values import Future
from ..decide.comparison import Comparer
from ..decide.points import Point
from ..read.read_claims import Abbreviation, Entry
from ..read.reading import Reading
from ..read.relations import Relation, parse_relation
from .abbreviations import written_out
from .edits import Edit

_ARITHMETIC: dict[str, Callable[..., Number]] = {
    "sum": OPERATIONS[sp.Add],
    "product": OPERATIONS[sp.Mul],
    "power": OPERATIONS[sp.Pow],
    "negative": lambda x: -x,
    "reciprocal": lambda x: 1 / x,
}
_NORMAL = (normal_cdf, lambda p: mp.sqrt(2) * mp.erfinv(2 * p - 1) if 0 < p < 1 else mp.nan)
_INVERTIBLE: dict[str, tuple[Callable[[Number], Number], Callable[[Number], Number]]] = {
    "exp": (OPERATIONS[sp.exp], mp.log),
    "sqrt": (mp.sqrt, lambda y: y * y),
    **dict.fromkeys(("log", "ln"), (OPERATIONS[sp.log], lambda y: mp.exp(y) if abs(y) < 1e4 else mp.nan)),
    **dict.fromkeys(("N", "Phi", "normal_cdf"), _NORMAL),
}
"""The functions that the screen looks into, each with its inverse."""
_GAP = "the_edited_part"


class Screen:
    def __init__(self, reading: Reading, comparer: Comparer, point: Point) -> None:
        self.reading, self.comparer, self.point = reading, comparer, point
        self._functions = _INVERTIBLE.keys() - reading.claim.setting.where.keys() - reading.spec.names.keys()
        self._parts: dict[sp.Expr, Number] = {}
        self._values: dict[tuple[str, str], Number] = {}
        self._gapped: dict[tuple[str, int, int], Relation | None] = {}
        self._filling = Abbreviation(Entry("0", ()))
        with mp.workdps(comparer.digits):
            values = [self._asked(name, Node("name", name, span=(0, len(name)))) for name in reading.symbols]
        self._sizes = [1.0, *(abs(float(value)) for value in values if value)]

    def passes(self, relation: Relation) -> bool:
        with mp.workdps(self.comparer.digits):
            left, right = (self._value(relation.text, side) for side in (relation.left, relation.right))
            slack = (abs(left) + abs(right) + 1e-10) * mp.mpf(10) ** (30 - self.comparer.digits)
            return bool(abs(left - right) <= slack and mp.isfinite(slack))

    def may_pass(self, name: str, edit: Edit) -> bool:
        """Whether an edit of an abbreviation may mend the claim. It reads the edited part alone, so it is quick.

        The claim is written out once for each part, with a call of `_GAP` in that part's place.
        """
        abbreviation = self.reading.ledger.abbreviations[name]
        definition, (first, last) = abbreviation.entry.text, edit.span
        holding = (n.span for n in parse_expression(definition).walk() if n.kind not in ("negative", "reciprocal"))
        start, end = min(
            ((a, b) for a, b in holding if a <= first and last <= b),
            key=lambda span: span[1] - span[0],
            default=(0, len(definition)),
        )
        if (name, start, end) not in self._gapped:
            self._gapped[name, start, end] = self._with_a_gap(name, start, end)
        if (relation := self._gapped[name, start, end]) is None:
            return True
        part = definition[start:first] + edit.replacement + definition[last:end]
        self._filling = Abbreviation(Entry(part, ()), (*abbreviation.parameters, _GAP))
        return self.passes(relation)

    def _with_a_gap(self, name: str, start: int, end: int) -> Relation | None:
        """None if the gap falls within a quantity, whose value only SymPy can give."""
        relation, where = self.reading.relation, self.reading.ledger.abbreviations
        definition, parameters = where[name].entry.text, where[name].parameters
        gapped = f"{definition[:start]}{_GAP}({', '.join((*parameters, '0'))}){definition[end:]}"
        sides = (relation.left, relation.right)
        found = written_out(relation.text, sides, name, {**where, name: Abbreviation(Entry(gapped, ()), parameters)})
        if found is None:
            return None
        relation = parse_relation(Edit(0, "", *found).apply(relation.text))
        opaque = (node for side in (relation.left, relation.right) for node in side.walk() if self.is_opaque(node))
        within = (part for node in opaque for child in node.children for part in child.walk())
        return None if any(part.text == _GAP for part in within) else relation

    def _filled(self, text: str, gap: Node) -> Number:
        found = written_out(text, (gap,), _GAP, {_GAP: self._filling})
        assert found is not None
        return self._value(found[1], parse_expression(found[1]))

    def suspects(self, relation: Relation) -> list[Span]:
        """The parts for which the value that would make the formula hold is one that a slip might hide."""
        text = relation.text
        sides = (relation.left, relation.right)
        with mp.workdps(self.comparer.digits):
            return [
                node.span
                for side, other in (sides, sides[::-1])
                for node, wanted in self._wanted(text, side, self._value(text, other))
                if self._is_near(text, node, wanted)
            ]

    def vanishing_sums(self, relation: Relation) -> int:
        """How many of its sums are 0 at the point."""
        sums = (node for side in (relation.left, relation.right) for node in side.walk() if node.kind == "sum")
        with mp.workdps(self.comparer.digits), suppress(ArithmeticError, ValueError):
            return sum(self._vanishes(relation.text, node) for node in sums)
        return 0

    def _vanishes(self, text: str, total: Node) -> bool:
        sizes = mp.fsum(abs(self._value(text, term)) for term in total.children)
        return bool(abs(self._value(text, total)) < sizes * mp.mpf(10) ** (30 - self.comparer.digits))

    def is_opaque(self, node: Node) -> bool:
        """Whether `suspects` does not look into it: a quantity, an operator, or any part of a formula in matrices."""
        if self.reading.ledger.has_matrices:
            return True
        is_invertible = node.kind == "call" and node.text in self._functions and len(node.children) == 1
        return node.kind in ("call", "index") and not is_invertible

    def _value(self, text: str, node: Node) -> Number:
        start, end = node.span
        if node.text == _GAP:
            return self._filled(text, node)
        if (end - start < 3 and node.kind != "name") or _GAP in text[start:end]:  # the parts of ½ or ⁻¹ share one span
            return self._compute(text, node)
        if (key := (node.kind, text[start:end])) not in self._values:
            self._values[key] = self._compute(text, node)
        return self._values[key]

    def _compute(self, text: str, node: Node) -> Number:
        if node.kind == "number":
            return mp.mpf(node.text)
        if node.kind in ("name", "tuple", "transpose", "comparison") or self.is_opaque(node):
            return self._asked(text, node)
        operation = _INVERTIBLE[node.text][0] if node.kind == "call" else _ARITHMETIC[node.kind]
        value = operation(*(self._value(text, child) for child in node.children))
        return value if isinstance(value, mp.mpf) else mp.nan

    def _asked(self, text: str, node: Node) -> Number:
        expression = self.reading.part(text, node)
        if isinstance(expression, Matrix):
            row, column = self.comparer.statement.entry or (expression.rows, 0)
            if row >= expression.rows or column >= expression.cols:
                return mp.nan
            expression = expression[row, column]
        self._learn(expression)
        try:
            (value,) = evaluate_all([expression], self._parts)
        except (ArithmeticError, TypeError):
            return mp.nan
        return value if isinstance(value, mp.mpf) else mp.nan

    def _learn(self, part: sp.Expr) -> None:
        if part in self._parts:
            return
        if isinstance(part, sp.Symbol | Solution | Future | Unknown | sp.Sum | sp.Integral):
            final = self.reading.final(part)
            known = final.free_symbols <= self.point.keys() | self.comparer.statement.values.keys()
            value = self.comparer.value(final, self.point, self.comparer.digits) if known else None
            self._parts[part] = mp.nan if value is None else value
        else:
            for argument in part.args:
                self._learn(argument)

    def _wanted(self, text: str, node: Node, wanted: Number) -> Iterator[tuple[Node, Number]]:
        """Each part with the value that it must take, the rest being right, for `node` to be `wanted`."""
        if not (isinstance(wanted, mp.mpf) and mp.isfinite(wanted) and abs(mp.mag(wanted or 1)) < 1000):
            return
        yield node, wanted
        if not self.is_opaque(node):
            operands = [self._value(text, child) for child in node.children]
            for index, child in enumerate(node.children):
                with suppress(ArithmeticError):
                    yield from self._wanted(text, child, _operand(node, operands, index, wanted))

    def _is_near(self, text: str, node: Node, wanted: Number) -> bool:
        value = self._value(text, node)
        want, have, step = float(wanted), float(value), float(wanted - value)
        names = self._sizes
        factors = [2.0, *names] if abs(step) > 1e-9 * abs(have) else []
        sizes = [have * have, abs(have) ** 0.5, *names, *(float(self._value(text, c)) for c in self._operands(node))]
        sizes += [size for factor in factors for size in (have * factor, have / factor)]
        sizes += [1 / have] if have else []
        sizes += [round(20 * want) / 20] if node.kind == "number" and abs(want) < 1000 else []
        return _among(want, sizes) or _among(step, [have, *names])

    def _operands(self, node: Node) -> Sequence[Node]:
        return () if self.is_opaque(node) else node.children


def _among(value: float, sizes: Sequence[float]) -> bool:
    size = abs(value)
    low, high = size * (1 - 1e-9), size * (1 + 1e-9)
    return size < 1e300 and any(low <= abs(other) <= high for other in sizes)


def _operand(node: Node, operands: Sequence[Number], index: int, result: Number) -> Number:
    """What one operand must be for the operation to give `result`."""
    others = [*operands[:index], *operands[index + 1 :]]
    match node.kind:
        case "sum":
            return result - mp.fsum(others)
        case "product":
            return result / mp.fprod(others)
        case "negative":
            return -result
        case "reciprocal":
            return 1 / result
        case "power" if index:
            return mp.log(abs(result)) / mp.log(abs(others[0]))
        case "power" if abs(others[0]) > 1e-3:
            return mp.sign(operands[0]) * abs(result) ** (1 / others[0])
        case "call":
            return _INVERTIBLE[node.text][1](result)
    return mp.nan
