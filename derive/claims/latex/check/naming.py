"""Which parts of a display are definitions. One that cannot fail is no proof, and one that nothing uses is unread."""

from dataclasses import replace

from ..source import prose
from ..source.atoms import extent
from ..source.document import Formula
from ..translate.meanings import of_display
from .checker import Checker
from .doubts import literal_line
from .parts import Judged, Link, Named, Unread


def as_meant(checker: Checker, formula: Formula, judged: Judged) -> Judged:
    judged = _restated(checker, formula, judged)
    part = judged.part
    if isinstance(part, Link) and judged.holds and _gives_meanings(checker, formula, judged):
        special = checker.survey.passage[formula].glossary.special if judged.chain in checker.survey.laws else ()
        notes = (*part.notes, *(f"The dynamics are the model's where {parameter} = 0." for parameter in special))
        return Judged(judged.chain, Named(part.reading, trace=part.trace, notes=notes))
    if not isinstance(part, Named) or not part.symbol:
        return judged
    users = [j.part for j in checker.everything() if part.symbol in j.part.trace.used and j.chain is not judged.chain]
    if part.unread:
        return judged if any(isinstance(user, Link) for user in users) else Judged(judged.chain, part.unread)
    if users or judged.chain.signs[0] == "≡" or len(judged.chain.sides) > 2 or prose.defines(formula):
        return judged
    head = formula.latex[slice(*extent(judged.chain.sides[0]))]
    advice = "say what that is to have it judged"
    reason = f"it gives {head}, which is not the model's and which nothing else uses; {advice}"
    claim = f'{of_display(formula.id)}claim = "... = {part.reading.partition(" = ")[2]}"'
    return Judged(judged.chain, Unread(reason, claim, part.reading))


def _gives_meanings(checker: Checker, formula: Formula, judged: Judged) -> bool:
    """Whether an equation holds only because its own symbols take their meanings from it."""
    survey, chain = checker.survey, judged.chain
    passage = survey.passage[formula]
    if any(law.chain is chain for law in passage.laws) and checker.adopted.get("names") != "model":
        is_special = passage.glossary.special and not passage.glossary.fitted
        return bool(is_special or passage.redefined & judged.part.trace.used)
    return chain in survey.redefining or (len(chain.sides) == 2 and survey.gives_coefficients(chain))


def _restated(checker: Checker, formula: Formula, judged: Judged) -> Judged:
    """A definition that repeats an earlier one, or one of the spec's, is a claim."""
    survey = checker.survey
    glossary = checker.survey.glossary(formula)
    definitions = survey.definitions.get(judged.chain, [])
    if not isinstance(judged.part, Named) or len(definitions) != 1:
        return judged
    symbol = definitions[0].name
    count = len(definitions[0].parameters)
    alike = (other for other in glossary.definitions.get(symbol, ()) if len(other.parameters) == count)
    earlier = [other for other in alike if other.formula.span < formula.span][:1]
    if not earlier and symbol not in glossary.meanings:
        return judged
    chain = replace(judged.chain, sides=judged.chain.sides[:2], signs=judged.chain.signs[:1])
    before = replace(glossary, definitions=glossary.definitions | {symbol: earlier})
    again, *others = checker.judged_at(replace(checker.site(formula, chain, {}), glossary=before))
    if not others and (again.holds or (again.fails and checker.notation.of(formula.id).literal)):
        return replace(again, chain=judged.chain)
    if others or not again.fails or not earlier or survey.passage[earlier[0].formula] is not survey.passage[formula]:
        return judged
    reason = f"it differs from what {earlier[0].formula.id} gives for {symbol}, and may define that anew"
    return Judged(judged.chain, Unread(reason, literal_line(formula), again.part.reading, again.part.trace))
