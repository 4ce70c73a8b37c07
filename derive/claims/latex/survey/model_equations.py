"""The equations of a text that may state its model, and the letters that they give its states and shocks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ...trees import template
from ..source.atoms import Atom, Atoms, split, walk
from ..source.chains import EQUALS, Chain
from ..source.document import Formula
from ..translate.glossary import Glossary, spelling
from ..translate.meanings import Meaning, Model, process, value
from ..translate.scope import is_time, labelled, name_of, stem_of

_RATES, _FACTORS = ("r", "R"), ("x", "X", "y", "Y", "z", "v", "V")
_KERNELS = ("m", "M", "Lambda", "pi", "xi", "zeta")
_NOISE = ("eps", "w", "u", "e", "eta", "xi", "v", "nu")
_LOG_KERNEL = Meaning("function", {"": template("log(at(m, t))")}, parameters=("t",))


@dataclass(frozen=True, eq=False)
class Law:
    """One equation that may be the model's. `subject` is the text's name for what it moves."""

    formula: Formula
    chain: Chain
    kind: Literal["state", "kernel", "rate", "volatility"]
    subject: str


def _undated(atom: Atom, takes_group: bool) -> str:
    """The name of z_{1,t+1}, x_1(t) or r_t."""
    if takes_group or not any(part.is_letter("t") for part in atom.below):
        return name_of(atom)
    first = atom.below[0]
    return labelled(stem_of(atom), "" if first.is_letter("t") else first.text)


def law_of(formula: Formula, chain: Chain, model: Model) -> Law | None:
    """By its shape alone. Whether it is the model's is for `matching` to find."""
    if not chain.signs or chain.signs[0] not in EQUALS or not chain.sides[0]:
        return None
    left = chain.sides[0]
    right = list(walk(chain.sides[1]))
    head = _moved(left)
    differential = len(head) > 1 and head[0].is_letter("d") and not model.discrete
    symbol, *rest = head[differential:] or left[:1]
    if symbol.kind != "letter" or symbol.above:
        return None
    arguments = split(rest[0].parts[0], ",") if rest and rest[0].text == "(" else []
    has_two_dates = len(arguments) == 2 and len(rest) == 1
    if model.of_forwards and has_two_dates and symbol.text == ("f" if differential else "sigma"):
        explicit = not any(atom.is_mark("∫", ",") for atom in right)
        return Law(formula, chain, "volatility", _undated(symbol, True).replace("f", "sigma")) if explicit else None
    called = len(arguments) == 1 and is_time(arguments[0])
    if rest[called:] and not rest[called].is_mark("-", "/"):
        return None
    subject = _undated(symbol, called)
    is_state = symbol.text in (*_RATES, *_FACTORS) or subject in model.states
    if differential and symbol.text in _KERNELS and any(atom.is_letter("r") for atom in right):
        return Law(formula, chain, "kernel", subject)
    if differential:
        return Law(formula, chain, "state", subject) if is_state else None
    if not any(atom.is_letter(*_NOISE) and atom.below and atom.text != symbol.text for atom in right):
        is_alone = len(head) == len(left) == 1 + called
        return Law(formula, chain, "rate", subject) if is_alone and _is_rate(subject, right, model) else None
    if not model.discrete or not symbol.below or any(atom.is_mark("∑", "…") or atom.is_letter("E") for atom in right):
        return None
    if symbol.is_letter("m", "M") and not rest:
        return Law(formula, chain, "kernel", subject)
    recurs = any(atom.text == symbol.text and atom.below for atom in right)
    return Law(formula, chain, "state", subject) if is_state and recurs else None


def _moved(left: Atoms) -> Atoms:
    """What a left side such as dm/m or -log(m) is about."""
    above = left[0].parts[0] if left[0].kind == "fraction" else left
    head = tuple(atom for atom in above if atom.text not in ("-", "log", "ln"))
    return head[0].parts[0] if len(head) == 1 and head[0].kind == "group" else head


def _is_rate(subject: str, right: Sequence[Atom], model: Model) -> bool:
    """Whether an equation gives the short rate, or one of the spec's abbreviations, in the factors."""
    spec = model.spec
    moving = {key for key, formula in spec.where.items() if spec.written_out(formula).has(*spec.states)}
    moving |= {key for key, array in model.arrays.items() if array.role == "abbreviation"}
    if subject != "r" and subject.lower() not in map(spelling, moving):
        return False
    has_factors = any(atom.is_letter(*_FACTORS, *model.states) and atom.text != "r" for atom in right)
    return has_factors and not any(atom.is_mark("∫") or atom.is_letter("e") or atom.kind == "word" for atom in right)


def name_the_states(laws: Sequence[Law], chains: Sequence[Chain], glossary: Glossary) -> None:
    """Give the spec's states, shocks and kernel the text's letters, where the text does not use the spec's."""
    model, meanings = glossary.model, glossary.meanings
    if not model.of_forwards:
        _name_the_factors(laws, glossary)
    for law in laws:
        if law.kind == "rate" and law.subject not in meanings and law.subject.lower() in meanings:
            glossary.give(law.subject, meanings[law.subject.lower()])
        if law.kind == "kernel" and law.subject not in glossary.fixed:
            is_exponential = any(atom.text in ("e", "exp") for atom in law.chain.atoms)
            is_alone = sum(not atom.is_mark("-") for atom in law.chain.sides[0]) == 1
            is_logarithm = model.discrete and is_alone and not is_exponential
            glossary.give(law.subject, _LOG_KERNEL if is_logarithm else process("m"))
    if model.discrete:
        _name_the_shocks([law.chain.sides[1] for law in laws if law.kind == "state"], chains, glossary)


def _name_the_factors(laws: Sequence[Law], glossary: Glossary) -> None:
    """In order, each letter that has an equation is a state that has none. In r = x + φ(t), x is the state."""
    model, meanings = glossary.model, glossary.meanings
    subjects = dict.fromkeys(law.subject for law in laws if law.kind == "state")
    named = {*glossary.fixed, *(key for key, meaning in meanings.items() if meaning.kind == "process")}
    letters = [x for x in subjects if x not in named and not x.endswith(("_i", "_j", "_k"))]
    states = [key for key, array in model.arrays.items() if array.role == "state"] or model.states
    terms = (term for law in laws if law.kind == "rate" for term in split(law.chain.sides[1], "+"))
    in_rate = {_undated(term[0], False) for term in terms if 0 < len(term) <= 2 and not term[0].above}
    if len(states) == 1 and (shifted := [letter for letter in letters if letter in in_rate]):
        glossary.give(shifted[0], process(states[0]))
        return
    rate = states[0] if len(states) == 1 else model.rate_state
    unnamed = (x for x in states if spelling(x) not in subjects and not (x == rate and "r" in subjects))
    for letter, state in zip(letters, unnamed, strict=False):
        glossary.give(letter, process("short_rate" if state == model.rate_state else state))


def _name_the_shocks(moves: Sequence[Atoms], chains: Sequence[Chain], glossary: Glossary) -> None:
    model = glossary.model
    shocks = [key for key, array in model.arrays.items() if array.role == "shock"] or model.shocks
    atoms = (atom for move in moves for atom in walk(move))
    noise = [atom for atom in atoms if atom.is_letter(*_NOISE) and any(part.is_letter("t") for part in atom.below)]
    letters = list(dict.fromkeys(_undated(atom, False) for atom in noise))
    if not any(letter in glossary.meanings for letter in letters):
        for letter, shock in zip(letters, shocks, strict=False):
            glossary.give(letter, process(shock))
    if len(letters) == 1 and any(len(term) == 1 and term[0] in noise for move in moves for term in split(move, "+")):
        _name_the_innovation(letters[0], chains, glossary)


def _name_the_innovation(letter: str, chains: Sequence[Chain], glossary: Glossary) -> None:
    """Where a text adds v to the state, v is the spec's shock times its loading, and v ~ N(0, V) names its variance."""
    sketch = glossary.model.sketch
    if sketch is None or len(sketch.states) != 1 or len(sketch.shocks) != 1 or letter in glossary.notated:
        return
    loading = sketch.spec.motion[0].diff(sketch.spec.shock_symbols[0])
    if not loading.is_Symbol:
        return
    innovation = template(f"{loading}*at({sketch.shocks[0]}, t)")
    glossary.give(letter, Meaning("function", {"": innovation}, parameters=("t",)))
    for chain in chains:
        law = chain.sides[-1]
        if chain.signs == ("∼",) and chain.sides[0][:1] and chain.sides[0][0].text == letter and law and law[-1].parts:
            variance = split(law[-1].parts[0], ",")[-1]
            if len(variance) == 1 and variance[0].is_bare and variance[0].text not in glossary.notated:
                glossary.give(variance[0].text, value(f"{loading}*{loading}" + "'" * bool(glossary.model.arrays)))
