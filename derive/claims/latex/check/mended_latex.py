"""A repair of a claim, carried back into the LaTeX from which the claim was read.

The edit is made in place if it changes one token. Otherwise the smallest part that holds it is set anew, in the
author's spelling of whatever it keeps. Mended LaTeX is read again, and is reported only if it then holds.
"""

import itertools
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ....language.source import FormulaError
from ....language.syntax import Node, Span, parse_expression
from ....printing.notation import latex
from ...repair.marks import common_start, tokens
from ...trees import written
from ...verdicts import Repair
from ..source.document import Formula
from ..source.tokens import UnreadableError
from ..source.typesetting import typeset
from .checker import Checker
from .parts import Judged, Link

MAX_TRIALS = 24


@dataclass(frozen=True)
class _Edit:
    source: Formula
    changes: tuple[tuple[Span, str], ...]

    def applied(self) -> tuple[str, tuple[Span, ...]]:
        """The new LaTeX, and where it differs."""
        text, spans, position = "", list[Span](), 0
        for (start, end), new in self.changes:
            text += self.source.latex[position:start]
            text += " " * bool(re.search(r"\\[a-zA-Z]+$", text) and new[:1].isalpha())
            spans.append((len(text), len(text) + len(new)))
            text += new + " " * bool(re.search(r"\\[a-zA-Z]+$", new) and self.source.latex[end : end + 1].isalpha())
            position = end
        return text + self.source.latex[position:], tuple(spans)


def mended(checker: Checker, formula: Formula, judged: Judged, repair: Repair) -> tuple[Repair, str] | None:
    """The repair as LaTeX, and that typeset. The LaTeX is a definition's, if the slip is there."""
    assert isinstance(judged.part, Link)
    for edit in itertools.islice(_edits(judged.part, repair, formula), MAX_TRIALS):
        text, spans = edit.applied()
        try:
            again, new = checker.edited(edit.source, text)
        except UnreadableError:
            continue
        display = new if edit.source is formula else formula
        chain = again.survey.chains[display][checker.survey.chains[formula].index(judged.chain)]
        before, after = checker.judged(formula, judged.chain), again.judged(display, chain)
        pairs = zip(before, after, strict=False)
        must_hold = (now for old, now in pairs if old.holds or old.part.reading == judged.part.reading)
        if len(before) == len(after) and all(now.holds for now in must_hold):
            place = "" if display is new else f", in the definition at {edit.source.place}"
            marks = tuple(span for span, _ in edit.changes) if display is new else ()
            return Repair(text, repair.edit + place, repair.verdict, marks, spans), typeset(new, spans)
    return None


def _spellings(link: Link, formula: Formula) -> dict[str, str]:
    """The text's LaTeX for each part of the claim that is whole in it, by that part's text without spaces."""
    trees = [(link.left, formula), (link.right, formula), *((x.body, x.source) for x in link.where.values())]
    spellings: dict[str, str] = {}
    for tree, source in trees:
        for node in tree.walk():
            text = source.latex[slice(*node.span)]
            pairs = ((text.count(opener), text.count(closer)) for opener, closer in ("{}", (r"\left", r"\right")))
            if text and "&" not in text and all(opened == closed for opened, closed in pairs):
                spellings.setdefault("".join(written(node).split()), text)
    return spellings


def _edits(link: Link, repair: Repair, formula: Formula) -> Iterator[_Edit]:
    spellings = _spellings(link, formula)
    sides = zip((link.left, link.right), repair.formula.split("="), strict=False)
    targets = [(tree, side.strip(), formula) for tree, side in sides]
    if repair.abbreviation:
        head, body = (part.replace(" ", "") for part in repair.abbreviation)
        found = (x for key, x in link.where.items() if key.replace(" ", "") == head)
        targets = [(x.body, repair.abbreviation[1], x.source) for x in found if body]
    for tree, text, source in targets:
        for count, (node, new) in enumerate(_replacements(tree, text)):
            if count == 0:
                yield from _in_place(written(tree), text, node.span, source, spellings)
            bare = latex(written(new), spellings=spellings).replace(r"\,", " ").replace("{e}^", "e^")
            bracketed = rf"\left({bare}\right)"
            shapes = (bare, f"{{{bare}}}", bracketed) if new.kind not in ("sum", "negative") else (bare, bracketed)
            yield from (_Edit(source, ((node.span, shape),)) for shape in shapes)
    if link.right.span != (0, 0):  # a change to the model's side is the opposite change to the text's
        right = formula.latex[slice(*link.right.span)]
        for shape in (r"-\left({}\right)", r"\exp\left({}\right)", r"\ln\left({}\right)"):
            yield _Edit(formula, ((link.right.span, shape.format(right)),))


def _in_place(old: str, new: str, span: Span, source: Formula, spellings: Mapping[str, str]) -> Iterator[_Edit]:
    """Where the repair changes one token for another: each place of that token, and then all of them."""
    before, after = tokens(old)[0], tokens(new)[0]
    changed = {pair for pair in zip(before, after, strict=False) if pair[0] != pair[1]}
    if len(before) != len(after) or len(changed) != 1:
        return
    token, other = (
        spellings.get(word) or (latex(word).strip() if word[0].isalpha() else word) for word in changed.pop()
    )
    pattern = re.compile(rf"(\\[a-zA-Z]+|{re.escape(token)})")
    places = [found.span() for found in pattern.finditer(source.latex, *span) if found[0] == token]
    yield from (_Edit(source, ((place, other),)) for place in places[:8])
    if len(places) > 1:
        yield _Edit(source, tuple((place, other) for place in places))


def _replacements(tree: Node, text: str) -> Iterator[tuple[Node, Node]]:
    """The parts of a tree that hold all that differs from `text`, the smallest first, and what each becomes."""
    spans: dict[int, Span] = {}
    old = written(tree, spans)
    same_start, same_end = common_start(old, text), common_start(old[::-1], text[::-1])
    placed = [(spans[id(node)], node) for node in tree.walk() if id(node) in spans and node.span != (0, 0)]
    for (start, end), node in sorted(placed, key=lambda entry: entry[0][1] - entry[0][0]) if old != text else ():
        if start <= same_start and len(old) - end <= same_end:
            try:
                yield node, parse_expression(text[start : len(text) - (len(old) - end)])
            except FormulaError:
                continue
