"""What the displays of a text, taken together, show of its conventions and of the model that each is about."""

from collections.abc import Iterable

from ..source import prose
from ..source.document import Formula
from ..survey.definitions import own_rate
from .checker import Checker
from .parts import Judged, Link, Named

TEXT_WIDE = ("names", "price", "risk", "measure", "prime", "second", "shock")
"""The choices that a text makes once, so that its other displays are evidence of them."""
ENOUGH = 2
"""Displays that must hold under another convention, and under that alone, for it to be taken."""


def adopt_own_rates(checker: Checker) -> None:
    """A rate that the text defines from prices, and not as custom has it, means what the text says."""
    survey = checker.survey
    for formula, chain in survey.equations():
        own = own_rate(formula, chain, survey.glossary(formula))
        if own and not checker.judged(formula, chain)[0].holds:
            survey.redefine(formula, chain, *own)
            checker.forget()


def weigh_conventions(checker: Checker) -> None:
    for topic in TEXT_WIDE:
        if topic not in checker.notation.whole.read:
            _weigh(checker, topic)


def _fails(parts: Iterable[Judged]) -> bool:
    return any(judged.fails for judged in parts)


def _weigh(checker: Checker, topic: str) -> None:
    """Adopt an option that enough displays bear out and none contradicts, and dismiss one that any contradicts."""
    survey = checker.survey
    witnesses = [
        (formula, chain)
        for formula, chain in checker.chains()
        if any(topic in judged.part.trace.choices for judged in checker.judged(formula, chain))
        and not (chain in survey.prices or (topic == "names" and chain in survey.laws) or elsewhere(checker, formula))
    ]
    failing = (judged for formula, chain in witnesses for judged in checker.judged(formula, chain) if judged.fails)
    options = [option for judged in failing for option in judged.part.trace.choices.get(topic, ())[1:]]
    suspect = topic == "names" and any(passage.is_suspect for passage in survey.passages)
    for option in dict.fromkeys([*options, *["model"] * suspect]):
        if option.startswith("as at"):  # the text itself gives both meanings, so neither is ruled out
            continue
        pairs = [(checker.judged(*witness), checker.judged(*witness, {topic: option})) for witness in witnesses]
        mended = sum(_fails(old) and all(j.holds or isinstance(j.part, Named) for j in new) for old, new in pairs)
        if any(_fails(new) and not _fails(old) for old, new in pairs):
            checker.dismissed |= set() if topic == "prime" else {(topic, option)}
        elif suspect or mended >= ENOUGH:
            checker.adopted[topic] = option
            return


def elsewhere(checker: Checker, formula: Formula) -> str:
    """Why a display may be about another model."""
    model, passage = checker.model, checker.survey.passage[formula]
    named = prose.models_named(formula, model.words)
    if named and not any(named.values()):
        return f"the text speaks there of {min(named)}, and the model is {model.name}"
    law = checker.survey.shock_laws.get(formula)
    if law and model.shock_law and law != model.shock_law:
        return f"the text's shocks there are {law}, and the model's are {model.shock_law}"
    foreign = passage.glossary.foreign
    if foreign is None:
        first = passage.laws[0].formula if passage.laws else formula
        titles = [title for title in first.headings if prose.models_named(Formula("", "", before=title), ())]
        if formula.span < first.span and titles and titles[0] not in formula.headings and not named:
            return f"it comes before the section on the model, at {first.place}"
        solved_in_numbers = passage.laws if model.arrays and passage.redefined else ()
        wrong = (law for law in solved_in_numbers if not checker.holds(law.formula, law.chain))
        return next((f"the equation at {law.formula.place} is not quite the model's" for law in wrong), "")
    if _is_slip_in_dynamics(checker, formula):
        return ""
    if foreign is formula:
        return "these are not the model's dynamics"
    return f"it goes with dynamics, at {foreign.place}, that are not the model's"


def _is_slip_in_dynamics(checker: Checker, formula: Formula) -> bool:
    """Whether a passage's dynamics, though not the model's, are the text's only ones and have the model's results."""
    survey = checker.survey
    passage = survey.passage[formula]
    (law,) = passage.laws
    others = (other for rival in survey.passages if rival is not passage for other in rival.laws)
    stem = law.subject.removesuffix("_i")  # z_i stands for z1 and z2 too
    if any(other.kind == law.kind and other.subject.startswith(stem) for other in others):
        return False
    results = [
        checker.judged(display, chain)
        for display in passage.formulas
        for chain in survey.chains[display]
        if display.displayed and chain not in survey.laws and chain not in survey.prices
    ]
    failing = sum(any(j.fails and isinstance(j.part, Link) and not j.part.doubts for j in parts) for parts in results)
    holding = sum(any(judged.holds for judged in parts) and not _fails(parts) for parts in results)
    own_letters = passage.glossary.notes.keys() & passage.glossary.fixed
    return holding > 2 * failing or not (failing or own_letters)
