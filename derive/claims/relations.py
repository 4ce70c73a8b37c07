"""An equation or an inequality between two formulas."""

import re
from dataclasses import dataclass

from ..syntax import Node, parse_equation

_SIGN = re.compile(r"<=|>=|[<>≤≥≈]")
_PLAIN = {"≤": "<=", "≥": ">=", "≈": "="}


@dataclass(frozen=True)
class Relation:
    text: str
    left: Node
    sign: str
    """One of =, <, >, <= and >=."""
    right: Node


def parse_relation(text: str) -> Relation:
    found = _SIGN.search(text)
    sign = _PLAIN.get(found[0], found[0]) if found else "="
    left, right = parse_equation(_SIGN.sub(lambda mark: "=".ljust(len(mark[0])), text, count=1))
    return Relation(text, left, sign, right)
