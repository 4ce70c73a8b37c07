"""Whether a mended formula is one that an author could have meant."""

import math
from collections.abc import Iterator

from ...language.syntax import Node
from ..read.relations import Relation
from ..trees import unplaced


def oddities(relation: Relation) -> int:
    """How many parts of it nobody would write, such as x^1, 1*x, 2*x/4 or x - x. A repair may add none."""
    left, right = unplaced(relation.left), unplaced(relation.right)
    return (left == right) + sum(sum(_oddities(node)) for side in (left, right) for node in side.walk())


def _oddities(node: Node) -> Iterator[bool]:
    parts = node.children
    if node.kind == "power":
        yield any(part.text == "1" for part in parts)
    if node.kind in ("negative", "transpose"):
        yield parts[0].kind == node.kind
    if node.kind in ("sum", "product"):
        inverse = "negative" if node.kind == "sum" else "reciprocal"
        yield from (part.kind == inverse and part.children[0] in parts for part in parts)
    if node.kind == "product":
        factors = [part.children[0] if part.kind == "negative" else part for part in parts]
        above = [int(part.text) for part in factors if part.text.isdigit()]
        below = [int(p.children[0].text) for p in parts if p.kind == "reciprocal" and p.children[0].text.isdigit()]
        is_a_reciprocal = len(parts) > 1 and parts[1].kind == "reciprocal" and factors[0].text == "1"
        yield 1 in below or above.count(1) > is_a_reciprocal
        yield len(above) > 1 or len(below) > 1 or math.gcd(math.prod(above), math.prod(below)) > 1
