"""Mathematics as text, parsed into a tree. Nothing here evaluates anything.

    equation = sum "=" sum
    sum      = product (("+" | "-") product)*
    product  = signed (("*" | "/") signed)*
    signed   = ("+" | "-" | "√") signed | atom "'"* [("^" | "**") signed | superscript]
    atom     = number | name | name "(" list ")" | name "[" list "]" | "(" list ")" | "[" sum "]" | "{" sum "}"

Python's own parser does not serve: it takes `lambda` for a keyword and gives `^` the wrong precedence.
"""

import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from .names import canonical
from .source import FormulaError

MAX_CHARACTERS = 20_000
MAX_DEPTH = 40
PRIME = "\N{MODIFIER LETTER PRIME}"
"""It counts as a letter, so the parser takes B' for a name."""

Span = tuple[int, int]
"""Where a stretch of a text starts and ends."""
Kind = Literal[
    "number",
    "name",
    "call",
    "index",
    "tuple",
    "sum",
    "negative",
    "product",
    "reciprocal",
    "power",
    "transpose",
    "comparison",
]

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺ⁿ"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
    | (?P<fraction>[¼-¾⅐-⅞])
    | (?P<raised>[{_RAISED}]+)
    | (?P<name>[^\W\d{_RAISED}][^\W{_RAISED}¼-¾⅐-⅞]*)
    | (?P<mark>\*\*|[<>]=?|[≤≥]|[-+*/^=,()\[\]{{}}√−–·⋅∙•×∗÷⁄∕'′’⊤])""",
    re.VERBOSE,
)
_MARKS = {"**": "^"} | dict.fromkeys("−–", "-") | dict.fromkeys("·⋅∙•×∗", "*") | dict.fromkeys("÷⁄∕", "/")
_MARKS |= dict.fromkeys("′’⊤", "'") | {"≤": "<=", "≥": ">="}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Node:
    """`text` is a number's digits, or the canonical name of a name, call or index. `span` is where it was written."""

    kind: Kind
    text: str = ""
    children: tuple["Node", ...] = ()
    span: Span = (0, 0)

    def walk(self, outside: Collection[str] = ()) -> Iterator["Node"]:
        """It and all its parts, save the calls that `outside` names and what they hold."""
        if self.text not in outside:
            yield self
            for child in self.children:
                yield from child.walk(outside)


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    span: Span


def open_brackets(text: str) -> int:
    """How many are open at its end."""
    return sum(map(text.count, _CLOSERS)) - sum(map(text.count, _CLOSERS.values()))


@lru_cache(maxsize=1024)
def parse_expression(text: str) -> Node:
    parser = _Parser(text)
    node = parser.sum()
    parser.expect("")
    return node


def parse_equation(text: str) -> tuple[Node, Node]:
    parser = _Parser(text)
    left = parser.sum()
    parser.expect("=")
    right = parser.sum()
    parser.expect("")
    return left, right


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while position < len(text):
        found = _TOKEN.match(text, position)
        if not found:
            raise FormulaError(f"unexpected character {text[position]!r}", (position, position + 1))
        position = found.end()
        word = found[0]
        if found.lastgroup in ("raised", "fraction"):
            spelt_out = f"{'^' * (found.lastgroup == 'raised')}({unicodedata.normalize('NFKC', word)})"
            if found.lastgroup == "fraction" and re.match(r"\s*[(\w]", text[position:]):  # ½σ² can mean one thing only
                spelt_out += "*"
            yield from (_Token(token.kind, token.text, found.span()) for token in _tokens(spelt_out))
        elif found.lastgroup == "name":
            yield _Token("name", canonical(word), found.span())
        elif found.lastgroup != "space":
            yield _Token(str(found.lastgroup), _MARKS.get(word, word.replace("−", "-")), found.span())


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise FormulaError(f"the formula is longer than the limit of {MAX_CHARACTERS:,} characters")
        self.tokens = [*_tokens(text), _Token("end", "", (len(text), len(text)))]
        self.position = self.depth = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *marks: str) -> str:
        """Consume and return the next token if it is one of `marks`."""
        if self.next.text not in marks:
            return ""
        self.position += 1
        return self.tokens[self.position - 1].text

    def expect(self, mark: str) -> None:
        found = self.next
        if found.text == mark:
            self.position += 1
        elif found.kind in ("name", "number") or found.text in _CLOSERS:
            raise FormulaError(f"an operator is missing before '{found.text[:40]}'; write * to multiply", found.span)
        else:
            raise self.unexpected(f"'{mark}'" if mark else "the end of the formula")

    def unexpected(self, wanted: str) -> FormulaError:
        found = f"'{self.next.text}'" if self.next.text else "the end of the formula"
        return FormulaError(f"expected {wanted}, found {found}", self.next.span)

    def node(self, kind: Kind, first: _Token, *children: Node, text: str = "") -> Node:
        return Node(kind, text, children, (first.span[0], self.tokens[self.position - 1].span[1]))

    def sum(self) -> Node:
        first = self.next
        terms = [self.product()]
        while self.next.text in ("+", "-"):
            sign = self.next
            terms.append(self.node("negative", sign, self.product()) if self.take("+", "-") == "-" else self.product())
        return terms[0] if len(terms) == 1 else self.node("sum", first, *terms)

    def product(self) -> Node:
        first = self.next
        factors = [self.signed()]
        while self.next.text in ("*", "/", "√"):
            mark = self.next
            divides = self.take("*", "/") == "/"
            factors.append(self.node("reciprocal", mark, self.signed()) if divides else self.signed())
        return factors[0] if len(factors) == 1 else self.node("product", first, *factors)

    def signed(self) -> Node:
        first = self.next
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise FormulaError(f"the formula is nested deeper than the limit of {MAX_DEPTH}", first.span)
        match self.take("+", "-", "√"):
            case "+":
                node = self.signed()
            case "-":
                node = self.node("negative", first, self.signed())
            case "√":
                node = self.node("call", first, self.signed(), text="sqrt")
            case _:
                node = self.transposed()
                if self.take("^"):
                    node = self.node("power", first, node, self.signed())
        self.depth -= 1
        return node

    def transposed(self) -> Node:
        first = self.next
        node = self.atom()
        primes = 0
        while self.take("'"):
            primes += 1
            if primes + self.depth > MAX_DEPTH:
                raise FormulaError(f"the formula is nested deeper than the limit of {MAX_DEPTH}", first.span)
            node = self.node("transpose", first, node)
        return node

    def atom(self) -> Node:
        first = self.next
        if opener := self.take(*_CLOSERS):
            items = self.items(opener)
            return items[0] if len(items) == 1 else self.node("tuple", first, *items)
        if first.text == "'":
            raise FormulaError("unexpected character: a prime follows what it transposes", first.span)
        if first.kind not in ("number", "name"):
            raise self.unexpected("a number, a name or '('")
        self.position += 1
        if first.kind == "name" and (opener := self.take("(", "[")):
            return self.node("call" if opener == "(" else "index", first, *self.items(opener), text=first.text)
        return self.node("name" if first.kind == "name" else "number", first, text=first.text)

    def items(self, opener: str) -> list[Node]:
        first = self.next
        items = [self.sum()]
        if sign := self.take("<", "<=", ">", ">="):  # an event, as in probability(r < 0)
            items = [self.node("comparison", first, items[0], self.sum(), text=sign)]
        while self.take(","):
            items.append(self.sum())
        self.expect(_CLOSERS[opener])
        return items
