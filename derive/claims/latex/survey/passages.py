"""A text's passages. Each runs from one statement of the dynamics to the next that does not go with it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ....algebra.time_limit import within
from ...trees import calls
from ..source import prose
from ..source.chains import Chain
from ..source.document import Formula
from ..source.tokens import UnreadableError
from ..translate.glossary import Glossary, open_prices_of_risk, spelling
from .matching import Match, match
from .model_equations import Law

SECONDS = 3.0
"""Of processor time, to match equations with the model's."""
MAX_LAWS = 8
"""That are matched together."""
_TITLE = 40
"""Characters. A longer sentence may name a model only to compare it with another."""


@dataclass(eq=False)
class Passage:
    glossary: Glossary
    laws: list[Law] = field(default_factory=list)
    formulas: list[Formula] = field(default_factory=list)
    neutral: bool = False
    """Whether its dynamics are all under the risk-neutral measure."""
    two_measures: bool = False
    redefined: frozenset[str] = frozenset()
    """The spec's names to which its dynamics give another meaning."""
    is_suspect: bool = False
    """Whether that meaning is more likely to be a slip than a convention."""

    def take(self, laws: list[Law], found: Match) -> None:
        self.laws = laws
        self.glossary = found.glossary
        self.redefined = frozenset(found.redefined)
        self.neutral, self.two_measures, self.is_suspect = found.neutral, found.two_measures, found.is_suspect


def passages(chains: Mapping[Formula, Sequence[Chain]], laws: Mapping[Chain, Law], base: Glossary) -> list[Passage]:
    found = [Passage(base.copy())]
    start = base
    for formula in chains:
        for law in (laws[chain] for chain in chains[formula] if chain in laws):
            start = _place(law, found, start)
        _passage_of(formula, found).formulas.append(formula)
    for passage in found:
        open_prices_of_risk(passage.glossary)
        letters = {atom.text for formula in passage.formulas for chain in chains[formula] for atom in chain.atoms}
        lacking = {spelling(parameter) for parameter in passage.glossary.special} - passage.glossary.fixed
        passage.is_suspect |= len(found) == 1 and not passage.glossary.fitted and bool(lacking & letters)
    return found


def _place(law: Law, found: list[Passage], start: Glossary) -> Glossary:
    """Join an equation to the last passage, or start one with it. `start` is the glossary that passage began with."""
    last = found[-1]
    is_ours = last.glossary.foreign is None
    joined = [*last.laws[: MAX_LAWS - 1], law]
    together = _matched(joined, start) if is_ours else None
    if together and together.complete:
        last.take(joined, together)
        return start
    stated = [passage for passage in found if passage.glossary.foreign is None and passage.laws]
    inherited = _inherited((stated or found)[-1].glossary)
    alone = _matched([law], inherited) if last.laws else together
    if alone is None or alone.general or (law.kind in ("kernel", "rate") and not is_ours):
        return start
    if not alone.complete and (law.kind == "rate" or (stated and not law.formula.displayed)):
        return start
    if last.laws:
        found.append(Passage(alone.glossary))
    found[-1].take([law], alone)
    alone.glossary.foreign = None if alone.complete else law.formula
    return inherited


def _passage_of(formula: Formula, found: Sequence[Passage]) -> Passage:
    """The last; but after another model's dynamics, a text may return to ours by name."""
    last = found[-1]
    title = replace(formula, before=formula.before * (len(formula.before) < _TITLE))
    named = prose.models_named(title, last.glossary.model.words)
    returns = last.glossary.foreign not in (None, formula) and named and all(named.values())
    ours = [passage for passage in found if passage.glossary.foreign is None and not passage.glossary.fitted]
    return ours[-1] if returns and ours else last


def _matched(laws: Sequence[Law], base: Glossary) -> Match | None:
    if base.model.sketch is None or base.model.spec.functions:
        return None
    try:
        return within(SECONDS, lambda: match(laws, base))
    except (UnreadableError, TimeoutError, ArithmeticError, RecursionError):
        return None


def _inherited(glossary: Glossary) -> Glossary:
    """What a new passage starts from: the names of the last, but none of its particulars."""
    meanings = {key: meaning for key, meaning in glossary.meanings.items() if not calls(meaning.first, "shift")}
    lasting = {key for key, meaning in meanings.items() if meaning.kind != "value"} | glossary.quantities.keys()
    fixed = glossary.fixed & lasting | glossary.notated
    fitted = glossary.model.of_forwards
    renewed = replace(glossary.copy(), special={}, foreign=None, stated=False)
    return replace(renewed, meanings=meanings, fixed=fixed, fitted=fitted)
