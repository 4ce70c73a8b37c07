"""Whether a claim that fails shows a slip, or only a misreading.

It is refuted if every other plausible reading fails too, and nothing says that it is a condition, an example or an
approximation. Otherwise it is unread, with the line of a notation file that would settle it.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace

from ...repair.marks import tokens
from ...trees import names
from ...verdicts import Verdict
from ..source import prose
from ..source.atoms import walk
from ..source.chains import EQUALS, Chain
from ..source.document import Formula
from ..translate.glossary import spelling
from ..translate.meanings import line, of_display, quantity, value, where_line
from ..translate.scope import stem_of
from .checker import Checker
from .evidence import TEXT_WIDE, elsewhere
from .parts import Judged, Link, Unread

MAX_RIVALS = 24
MAX_TRIALS = 8
"""Of conditions, of special values, or of meanings for an unknown symbol."""

_FUNCTIONS = ["discount", "spot", "forward"]

Doubt = tuple[str, str]
"""A reason, and the line that would remove it."""


def beyond_doubt(checker: Checker, formula: Formula, chain: Chain) -> list[Judged]:
    """The parts of a chain, with every refutation that is in doubt made unread."""
    parts = checker.judged(formula, chain)
    if any(judged.fails for judged in parts) and not checker.notation.of(formula.id).literal:
        parts = _as_stated(checker, formula, chain) or parts
        parts = [_doubted(checker, formula, index, judged) for index, judged in enumerate(parts)]
    return [_with_hint(checker, formula, index, judged) for index, judged in enumerate(parts)]


def literal_line(formula: Formula) -> str:
    return f"{of_display(formula.id)}literal = true"


def _as_stated(checker: Checker, formula: Formula, chain: Chain) -> list[Judged] | None:
    """If it holds under the conditions or the measure of its sentence, or with the values that the display gives."""
    beside = [other for other in checker.survey.chains[formula] if other is not chain]
    nearby = (*beside, *prose.inline_conditions(formula))
    of_a_symbol = (condition for condition in nearby if len(condition.sides[0]) == 1 and not condition.conditions)
    stated = [condition for condition in of_a_symbol if not any("." in a.text for a in condition.atoms)][:MAX_TRIALS]
    holding = sum(judged.holds for judged in checker.judged(formula, chain))
    groups = [*([one] for one in stated), *[stated] * (len(stated) > 1)]
    sites = [replace(checker.site(formula, chain, {}), conditions=conditions) for conditions in groups]
    sites += [checker.site(formula, chain, choices) for choices in prose.stated_choices(formula)]
    for parts in map(checker.judged_at, sites):
        if not any(judged.fails for judged in parts) and sum(judged.holds for judged in parts) > holding:
            return parts
    return None


def _doubted(checker: Checker, formula: Formula, index: int, judged: Judged) -> Judged:
    link = judged.part
    if not judged.fails or not isinstance(link, Link):
        return judged
    for reason, remedy in _doubts(checker, formula, judged.chain, index, link):
        unread = Unread(f"it does not hold as it was read, but {reason}", remedy, link.reading, link.trace)
        return Judged(judged.chain, unread)
    return judged


def _doubts(checker: Checker, formula: Formula, chain: Chain, index: int, link: Link) -> Iterator[Doubt]:
    if reason := elsewhere(checker, formula):
        yield reason, literal_line(formula)
    yield from _rivals(checker, formula, chain, index, link)
    yield from _special_cases(checker, formula, link)
    yield from ((reason, literal_line(formula)) for reason in link.doubts)
    yield from ((reason, literal_line(formula)) for reason in _reused_letters(checker, formula, link))
    for symbol, confirmation in link.trace.guesses.items():
        if not _is_borne_out(checker, formula, symbol, link):
            yield f"it is not certain what {symbol} is", confirmation


def _rivals(checker: Checker, formula: Formula, chain: Chain, index: int, link: Link) -> Iterator[Doubt]:
    """The other readings under which it holds, those that differ least first."""
    chosen = {*checker.notation.of(formula.id).read, *checker.adopted}
    taken = {topic: options[0] for topic, options in link.trace.choices.items() if topic not in chosen}
    others = {x: [y for y in link.trace.choices[x][1:] if (x, y) not in checker.dismissed] for x in taken}
    topics = (subset for count in range(1, len(taken) + 1) for subset in itertools.combinations(taken, count))
    changes = (
        dict(zip(x, picks, strict=True)) for x in topics for picks in itertools.product(*map(others.__getitem__, x))
    )

    def lines(choices: dict[str, str]) -> list[str]:
        return [line(topic, option, "" if topic in TEXT_WIDE else formula.id) for topic, option in choices.items()]

    for change in itertools.islice(changes, MAX_RIVALS):
        if any(judged.holds for judged in checker.judged(formula, chain, change)[index : index + 1]):
            ours = "; ".join(lines({topic: taken[topic] for topic in change}))
            yield f"it does under the line below. With {ours} it is refuted", "\n".join(lines(change))


def _special_cases(checker: Checker, formula: Formula, link: Link) -> Iterator[Doubt]:
    """Where the prose has a condition in words, the values of unmentioned parameters at which the claim holds."""
    if not prose.is_conditional(formula):
        return
    at = link.keys.get("at", {})
    held = names(link.left, link.right, *(found.body for found in link.where.values())) | at.keys()
    unmentioned = [parameter for parameter in checker.model.parameters if parameter not in held][:MAX_TRIALS]
    for parameter, number in itertools.product(unmentioned, "01" if checker.model.discrete else "0"):
        verdict = checker.verdict(link.reading, {**link.keys, "at": {**at, parameter: number}})
        if isinstance(verdict, Verdict) and verdict.holds:
            setting = f"{parameter} = {number}"
            yield f"it does where {setting}, which the text may mean", f"{of_display(formula.id)}at.{setting}"


def _reused_letters(checker: Checker, formula: Formula, link: Link) -> Iterator[str]:
    """A text may use A and B again for a transform, or give a rate's letter a new meaning further on."""
    survey = checker.survey
    letters = link.trace.used & {key for price in survey.prices.values() for key in price.coefficients}
    for other, chain in reversed(list(survey.equations())):
        symbol = stem_of(chain.sides[0][0]) if chain.sides[0] else ""
        if other.span > formula.span:
            if chain in survey.redefining and symbol in link.trace.used and not prose.is_explained(formula):
                yield f"the text defines {symbol} only later, at {other.place}"
        elif chain in survey.prices and survey.prices[chain].coefficients & letters:
            return
        elif other is not formula and _is_transform(chain, letters) and not checker.holds(other, chain):
            yield f"its letters may be those of the transform at {other.place}"


def _is_transform(chain: Chain, letters: set[str]) -> bool:
    """Whether it is like E[...] = exp(A + B r), with one of these letters."""
    means = any(side and side[0].is_letter("E") for side in chain.sides)
    powers = (side for side in chain.sides if side and side[0].text in ("e", "exp"))
    return means and any(stem_of(atom) in letters for side in powers for atom in walk(side))


def _is_defined_otherwise(checker: Checker, symbol: str) -> bool:
    """Whether the prose sets a symbol equal to something which its customary meaning is not."""
    inline = (
        (formula, chain)
        for formula, chain in checker.survey.equations()
        if not formula.displayed and chain.signs[0] in EQUALS and 0 < len(chain.sides[0]) <= 2
    )
    own = (pair for pair in inline if stem_of(pair[1].sides[0][0]) == symbol)
    judged = (parts[0] for pair in itertools.islice(own, MAX_TRIALS) if (parts := checker.judged(*pair)))
    return any(first.fails and len(first.chain.sides[1]) > 1 for first in judged)


def _is_borne_out(checker: Checker, formula: Formula, symbol: str, link: Link) -> bool:
    """Whether the sentence says what a symbol is, most claims that guess it hold, or this one nearly does."""
    glossary = checker.survey.glossary(formula)
    meaning = glossary.quantities.get(symbol) or glossary.meanings.get(symbol)
    function = meaning.function if meaning and meaning.guess else ""
    if _is_defined_otherwise(checker, symbol):
        return False
    if prose.calls_it(formula, function, checker.model.discrete):
        return True
    users = [judged for judged in checker.everything() if symbol in judged.part.trace.guesses]
    failing = {judged.chain for judged in users if judged.fails}
    holding = {judged.chain for judged in users if judged.holds} - failing - checker.survey.redefining
    if len(holding) >= len(failing) > 0:
        return True
    if symbol != "tau" and function not in ("long_rate", "spot", "forward_drift"):
        return False
    verdict = checker.verdict(link.reading, link.keys, repair=True)
    if not isinstance(verdict, Verdict) or verdict.repair is None:
        return False
    before, after = tokens(verdict.printed)[0], tokens(verdict.repair.formula)[0]
    return len(before) == len(after) and sum(old != new for old, new in zip(before, after, strict=True)) == 1


def _with_hint(checker: Checker, formula: Formula, index: int, judged: Judged) -> Judged:
    """If one or two symbols are unknown, name meanings under which the claim holds."""
    part = judged.part
    if not isinstance(part, Unread) or not 0 < len(part.unknown) <= 2 or elsewhere(checker, formula):
        return judged
    site = checker.site(formula, judged.chain, {})
    model = checker.model
    spare = [x for x in model.parameters if spelling(x) not in part.trace.used | site.glossary.fixed]
    candidates = [_FUNCTIONS if symbol.node.children else spare for symbol in part.unknown]
    distinct = (words for words in itertools.product(*candidates) if len(set(words)) == len(words))
    for words in itertools.islice(distinct, MAX_TRIALS):
        glossary = site.glossary.copy()
        lines = []
        for symbol, word in zip(part.unknown, words, strict=True):
            glossary.give(symbol.name, quantity(word) if symbol.node.children else value(word))
            lines.append(where_line(re.split(r"\(|_\{?[tn]\b", symbol.latex)[0], word))
        choices = {**site.choices, "measure": "real-world"} if {*words} & {*model.prices_of_risk} else site.choices
        again = checker.judged_at(replace(site, glossary=glossary, choices=choices))
        if any(other.holds for other in again[index : index + 1]):
            reason = f"{part.reason}; it holds under the notation below"
            return replace(judged, part=replace(part, reason=reason, line="\n".join(lines)))
    return judged
