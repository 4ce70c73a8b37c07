"""What each symbol means in one passage of a text. A passage runs from one statement of the dynamics to the next."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import sympy as sp

from ....printing.text import text
from ...trees import substitute, template
from ..source import prose
from ..source.document import Formula
from .meanings import Definition, Meaning, Model, process, quantity, value

PRICE_FORMS = {
    "exp(-A - B*r)": ("A", "B"),
    "exp(A - B*r)": ("-A", "B"),
    "A*exp(-B*r)": ("exp(-A)", "B"),
    "exp(A + B*r)": ("-A", "-B"),
    "A*exp(B*r)": ("exp(-A)", "-B"),
}
"""What a text's A and B are in the model's, by its formula for the price."""
RISK_FORMS = {"model": "{0}", "opposite": "-{0}", "drift": "{0}*({1})", "opposite drift": "-{0}*({1})"}
"""What a text's price of risk is in the model's, and in the factor with which that enters the drift."""


@dataclass
class Glossary:
    model: Model
    meanings: dict[str, Meaning] = field(default_factory=dict)
    quantities: dict[str, Meaning] = field(default_factory=dict)
    processes: dict[str, Meaning] = field(default_factory=dict)
    """What a constant's letter stands for where it has a date, as in \\lambda(t)."""
    definitions: dict[str, list[Definition]] = field(default_factory=dict)
    fixed: set[str] = field(default_factory=set)
    """The names whose meaning the text's equations or a notation file give, so that no display defines them."""
    notated: frozenset[str] = frozenset()
    """Those of them that a notation file gives."""
    shocks: dict[str, str] = field(default_factory=dict)
    """The model's Brownian motions by the text's labels for them."""
    special: dict[str, str] = field(default_factory=dict)
    """The values at which the model has the text's dynamics."""
    fitted: bool = False
    foreign: Formula | None = None
    """Dynamics that are not the model's, where the passage starts with such."""
    stated: bool = False
    """Whether the text has given the model's dynamics."""
    notes: dict[str, str] = field(default_factory=dict)
    """Where a symbol's meaning was taken from, for the readings that use it."""

    def copy(self) -> "Glossary":
        tables = ("meanings", "quantities", "definitions", "fixed", "shocks", "special", "notes")
        return replace(self, **{key: getattr(self, key).copy() for key in tables})

    def give(self, name: str, meaning: Meaning) -> None:
        (self.quantities if meaning.kind == "quantity" else self.meanings)[name] = meaning
        self.fixed.add(name)

    def definitions_for(self, name: str, formula: Formula) -> Sequence[Definition]:
        """The likeliest first: one in the formula or its sentence, then the latest before it, then the next."""

        def remoteness(definition: Definition) -> tuple[bool, bool, int]:
            gap = definition.formula.span[0] - formula.span[0]
            explains = prose.is_explained(formula) and definition.formula.heading == formula.heading
            is_beside = gap == 0 or (gap > 0 and explains)
            return not is_beside, gap > 0, abs(gap)

        return sorted(self.definitions.get(name, ()), key=remoteness)


def spelling(name: str) -> str:
    """The reader's name for one of the spec's: `kappa_1` and `kappa1` are the same, and so are the kinds of phi."""
    stem, rest = re.findall(r"([^\d_]*)(.*)", name)[0]
    stem = {"epsilon": "eps", "varepsilon": "eps", "varphi": "phi"}.get(stem, stem)
    return str(stem + re.sub(r"^_(?=\d)", "", rest))


def price_meanings(model: Model) -> dict[str, Meaning]:
    """A and B where the text gives no formula for the price."""
    one = len(model.states) == 1 and not model.arrays
    by_rate = one and not (model.of_forwards and model.discrete)
    level = template(f"at({'A_of_rate' if by_rate else 'A'}(term), date)")
    loadings = {}
    if one or model.arrays:
        loadings["B"] = "duration" if by_rate and not model.rate_state else "B"
    if len(model.states) > 1:
        for number, state in enumerate(model.states, 1):
            loadings |= dict.fromkeys((f"B{number}", f"B_{state}"), f"B_{state}")
    found = {"A": Meaning("quantity", {form: template(a, A=level) for form, (a, _) in PRICE_FORMS.items()}, "price")}
    for label, function in loadings.items():
        loading = template(f"at({function}(term), date)")
        readings = {form: template(b, B=loading) for form, (_, b) in PRICE_FORMS.items()}
        found[label] = Meaning("quantity", readings, "price")
    return {label: replace(meaning, dated=False) for label, meaning in found.items()}


def _risk_meaning(model: Model, parameter: str) -> Meaning:
    spec = model.spec
    symbol = spec.names[parameter]
    loadings = sp.Matrix(spec.motion or [0]).jacobian(spec.shock_symbols)
    gains = sp.Matrix([model.premium(shock) if shock in model.brownians else 0 for shock in model.shocks])
    effect = next((drift for drift in (loadings * gains).diff(symbol) if drift != 0), sp.S.One)
    scale = text(effect.as_independent(*spec.states, as_Add=False)[0])
    readings = {option: template(form.format(parameter, scale)) for option, form in RISK_FORMS.items()}
    return Meaning("value", readings, "risk")


def open_prices_of_risk(glossary: Glossary) -> None:
    """Give those that a text's equations leave open each meaning that is in use."""
    model = glossary.model
    if not model.discrete and not model.arrays:
        unsaid = (parameter for parameter in model.prices_of_risk if spelling(parameter) not in glossary.fixed)
        glossary.meanings |= {spelling(parameter): _risk_meaning(model, parameter) for parameter in unsaid}
        glossary.processes = _premium_meanings(model)


def _premium_meanings(model: Model) -> dict[str, Meaning]:
    """The price of each Brownian motion's risk, as a process."""
    found = {}
    for number, shock in enumerate(model.brownians if model.prices_of_risk else (), 1):
        premium = template(text(model.spec.written_out(model.premium(shock))))
        dated = substitute(premium, {state: template(f"at({state}, t)") for state in model.states})
        readings = {"model": dated, "opposite": template("-(x)", x=dated)}
        label = f"lambda{number}" if len(model.brownians) > 1 else "lambda"
        found[label] = Meaning("function", readings, "risk", ("t",), f"where.'\\{label}(t)' = \"...\"")
    return found


def model_glossary(model: Model) -> Glossary:
    """The spec's names, and those that are the custom of the field."""
    spec = model.spec
    glossary = Glossary(model)
    meanings, quantities = glossary.meanings, glossary.quantities
    meanings |= {spelling(name): value(name) for name in model.parameters}
    for name, formula in spec.where.items():
        moves = spec.written_out(formula).has(*spec.states)
        meanings[spelling(name)] = process(name) if moves else value(name)
    meanings |= {spelling(state): process(state) for state in model.states}
    for name, array in model.arrays.items():
        entries = sp.Tuple(*(spec.written_out(entry) for entry in array.entries))
        meanings[spelling(name)] = process(name) if entries.has(*spec.states, *spec.shock_symbols) else value(name)
    meanings.setdefault("r", process("short_rate"))
    if model.rate_state == "r":
        meanings["r"] = process("short_rate")
    if model.discrete:
        meanings |= {spelling(shock): process(shock) for shock in model.shocks}
        meanings |= {letter: process("m") for letter in "mM" if letter not in meanings}
    for name in spec.functions:
        meanings[name] = Meaning("function", {"": template(f"{name}(t, T)")}, parameters=("t", "T"))
    glossary.fitted = model.of_forwards

    def custom(letters: str, function: str) -> dict[str, Meaning]:
        return {x: quantity(function, f'where.{x} = "{function}"') for x in letters.split()}

    quantities |= custom("p Z b" if model.discrete else "p Z", "discount")
    quantities |= custom("y Y R r" if model.discrete else "y Y R r z", "spot")
    quantities |= custom("f F", "forward") | {"P": quantity("discount")} | price_meanings(model)
    if not model.discrete:
        quantities["f"] = quantity("forward")
    if len(model.shocks) == 1 and not model.discrete:
        quantities |= custom("sigma_f", "forward_volatility")
    if model.of_forwards:
        quantities |= custom("alpha mu", "forward_drift")
        if len(model.shocks) == 1 and not spec.functions:
            quantities |= custom("sigma", "forward_volatility")
        for number, shock in enumerate(model.shocks if len(model.shocks) > 1 else (), 1):
            reading = template(f"at(forward_volatility(term, {shock}), date)")
            confirmation = f"where.'\\sigma_{number}(t, T)' = \"forward_volatility(t, T, {shock})\""
            quantities[f"sigma{number}"] = Meaning("quantity", {"": reading}, guess=confirmation)
    for letter in "RyYrfz":
        meanings.setdefault(f"{letter}_inf", value("long_rate", f"where.'{letter}_\\infty' = \"long_rate\""))
    return glossary
