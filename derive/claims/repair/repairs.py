"""The search for the smallest edit, or pair of edits, that makes a refuted claim hold."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain

import sympy as sp

from ...language.source import FormulaError, SpecError
from ...language.syntax import Node, parse_expression
from ...quantities.calculus import UnavailableError
from ..read.read_claims import Abbreviation, Entry
from ..read.reading import Reading
from ..read.relations import Relation, parse_relation
from ..verdicts import Outcome, Repair
from .abbreviations import written_out
from .edits import DROPPED, EXPONENT, INDEX, RENAMING, Edit, edits
from .marks import differences
from .screening import Screen
from .sense import oddities

KEPT = 0.6
"""The least share of a formula that two edits may leave. Less is another formula, and no repair."""
SHORT = 60
"""The characters of an abbreviation in which every pair of small edits is tried."""

_NO_FORMULA = (FormulaError, SpecError, UnavailableError, ArithmeticError, TypeError)
_QUANTITIES = ("A", "B", "forward", "spot", "duration")


def _edits(reading: Reading, text: str, root: Node, own: str = "", parameters: Sequence[str] = ()) -> list[Edit]:
    """Of a side of the claim, or of the definition of the abbreviation `own`, which takes `parameters`."""
    ledger, spec = reading.ledger, reading.spec
    times = [*parameters, *(name for name, role in ledger.roles.items() if role in ("time", "count"))]
    functions = [*_QUANTITIES, *(f"B_{x}" for x in spec.states if len(spec.states) > 1)]
    symbols = [name for name in dict.fromkeys((*parameters, *reading.symbols)) if name != own]
    return edits(text, root, symbols, times, functions, ledger.has_matrices)


def _subject(relation: Relation) -> int:
    """Where a lone quantity on the left ends. It is what the claim is about, and only its index can be a slip."""
    return relation.left.span[1] if relation.left.kind in ("name", "call", "index") else 0


def _own_edits(reading: Reading, relation: Relation) -> list[Edit]:
    right, left = (_edits(reading, relation.text, side) for side in (relation.right, relation.left))
    return right + [edit for edit in left if edit.size == INDEX or not _subject(relation)]


def candidates(reading: Reading, missing: str | None = None) -> list[Edit]:
    """Edits of the claim's own text, the smallest first."""
    relation = reading.relation
    found = _own_edits(reading, relation)
    if missing:
        end = len(relation.text.rstrip())
        term = f" - {missing[1:]}" if missing.startswith("-") else f" + {missing}"
        found.append(Edit(DROPPED, f"restore the term {missing}", (end, end), term))
    return sorted(found, key=lambda edit: edit.size)


def _with_abbreviations(screen: Screen, own: Sequence[Edit]) -> Iterator[Edit]:
    """Size by size: the claim's own edits, and then those of its abbreviations that may mend it."""
    reading, within = screen.reading, {}
    for name, abbreviation in list(reading.ledger.abbreviations.items()):
        definition = abbreviation.entry.text
        within[name] = _edits(reading, definition, parse_expression(definition), name, abbreviation.parameters)
    for size in range(DROPPED + 1):
        yield from (edit for edit in own if edit.size == size)
        yield from _conventions(reading) if size == DROPPED else ()
        for name, edit in ((name, edit) for name, found in within.items() for edit in found if edit.size == size):
            with suppress(*_NO_FORMULA):
                if screen.may_pass(name, edit):
                    mended = edit.apply(reading.ledger.abbreviations[name].entry.text)
                    yield from _redefined(reading, name, mended, size, edit.description)


def _redefined(reading: Reading, name: str, definition: str, size: int, description: str) -> list[Edit]:
    head = reading.ledger.abbreviations[name].head(name)
    mended = " ".join(definition.split())
    found = _written_out(reading, name, definition, size, f"{description}, so that {head} = {mended}")
    return [replace(edit, abbreviation=(head, mended)) for edit in found]


def _conventions(reading: Reading) -> Iterator[Edit]:
    """Texts differ in what a parameter means: one's price of risk is another's times the volatility, or minus that."""
    names = [name for name in reading.symbols if name in map(str, reading.spec.symbols)]
    for name in (name for name in names if name in reading.wording.names):
        for meaning in (f"-{name}", *(f"{name}{mark}{other}" for other in names for mark in "*/" if other != name)):
            yield from _written_out(reading, name, meaning, RENAMING, f"write {meaning} for {name} throughout")


def _twice_in_abbreviations(reading: Reading) -> Iterator[Edit]:
    def small(text: str, name: str) -> Iterator[Edit]:
        return (edit for edit in _edits(reading, text, parse_expression(text), name) if edit.size <= EXPONENT)

    for name, abbreviation in list(reading.ledger.abbreviations.items()):
        definition = abbreviation.entry.text
        for first in small(definition, name) if len(definition) <= SHORT and not abbreviation.parameters else ():
            for second in small(first.apply(definition), name):
                words = f"{first.description}; {second.description}"
                mended = _applied([first, second], definition)
                yield from _redefined(reading, name, mended, first.size + second.size, words)


def _written_out(reading: Reading, name: str, definition: str, size: int, description: str) -> list[Edit]:
    """The edit, if there is one, that puts a definition for a name, and writes out the abbreviations that hold it."""
    relation, where = reading.relation, reading.ledger.abbreviations
    mended = Abbreviation(Entry(definition, ()), where[name].parameters if name in where else ())
    with suppress(FormulaError):
        found = written_out(relation.text, (relation.left, relation.right), name, {**where, name: mended})
        if found and found[0][0] >= _subject(relation):
            return [Edit(size, description, *found, scattered=True)]
    return []


def search(
    reading: Reading, screen: Screen, missing: str | None, judge: Callable[[str], Outcome], seconds: float
) -> Repair | None:
    """Each candidate must first mend the counterexample, and is then judged like any claim.

    The search for pairs stops after `seconds`, to judge what it has.
    """
    text = reading.relation.text
    singles = candidates(reading, missing)
    seen = set()
    # Most candidates restore a term or a factor. Those that the screen does not point to are left until last.
    suspects = screen.suspects(reading.relation)
    likely, unlikely = sp.sift(
        singles,
        lambda edit: edit.size < DROPPED or edit.span[0] == edit.span[1] or edit.part in suspects,
        binary=True,
    )
    stages = (_with_abbreviations(screen, likely), chain(_twice_in_abbreviations(reading), unlikely))
    first, last = (([edit] for edit in _passing(screen, text, stage)) for stage in stages)
    # Where a claim fixes every value, some pair of edits is apt to fit by chance.
    statement = screen.comparer.statement
    pairs = _pairs(reading, screen, singles, seconds) if statement.variables(statement.left, statement.right) else ()
    for mend in chain(first, pairs, last):
        if (formula := _applied(mend, text)) not in seen:
            seen.add(formula)
            with suppress(*_NO_FORMULA):
                if (outcome := judge(formula)) in ("proved", "confirmed"):
                    return as_repair(mend, text, outcome)
    return None


def _passing(screen: Screen, text: str, tried: Iterable[Edit]) -> Iterator[Edit]:
    for edit in tried:
        with suppress(*_NO_FORMULA):
            relation = parse_relation(edit.apply(text))
            if screen.passes(relation) and _makes_sense(screen, relation, edit):
                yield edit


def _pairs(reading: Reading, screen: Screen, singles: Sequence[Edit], seconds: float) -> Iterator[list[Edit]]:
    """After each first edit, the screen tells where a second could lie, so that few of all the pairs are tried."""
    end = time.process_time() + seconds
    found = list[list[Edit]]()
    for first in sorted((e for e in singles if e.size < DROPPED), key=lambda e: e.size + INDEX * e.scattered):
        if time.process_time() > end or any(a.size + b.size <= first.size for a, b in found):
            break
        with suppress(*_NO_FORMULA):
            relation = parse_relation(first.apply(reading.relation.text))
            suspects = screen.suspects(relation)
            # The screen cannot see into a quantity or an operator, so two small slips there are tried in full.
            hidden = [n.span for side in (relation.left, relation.right) for n in side.walk() if screen.is_opaque(n)]
            hidden *= first.size <= INDEX and any(start < first.span[0] < stop for start, stop in hidden)
            further = [
                edit
                for edit in (_own_edits(reading, relation) if suspects or hidden else ())
                if edit.part in suspects
                or (edit.size <= INDEX and any(start < edit.span[0] < stop for start, stop in hidden))
            ]
            found += [[first, second] for second in _passing(screen, relation.text, further)]
    text = reading.relation.text
    found = [pair for pair in found if len(_applied(pair, text)) >= KEPT * len(text)]
    yield from sorted(found, key=lambda pair: (pair[0].size + pair[1].size, len(_applied(pair, text))))


def _applied(mend: Sequence[Edit], text: str) -> str:
    for edit in mend:
        text = edit.apply(text)
    return text


def as_repair(mend: Sequence[Edit], text: str, outcome: Outcome) -> Repair:
    formula = _applied(mend, text)
    first, *others = mend
    start = first.span[0]
    before, after = [first.span], [(start, start + len(first.replacement))]
    if others or first.scattered:
        before, after = differences(text, formula)
    words = "; ".join(edit.description for edit in mend)
    if others and others[0].description == first.description:
        words = f"{first.description}, in two places"
    return Repair(formula, words, outcome, tuple(before), tuple(after), None if others else first.abbreviation)


def _makes_sense(screen: Screen, mended: Relation, edit: Edit) -> bool:
    """It may not hold merely because some part of it has become 0, nor be written as nobody would write it."""
    reading = screen.reading
    printed = reading.relation
    if edit.abbreviation:  # it is the definition that will be read, and not the formula with that written out
        name = parse_expression(edit.abbreviation[0]).text
        before, after = reading.ledger.abbreviations[name].entry.text, edit.abbreviation[1]
        odder = oddities(parse_relation(f"{name} = {after}")) > oddities(parse_relation(f"{name} = {before}"))
        used, kept = ({node.text for node in parse_expression(each).walk()} for each in (before, after))
        odder |= not (used - kept).isdisjoint(reading.ledger.abbreviations[name].parameters)
    else:
        odder = oddities(mended) > oddities(printed)
    return not odder and screen.vanishing_sums(mended) <= screen.vanishing_sums(printed)
