"""Where two formulas differ, as stretches of their text."""

import difflib
import re

from ...language.syntax import Span

SIMILAR = 0.5
"""The share of marks that two formulas must have in common for the rest to be worth marking."""


def tokens(formula: str) -> tuple[list[str], list[Span]]:
    found = list(re.finditer(r"[\d.]+(?:[eE][-+]?\d+)?|\w+|\S", formula))
    return [token[0] for token in found], [token.span() for token in found]


def common_start(first: str, second: str) -> int:
    """How many characters they start with in common."""
    unlike = (index for index, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(unlike, min(len(first), len(second)))


def differences(first: str, second: str) -> tuple[list[Span], list[Span]]:
    """Where each of two formulas has what the other lacks. If they are unlike, that is their whole right sides."""
    (left, left_spans), (right, right_spans) = tokens(first), tokens(second)
    matcher = difflib.SequenceMatcher(None, left, right, autojunk=len(left) > 1000)
    if matcher.ratio() < SIMILAR:
        return [(first.find("=") + 1, len(first))], [(second.find("=") + 1, len(second))]
    changes = [code[1:] for code in matcher.get_opcodes() if code[0] != "equal"]

    def span(words: list[str], spans: list[Span], start: int, end: int) -> Span:
        """A term goes with the sign before it, where that after it would do as well."""
        back = start > 0 and end - start > 1 and words[start - 1] == words[end - 1] in ("+", "-")
        return spans[start - back][0], spans[end - 1 - back][1]

    return (
        [span(left, left_spans, start, end) for start, end, _, _ in changes if start < end],
        [span(right, right_spans, start, end) for _, _, start, end in changes if start < end],
    )
