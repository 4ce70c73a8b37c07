"""How wide and how tall a formula is set, estimated from its syntax tree. The unit is the width of a digit."""

import re

from ..language.syntax import Node
from .markup import LETTERS, STATISTICS

OPERATOR = 2.4
"""A sign with its spaces."""
SMALL = 0.75
"""A digit in a subscript."""
LONGEST_EXPONENT = 17
"""Of e. A longer one is the argument of exp."""


def is_tall(node: Node) -> bool:
    if node.kind == "reciprocal" or (node.kind == "call" and node.text in ("sum", "integral")):
        return True
    if node.kind == "call" and node.text == "derivative":
        return node.children[0].kind != "call" or len(node.children) > 2
    raised = node.kind == "call" and node.text == "exp" and width_of(node.children[0]) <= LONGEST_EXPONENT
    return not raised and any(map(is_tall, node.children[:1] if node.kind == "power" else node.children))


def width_of(node: Node) -> float:
    widths = list(map(width_of, node.children))
    match node.kind:
        case "number":
            return len(node.text)
        case "sum" | "negative":
            return sum(widths) + OPERATOR * (len(widths) - 1) + (node.kind == "negative")
        case "product":
            rows = {True: 0.0, False: 0.0}
            for child, width in zip(node.children, widths, strict=True):
                rows[child.kind == "reciprocal"] += width + (2 if child.kind == "sum" else 0.35)
            tall = any(map(is_tall, node.children[:-1])) and node.children[-1].kind == "reciprocal"
            return sum(rows.values()) if tall else max(rows.values())
        case "transpose":
            return widths[0] + 1 + 2 * (node.children[0].kind not in ("name", "index", "call"))
        case "tuple" if any(child.kind == "tuple" for child in node.children):
            return max(widths)
        case "power":
            return widths[0] + 2 * (node.children[0].kind not in ("name", "index")) + SMALL * widths[1]
    stem, label = re.findall(r"([^\d_]*)(.*)", node.text)[0]
    if len(stem) == 1 or stem in LETTERS:
        own = 1.2 + SMALL * len(label.replace("star", ""))
    else:
        own = 3 if stem in STATISTICS else len(node.text)
    return own + (SMALL if node.kind == "index" else 1) * sum(widths) + len(widths) + (node.kind == "call")
