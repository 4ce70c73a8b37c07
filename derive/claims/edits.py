"""The small slips that authors and typesetters make, as edits of a formula's text, the smallest first."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from ..expressions import FUNCTIONS
from ..syntax import Node
from .verdicts import Span

SIGN, FACTOR, EXPONENT, INDEX, SYMBOL, EXTRA, RENAMING, DROPPED = range(8)
"""The kinds of edit, by size."""
_ALGEBRA = frozenset({*FUNCTIONS, "sum", "integral", "N", "Phi", "normal_cdf", "erf", "max", "min"})


@dataclass(frozen=True)
class Edit:
    size: int
    description: str
    span: Span
    replacement: str

    def apply(self, text: str) -> str:
        return text[: self.span[0]] + self.replacement + text[self.span[1] :]


def edits(
    text: str, root: Node, symbols: Sequence[str], times: Collection[str], functions: Sequence[str] = ()
) -> list[Edit]:
    """Of the part of `text` that `root` spans. `functions` are those that may be taken for one another."""
    found = [*_Editor(text, symbols, times, functions).visit(root, None), *_renamings(text, root, symbols)]
    return sorted(found, key=lambda edit: (edit.size, abs(len(edit.replacement) - edit.span[1] + edit.span[0])))


def _renamings(text: str, root: Node, symbols: Sequence[str]) -> Iterator[Edit]:
    names = [node for node in root.walk() if node.kind == "name"]
    for old in dict.fromkeys(node.text for node in names):
        spans = sorted(node.span for node in names if node.text == old)
        pieces = [text[before[1] : after[0]] for before, after in pairwise(spans)]
        for new in [*symbols, f"(-{old})", f"(1 - {old})"] if pieces and old in symbols else ():
            if new != old:
                replacement = new + "".join(piece + new for piece in pieces)
                yield Edit(RENAMING, f"write {new} for {old} throughout", (spans[0][0], spans[-1][1]), replacement)


class _Editor:
    def __init__(self, text: str, symbols: Sequence[str], times: Collection[str], functions: Sequence[str]) -> None:
        self.text, self.symbols, self.times, self.functions = text, symbols, times, functions

    def outer(self, node: Node, parent: Node | None) -> Span:
        """The node with its brackets. Those of a call belong to the call."""
        start, end = node.span
        while True:
            before, after = self.text[:start].rstrip(), self.text[end:].lstrip()
            if before[-1:] + after[:1] not in ("()", "[]", "{}"):
                return start, end
            wider = len(before) - 1, len(self.text) - len(after) + 1
            if parent is not None and parent.kind in ("call", "index") and wider[1] == parent.span[1]:
                return start, end
            start, end = wider

    def visit(self, node: Node, parent: Node | None) -> Iterator[Edit]:
        span = self.outer(node, parent)
        written = self.text[span[0] : span[1]]
        role = "whole" if parent is None or parent.kind in ("call", "index") else parent.kind
        tight = role in ("product", "reciprocal", "power", "negative")
        atom = written if span != node.span or node.kind in ("name", "number", "call", "index") else f"({written})"
        operand = atom if node.kind in ("sum", "negative") else written

        def edit(size: int, description: str, replacement: str, loose: bool = False) -> Edit:
            bracket = (loose and tight) or (
                role in ("power", "reciprocal") and any(c in replacement.replace(atom, "") for c in "*/^")
            )
            return Edit(size, description, span, f"({replacement})" if bracket else replacement)

        if node.kind == "sum":
            yield from self._terms(node)
        if node.kind == "product":
            yield from self._factors(node)
        if node.kind == "negative" and role != "sum":
            yield Edit(SIGN, "change the sign", node.span, self.text[node.span[0] + 1 : node.span[1]].strip())
        elif node.kind != "negative" and (
            role == "whole" or (parent is not None and role == "power" and node is parent.children[1])
        ):
            yield edit(SIGN, "change the sign", f"-{operand}", loose=True)
        if node.kind not in ("negative", "reciprocal"):
            if role != "product" and node.kind != "number":
                yield edit(FACTOR, "multiply by 2", f"2*{operand}")
                yield edit(FACTOR, "divide by 2", f"{operand}/2")
                for name in self.symbols:
                    yield edit(DROPPED, f"restore the factor {name}", f"{name}*{operand}")
                    yield edit(DROPPED, f"restore the divisor {name}", f"{operand}/{name}")
            if node.kind not in ("number", "power") and role != "power":
                yield edit(EXPONENT, "square it", f"{atom}^2")
                yield edit(EXPONENT, "take its square root", f"sqrt({self.text[node.span[0] : node.span[1]]})")
            if role != "sum" and (node.kind != "number" or parent is None):
                inner = self.text[node.span[0] : node.span[1]]
                for name in ("1", *self.symbols):
                    yield from (edit(DROPPED, f"restore the term {name}", f"{inner} {s} {name}", True) for s in "+-")
        if node.kind == "number":
            for number in _other_numbers(node.text):
                size = EXPONENT if role == "power" else FACTOR
                yield Edit(size, f"write {number} for {node.text}", node.span, number)
        if node.kind == "name" and node.text in self.symbols:
            for name in self.symbols:
                if name != node.text:
                    yield Edit(SYMBOL, f"write {name} for {node.text}", node.span, name)
            for sign in "+-" if node.text in self.times else ():
                yield edit(INDEX, "move the index by one", f"{node.text} {sign} 1", loose=True)
        if node.kind == "power":
            base = self.outer(node.children[0], node)
            yield Edit(EXPONENT, "drop the exponent", node.span, self.text[base[0] : base[1]])
        if node.kind == "call" and node.text in ("sqrt", "abs", "exp", "log", "ln"):
            inner = self.text[slice(*node.children[0].span)]
            plain = inner if node.children[0].kind == "name" else f"({inner})"
            yield Edit(EXPONENT if node.text == "sqrt" else EXTRA, f"drop {node.text}", node.span, plain)
        if node.kind in ("call", "index") and node.text in self.functions:
            opening = min(i for mark in "([" if (i := self.text.find(mark, node.span[0])) >= 0)
            for name in self.functions:
                if name != node.text:
                    yield Edit(
                        SYMBOL, f"write {name} for {node.text}", node.span, name + self.text[opening : node.span[1]]
                    )
        for child in node.children:
            # The argument of a quantity or an operator says what is asked, and only an index in it can be a slip.
            asks = node.kind in ("call", "index") and node.text not in _ALGEBRA
            yield from (found for found in self.visit(child, node) if found.size == INDEX or not asks)

    def _marked(self, node: Node) -> Iterator[tuple[Span, str, str]]:
        """Each term or factor: its span with its operator, that operator, and its text without."""
        for index, child in enumerate(node.children):
            start, end = self.outer(child, node)
            if child.kind == ("negative" if node.kind == "sum" else "reciprocal") and start == child.span[0]:
                yield (start, end), "-" if node.kind == "sum" else "/", self.text[start + 1 : end].strip()
            elif index:
                yield (
                    (len(self.text[:start].rstrip()) - 1, end),
                    "+" if node.kind == "sum" else "*",
                    self.text[start:end],
                )
            else:
                yield (start, end), "", self.text[start:end]

    def _terms(self, node: Node) -> Iterator[Edit]:
        terms = list(self._marked(node))
        for index, (span, mark, body) in enumerate(terms):
            flipped = f"{'+' if mark == '-' else '-'} {body}" if index else body if mark == "-" else f"-{body}"
            yield Edit(SIGN, "change the sign", span, flipped)
            offset = body == "1" and any(term[2] in self.times for term in terms)
            size, description = (INDEX, "move the index by one") if offset else (EXTRA, f"drop the term {body}")
            yield Edit(size, description, *self._without(terms, index))

    def _factors(self, node: Node) -> Iterator[Edit]:
        factors = list(self._marked(node))
        for index, (span, mark, body) in enumerate(factors):
            size = FACTOR if body in ("2", "0.5") else EXTRA
            yield Edit(
                size, f"drop the {'divisor' if mark == '/' else 'factor'} {body}", *self._without(factors, index)
            )
            if index:
                swap = "multiply instead of dividing" if mark == "/" else "divide instead of multiplying"
                yield Edit(EXTRA, swap, span, f"{'*' if mark == '/' else '/'}{body}")

    def _without(self, parts: list[tuple[Span, str, str]], index: int) -> tuple[Span, str]:
        (start, end), _, _ = parts[index]
        if index:
            return (parts[index - 1][0][1], end), ""
        (_, following), mark, body = parts[1]
        return (start, following - len(body)), {"-": "-", "/": "1/"}.get(mark, "")


def _other_numbers(written: str) -> list[str]:
    number = Decimal(written)
    others = [number * 2, number / 2]
    others += [number + 1, number - 1] if number == number.to_integral_value() else [number * 10, number / 10]
    return [str(other) for other in dict.fromkeys(others) if other > 0 and other != number]
