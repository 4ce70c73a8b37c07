"""The small slips that authors and typesetters make, as edits of a formula's text, the smallest first."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from itertools import pairwise

from ...language.expressions import FUNCTIONS
from ...language.syntax import Node, Span
from .marks import common_start

SIGN, FACTOR, EXPONENT, INDEX, SYMBOL, EXTRA, RENAMING, DROPPED = range(8)
"""The kinds of edit, by size."""
_COEFFICIENTS = ("2", "3", "4", "6", "8", "12")
_ATOMS = ("name", "number", "call", "index")
_NORMAL = ("N", "Phi", "normal_cdf", "normal_pdf", "erf")
_ALGEBRA = frozenset((*FUNCTIONS, *_NORMAL, "inv", "expm", "trace", "sum", "integral", "chi2", "max", "min"))


@dataclass(frozen=True)
class Edit:
    size: int
    description: str
    span: Span
    replacement: str
    scattered: bool = False
    """Whether it changes several places within its span."""
    part: Span | None = None
    """The node whose value it changes."""
    abbreviation: tuple[str, str] | None = None
    """The head and the new definition of the abbreviation that it mends."""

    def apply(self, text: str) -> str:
        return text[: self.span[0]] + self.replacement + text[self.span[1] :]


def edits(
    text: str,
    root: Node,
    symbols: Sequence[str],
    times: Collection[str],
    functions: Sequence[str] = (),
    matrices: bool = False,
) -> list[Edit]:
    """Of the part of `text` that `root` spans. `functions` are those that may be taken for one another."""
    found = list(_Editor(text, symbols, times, functions, matrices).visit(root, None))
    found += [*_renamings(text, root, symbols), *_repeated(text, root, found)]
    return sorted(found, key=lambda edit: (edit.size, abs(len(edit.replacement) - edit.span[1] + edit.span[0])))


def _renamings(text: str, root: Node, symbols: Sequence[str]) -> Iterator[Edit]:
    names = [node for node in root.walk() if node.kind == "name"]
    for old in dict.fromkeys(node.text for node in names):
        spans = sorted(node.span for node in names if node.text == old)
        pieces = [text[before[1] : after[0]] for before, after in pairwise(spans)]
        for new in [*symbols, f"(-{old})", f"(1 - {old})"] if pieces and old in symbols else ():
            if new != old:
                span = (spans[0][0], spans[-1][1])
                renamed = text[: span[0]] + new + "".join(piece + new for piece in pieces) + text[span[1] :]
                edited = renamed.replace(f"(1 - (1 - {old}))", old)
                yield Edit(RENAMING, f"write {new} for {old} throughout", *_changed(text, edited, span), scattered=True)


def _repeated(text: str, root: Node, found: Sequence[Edit]) -> Iterator[Edit]:
    """A slip in a part that is written several times is most likely in every copy."""
    copies: dict[str, list[Span]] = {}
    for node in root.walk():
        if node.children and node.kind not in ("negative", "reciprocal"):
            copies.setdefault(text[slice(*node.span)], []).append(node.span)
    for spans in (sorted(set(spans)) for spans in copies.values() if len(set(spans)) > 1):
        start, end = spans[0]
        pieces = [text[before[1] : after[0]] for before, after in pairwise(spans)]
        for edit in found:
            if edit.size < DROPPED and start <= edit.span[0] and edit.span[1] <= end:
                new = text[start : edit.span[0]] + edit.replacement + text[edit.span[1] : end]
                whole = new + "".join(piece + new for piece in pieces)
                yield Edit(RENAMING, f"{edit.description} throughout", (start, spans[-1][1]), whole, scattered=True)


def _changed(text: str, edited: str, least: Span) -> tuple[Span, str]:
    """The span of `text`, no smaller than `least`, outside which `edited` is the same, and what stands there."""
    start = common_start(text[: least[0]], edited)
    kept = common_start(text[least[1] :][::-1], edited[::-1])
    return (start, len(text) - kept), edited[start : len(edited) - kept]


@dataclass(frozen=True)
class _Editor:
    text: str
    symbols: Sequence[str]
    times: Collection[str]
    functions: Sequence[str]
    matrices: bool

    def outer(self, node: Node, parent: Node | None) -> Span:
        """The node with its brackets. Those of a call belong to the call."""
        start, end = node.span
        while True:
            before = self.text[:start].rstrip()
            after = self.text[end:].lstrip()
            if before[-1:] + after[:1] not in ("()", "[]", "{}"):
                return start, end
            wider = len(before) - 1, len(self.text) - len(after) + 1
            if parent is not None and parent.kind in ("call", "index") and wider[1] == parent.span[1]:
                return start, end
            start, end = wider

    def visit(self, node: Node, parent: Node | None) -> Iterator[Edit]:
        for edit in (*self._whole(node, parent), *self._parts(node, parent)):
            yield edit if edit.part else Edit(edit.size, edit.description, edit.span, edit.replacement, part=node.span)
        asks = node.kind in ("call", "index") and node.text not in _ALGEBRA
        for child in node.children:
            found = self.visit(child, node)
            yield from self._in_argument(child, found, node.text != "substitute") if asks else found

    def _in_argument(self, argument: Node, found: Iterator[Edit], dated: bool) -> Iterator[Edit]:
        """The argument of a quantity or an operator says what is asked, and only the times in it can be slips."""
        timed = all(part.text in self.times or part.kind in ("number", "sum", "negative") for part in argument.walk())
        for edit in found:
            written = self.text[slice(*edit.span)]
            term = edit.description.partition(" the term ")[2] * dated
            if timed and written.isdigit() and edit.replacement in (str(int(written) + 1), str(int(written) - 1)):
                yield replace(edit, size=INDEX)
            elif edit.size == INDEX or (timed and (edit.size == SIGN or {edit.replacement, term} & set(self.times))):
                yield edit

    def _whole(self, node: Node, parent: Node | None) -> Iterator[Edit]:
        """What may be done to a node as it stands: a sign, a factor, a power or a term."""
        span = self.outer(node, parent)
        written, inner = self.text[slice(*span)], self.text[slice(*node.span)]
        role = "whole" if parent is None or parent.kind in ("call", "index") else parent.kind
        atom = written if span != node.span or node.kind in _ATOMS else f"({written})"
        operand = atom if node.kind in ("sum", "negative") else written
        exponent = parent is not None and role == "power" and node is parent.children[1]

        def edit(size: int, description: str, replacement: str, loose: bool = False) -> Edit:
            compound = any(mark in replacement.replace(atom, "") for mark in "*/" + "^" * (role == "power"))
            bracket = (loose and role not in ("whole", "sum")) or (compound and role in ("power", "reciprocal"))
            return Edit(size, description, span, f"({replacement})" if bracket else replacement)

        def times(factor: str) -> str:
            return f"-{factor}*{operand[1:].strip()}" if operand.startswith("-") else f"{factor}*{operand}"

        if node.kind == "negative" and role != "sum":
            yield Edit(SIGN, "change the sign", node.span, inner[1:].strip())
        if node.kind in ("negative", "reciprocal"):
            return
        if self.matrices and role != "transpose" and node.kind not in ("number", "transpose"):
            yield Edit(SIGN, "transpose it", span, f"{atom}'")
        if (role == "whole" or exponent) and not operand.startswith("-"):
            yield edit(SIGN, "change the sign", f"-{operand}", loose=True)
        if role != "product" and node.kind != "number":
            yield edit(FACTOR, "multiply the divisor by 2" if role == "reciprocal" else "multiply by 2", times("2"))
            if all(child.kind != "reciprocal" for child in node.children):
                yield edit(FACTOR, "divide by 2", f"{operand}/2")
            for name in self.symbols:
                yield edit(DROPPED, f"restore the factor {name}", times(name))
                yield edit(DROPPED, f"restore the divisor {name}", f"{operand}/{name}")
        if node.kind not in ("number", "power") and role != "power":
            yield edit(EXTRA if node.kind == "product" else EXPONENT, "square it", f"{atom}^2")
            yield edit(EXPONENT, "take its square root", f"sqrt({inner})")
        if parent is None:  # other texts' A is the logarithm of this one's, or its exponential
            yield edit(EXTRA, "take minus its logarithm", f"-log({inner})")
            yield edit(EXTRA, "take its logarithm", f"log({inner})")
            yield edit(EXTRA, "take its exponential", f"exp({inner})")
        siblings = parent.children if parent is not None and role == "sum" else ()
        offset = any((term.children[0] if term.kind == "negative" else term).kind == "number" for term in siblings)
        for sign in "+-":
            if node.kind == "name" and node.text in self.times and not offset:
                yield edit(INDEX, "move the index by one", f"{inner} {sign} 1", loose=True)
            for name in ("1", *self.symbols) if role != "sum" and (node.kind != "number" or parent is None) else ():
                yield edit(DROPPED, f"restore the term {name}", f"{inner} {sign} {name}", loose=True)

    def _parts(self, node: Node, parent: Node | None) -> Iterator[Edit]:
        """What may be wrong within a node: a term, a factor, a number, a name or a function."""
        name, span = node.text, node.span
        if node.kind == "sum":
            yield from self._terms(node)
        elif node.kind == "product":
            yield from self._factors(node)
        elif node.kind == "number":
            size = EXPONENT if parent is not None and parent.kind == "power" else FACTOR
            yield from (Edit(size, f"write {other} for {name}", span, other) for other in _other_numbers(name))
            values = () if name.isdigit() else self.symbols
            yield from (Edit(SYMBOL, f"write {new} for {name}", span, new) for new in values)
            digits = _COEFFICIENTS if name in ("1", *_COEFFICIENTS) else ()
            yield from (Edit(EXTRA, f"write {other} for {name}", span, other) for other in digits if other != name)
        elif node.kind == "name" and name in self.symbols:
            yield from (Edit(SYMBOL, f"write {new} for {name}", span, new) for new in self.symbols if new != name)
        elif node.kind == "transpose":
            yield Edit(SIGN, "drop the transpose", span, self.text[slice(*self.outer(node.children[0], node))])
        elif node.kind == "power":
            yield Edit(EXPONENT, "drop the exponent", span, self.text[slice(*self.outer(node.children[0], node))])
        elif node.kind == "call" and name in ("sqrt", "abs", "exp", "log", "ln"):
            inner = self.text[slice(*node.children[0].span)]
            operand = inner if node.children[0].kind in _ATOMS else f"({inner})"
            yield Edit(EXPONENT if name == "sqrt" else EXTRA, f"drop {name}", span, operand)
        elif node.kind in ("call", "index") and name in self.functions:
            arguments = self.text[min(i for mark in "([" if (i := self.text.find(mark, span[0])) >= 0) : span[1]]
            others = (new for new in self.functions if new != name)
            yield from (Edit(SYMBOL, f"write {new} for {name}", span, new + arguments) for new in others)

    def _marked(self, node: Node) -> Iterator[tuple[Span, str, str]]:
        """Each term or factor: its span with its operator, that operator, and its text without."""
        for index, child in enumerate(node.children):
            start, end = self.outer(child, node)
            if child.kind == ("negative" if node.kind == "sum" else "reciprocal") and start == child.span[0]:
                yield (start, end), "-" if node.kind == "sum" else "/", self.text[start + 1 : end].strip()
            elif index:
                operator = len(self.text[:start].rstrip()) - 1
                yield (operator, end), "+" if node.kind == "sum" else "*", self.text[start:end]
            else:
                yield (start, end), "", self.text[start:end]

    def _terms(self, node: Node) -> Iterator[Edit]:
        terms = list(self._marked(node))
        for index, (span, mark, body) in enumerate(terms):
            part = node.children[index].span
            if index:
                flipped = ("+" if mark == "-" else "-") + self.text[span[0] + 1 : span[1]]
            else:
                flipped = body if mark == "-" else f"-{body}"
            if not flipped.startswith("--"):  # a product's leading sign is its first factor's
                yield Edit(SIGN, "change the sign", span, flipped, part=part)
            offset = body == "1" and any(term[2] in self.times for term in terms)
            size, description = (INDEX, "move the index by one") if offset else (EXTRA, f"drop the term {body}")
            yield Edit(size, description, *self._without(terms, index), part=part)
        if len(terms) == 2 and terms[0][1] + terms[1][1] == "-":
            yield Edit(FACTOR, "swap the terms", node.span, f"{terms[1][2]} - {terms[0][2]}")

    def _factors(self, node: Node) -> Iterator[Edit]:
        factors = list(self._marked(node))
        for index, (span, mark, body) in enumerate(factors):
            size = FACTOR if body in ("2", "0.5") else EXTRA
            part = node.children[index].span
            noun = "divisor" if mark == "/" else "factor"
            yield Edit(size, f"drop the {noun} {body}", *self._without(factors, index), part=part)
            if self.matrices and mark == "*" and factors[index - 1][1] != "/":
                (start, _), before, earlier = factors[index - 1]
                yield Edit(EXTRA, "swap two factors", (start, span[1]), f"{before}{body}*{earlier}")
            if index:
                swap = "multiply instead of dividing" if mark == "/" else "divide instead of multiplying"
                yield Edit(EXTRA, swap, span, f"{'*' if mark == '/' else '/'}{body}", part=part)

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
