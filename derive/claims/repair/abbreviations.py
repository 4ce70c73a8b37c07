"""Slips within a claim's abbreviations. The mended one is written out, so the claim needs no other change."""

from collections.abc import Mapping

from ...language.syntax import Node, Span, parse_expression
from ..read.read_claims import Abbreviation

_Change = tuple[Span, str]


def written_out(text: str, sides: tuple[Node, ...], name: str, where: Mapping[str, Abbreviation]) -> _Change | None:
    """The stretch of a formula that uses `name`, and that stretch with `name`, and all that holds it, written out."""
    writer = _Writer(name, where)
    changes = [change for side in sides for change in writer.changes(text, side, {}, frozenset())]
    if not changes:
        return None
    span = changes[0][0][0], changes[-1][0][1]
    return span, _changed(text, span, changes)


def _changed(text: str, span: Span, changes: list[_Change]) -> str:
    pieces, position = [], span[0]
    for (start, end), replacement in changes:
        pieces += [text[position:start], replacement]
        position = end
    return "".join(pieces) + text[position : span[1]]


class _Writer:
    def __init__(self, name: str, where: Mapping[str, Abbreviation]) -> None:
        self.name, self.where = name, where

    def changes(self, text: str, node: Node, arguments: Mapping[str, str], within: frozenset[str]) -> list[_Change]:
        """`arguments` are those of the abbreviation that `text` defines, and `within` all that are being written."""
        if node.kind == "name" and node.text in arguments:
            return [(node.span, arguments[node.text])]
        if self._leads_to_it(node, within):
            abbreviation = self.where[node.text]
            given = [self._operand(text, child, arguments, within) for child in node.children]
            inner = dict(zip(abbreviation.parameters, given, strict=True))
            definition = abbreviation.entry.text
            changes = self.changes(definition, parse_expression(definition), inner, within | {node.text})
            return [(node.span, f"({_changed(definition, (0, len(definition)), changes).strip()})")]
        return [change for child in node.children for change in self.changes(text, child, arguments, within)]

    def _operand(self, text: str, node: Node, arguments: Mapping[str, str], within: frozenset[str]) -> str:
        written = _changed(text, node.span, self.changes(text, node, arguments, within))
        return written if node.kind in ("name", "number", "call", "index") else f"({written})"

    def _leads_to_it(self, node: Node, within: frozenset[str]) -> bool:
        abbreviation = self.where.get(node.text)
        if abbreviation is None or node.text in within or len(abbreviation.parameters) != len(node.children):
            return False
        definition = parse_expression(abbreviation.entry.text)
        parts = (part for part in definition.walk() if part.text not in abbreviation.parameters)
        return node.text == self.name or any(self._leads_to_it(part, within | {node.text}) for part in parts)
