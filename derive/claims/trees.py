"""Formulas of the claims language as syntax trees: built, rewritten and written out.

A tree that comes from LaTeX keeps, as its span, the place in the LaTeX from which it came.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache

import sympy as sp

from ..language.expressions import Scope
from ..language.source import FormulaError
from ..language.syntax import Node, parse_expression
from ..printing.text import text

ZERO, ONE = Node("number", "0"), Node("number", "1")

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_BINDING = {"sum": _SUM, "negative": _SUM, "product": _PRODUCT, "power": _POWER, "comparison": _SUM}


def name(text: str) -> Node:
    return Node("name", text)


def call(function: str, *arguments: Node) -> Node:
    return Node("call", function, arguments)


def applied(function: str, arguments: Sequence[Node]) -> Node:
    """A call, or with no arguments a name."""
    return call(function, *arguments) if arguments else name(function)


def is_call(node: Node, *functions: str) -> bool:
    return node.kind == "call" and node.text in functions


def negative(node: Node) -> Node:
    return node.children[0] if node.kind == "negative" else Node("negative", children=(node,))


def total(terms: Iterable[Node]) -> Node:
    kept = tuple(terms)
    if not kept:
        return ZERO
    return Node("sum", children=kept) if len(kept) > 1 else kept[0]


def product(factors: Iterable[Node]) -> Node:
    kept = tuple(factors)
    kept = (ONE, *kept) if not kept or kept[0].kind == "reciprocal" else kept
    return Node("product", children=kept) if len(kept) > 1 else kept[0]


def reciprocal(node: Node) -> Node:
    return Node("reciprocal", children=(node,))


def power(base: Node, exponent: Node) -> Node:
    return Node("power", children=(base, exponent))


def factors(node: Node) -> list[Node]:
    return [part for child in node.children for part in factors(child)] if node.kind == "product" else [node]


def rewrite(node: Node, change: Callable[[Node], Node | None]) -> Node:
    """From the leaves up. `change` returns None for a part that stays."""
    inner = replace(node, children=tuple(rewrite(child, change) for child in node.children)) if node.children else node
    changed = change(inner)
    if changed is None:
        return inner
    return changed if node.span == (0, 0) else replace(changed, span=node.span)


def substitute(node: Node, values: Mapping[str, Node]) -> Node:
    return rewrite(node, lambda part: values.get(part.text) if part.kind == "name" else None)


def unplaced(node: Node) -> Node:
    return Node(node.kind, node.text, tuple(map(unplaced, node.children)))


@cache
def _parsed(formula: str) -> Node:
    return unplaced(parse_expression(formula))


def template(formula: str, **values: Node) -> Node:
    return substitute(_parsed(formula), values)


def names(*nodes: Node) -> set[str]:
    return {part.text for node in nodes for part in node.walk() if part.kind == "name"}


def calls(node: Node, *functions: str) -> list[Node]:
    return [part for part in node.walk() if is_call(part, *functions)]


def written(node: Node, spans: dict[int, tuple[int, int]] | None = None) -> str:
    """As text. `spans` is filled with the stretch of that text which each part, by its `id`, takes."""
    pieces: list[str] = []
    length = 0

    def put(piece: str) -> None:
        nonlocal length
        pieces.append(piece)
        length += len(piece)

    def write(part: Node, least: int = _SUM) -> None:
        signed = part.kind == "product" and factors(part)[0].kind == "negative"
        enclosed = (_SUM if signed else _BINDING.get(part.kind, _ATOM)) < least
        put("(" * enclosed)
        start = length
        if part.kind in ("call", "index", "tuple"):
            opener, closer = "[]" if part.kind == "index" else "()"
            put(part.text + opener)
            for index, child in enumerate(part.children):
                put(", " * bool(index))
                write(child)
            put(closer)
        elif part.kind == "sum":
            for index, child in enumerate(part.children):
                minus = bool(index) and child.kind == "negative"
                put(" - " if minus else " + " * bool(index))
                write(child.children[0] if minus else child, _PRODUCT if index or child.kind == "sum" else _SUM)
        elif part.kind == "product":
            for index, child in enumerate(part.children):
                if child.kind == "reciprocal":
                    put("/")
                    write(child.children[0], _POWER)
                else:
                    put("*" * bool(index))
                    leads = not index and child.kind in ("negative", "product")
                    write(child, _SUM if leads else _PRODUCT)
        elif part.kind == "negative":
            put("-")
            write(part.children[0], _PRODUCT)
        elif part.kind in ("power", "comparison"):
            write(part.children[0], _ATOM if part.kind == "power" else _SUM)
            put("^" if part.kind == "power" else f" {part.text} ")
            write(part.children[1], _ATOM if part.kind == "power" else _SUM)
        elif part.kind == "transpose":
            write(part.children[0], _ATOM)
            put("'")
        else:
            put(part.text)
        if spans is not None:
            spans[id(part)] = start, length
        put(")" * enclosed)

    write(node)
    return "".join(pieces)


def same(first: Node, second: Node) -> bool:
    return written(first) == written(second)


def expression(node: Node, symbols: Mapping[str, sp.Expr] | None = None) -> sp.Expr:
    """A sketch in SymPy. A matrix is a symbol there, and so is any call that is not elementary, named by its text."""
    opaque: dict[str, sp.Expr] = {}

    def sketched(part: Node) -> Node:
        if part.kind == "transpose" or is_call(part, "diag", "trace"):
            return sketched(part.children[0])
        if is_call(part, "eye"):
            return ONE
        if is_call(part, "inv"):
            return product([reciprocal(sketched(part.children[0]))])
        if part.kind == "name" or (part.kind in ("call", "index") and part.text not in ("exp", "log", "sqrt")):
            label = written(part)
            opaque[label] = (symbols or {}).get(label, sp.Symbol(label, real=True))
            return name(label)
        return replace(part, children=tuple(map(sketched, part.children)))

    return Scope(opaque).evaluate(sketched(node))


def from_expression(value: sp.Expr) -> Node:
    return _parsed(text(value))


def elapsed(start: Node, end: Node) -> Node:
    """The time from one date to another, with like terms gathered."""
    return end if same(start, ZERO) else tidied(total([end, negative(start)]))


def tidied(time: Node) -> Node:
    """A sum of times with what is added first, as in T - t and n - 1."""
    try:
        terms = sp.Add.make_args(sp.expand(expression(time)))
    except FormulaError:
        return time
    ordered = sorted(terms, key=lambda x: (x.could_extract_minus_sign(), x.is_number, str(x) != "t", str(x)))
    return total(negative(from_expression(-t)) if t.could_extract_minus_sign() else from_expression(t) for t in ordered)
