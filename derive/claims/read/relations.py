"""An equation or an inequality between two formulas."""

import re
from dataclasses import dataclass

from ...language.source import FormulaError
from ...language.syntax import PRIME, Node, open_brackets, parse_equation

_SIGN = re.compile(r"<=|>=|[<>≤≥≈]")
_IN_ASCII = {"≤": "<=", "≥": ">=", "≈": "="}
_HINTS = {
    r"\\[a-zA-Z]": "write plain text, such as exp(-kappa*tau)/2, and not LaTeX",
    r",\s*\w+\s*=": "give values under `at`, and not as keywords",
    r"[<>=≤≥≈][^=].*[<>=≤≥≈]": "a claim is one equation or one inequality",
    r"_\{": "write an index in square brackets, as in B[n+1]",
    "%": "write a rate as a decimal",
}


@dataclass(frozen=True)
class Relation:
    text: str
    left: Node
    sign: str
    """One of =, <, >, <= and >=."""
    right: Node

    @property
    def subject(self) -> str:
        """The left side, as it is written."""
        marks = re.finditer("[=≈<>≤≥]", self.text)
        return self.text[: next(mark.start() for mark in marks if not open_brackets(self.text[: mark.start()]))].strip()


def respelt(text: str) -> str:
    """With primes, `==` and Python's `kind="put"` in the form that the parser takes. Nothing moves."""
    text = re.sub(r"""(?:kind\s*=\s*["']?|["'])(call|put)\b["']?""", lambda found: found[1].rjust(len(found[0])), text)
    return re.sub(r"(?<=\w)['′’](?=\()", PRIME, text).replace("==", "= ")


def parse_relation(text: str) -> Relation:
    """A comparison within brackets is an event, and not the relation's own sign."""
    found = next((mark for mark in _SIGN.finditer(text) if not open_brackets(text[: mark.start()])), None)
    sign = _IN_ASCII.get(found[0], found[0]) if found else "="
    equation = text[: found.start()] + "=".ljust(len(found[0])) + text[found.end() :] if found else text
    try:
        left, right = parse_equation(equation)
    except FormulaError as error:
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, text)), None)
        raise FormulaError(f"{error}; {hint}", error.span) if hint else error from None
    return Relation(text, left, sign, right)
