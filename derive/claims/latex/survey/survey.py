"""A first pass over a whole text, which gives each formula a glossary."""

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from ...trees import names
from ..source import prose
from ..source.atoms import read_atoms, split
from ..source.chains import Chain, chains
from ..source.document import Formula
from ..source.tokens import UnreadableError
from ..translate.glossary import Glossary, model_glossary, spelling
from ..translate.meanings import Definition, Meaning, Model, quantity, where_line
from .definitions import definitions_in, with_notation
from .model_equations import law_of, name_the_states
from .notation_file import Notation
from .passages import passages
from .price_formulas import PriceFormula, price_formula, with_rival

_BESIDE = 45
"""Characters on either side of a symbol in the prose, which may say what it is."""


class Survey:
    def __init__(self, formulas: Sequence[Formula], model: Model, notation: Notation) -> None:
        self.model, self.notation = model, notation
        self.chains: dict[Formula, list[Chain]] = {}
        self.failures: dict[Formula, UnreadableError] = {}
        for formula in formulas:
            try:
                self.chains[formula] = chains(read_atoms(formula.latex, formula.macros))
            except UnreadableError as error:
                self.chains[formula], self.failures[formula] = [], error
        base = with_notation(model_glossary(model), notation.whole, notation.source)
        if any(_says_what_tau_is(chain) for _, chain in self.equations()):
            base.notated |= {"tau"}
        self.laws = {chain: law for formula, chain in self.equations() if (law := law_of(formula, chain, model))}
        name_the_states(list(self.laws.values()), [chain for _, chain in self.equations()], base)
        self.passages = passages(self.chains, self.laws, base)
        self.passage = {formula: passage for passage in self.passages for formula in passage.formulas}
        self._own_risks = self._name_the_price_of_risk()
        found = (price_formula(formula, chain, self.passage[formula].glossary) for formula, chain in self.equations())
        self.prices = {price.chain: price for price in found if price}
        self.redefining: set[Chain] = set()
        """The equations that give a rate another meaning than the customary one."""
        self._glossaries = self._by_section()
        self._confirm_by_prose()
        self.definitions = self._definitions()

    def equations(self) -> Iterator[tuple[Formula, Chain]]:
        return ((formula, chain) for formula, found in self.chains.items() for chain in found if chain.signs)

    def glossary(self, formula: Formula) -> Glossary:
        glossary = self._glossaries[formula]
        own = self.notation.displays.get(formula.id)
        return with_notation(glossary.copy(), own, self.notation.source) if own and formula.displayed else glossary

    @property
    def glossaries(self) -> list[Glossary]:
        return list({id(glossary): glossary for glossary in self._glossaries.values()}.values())

    def gives_coefficients(self, chain: Chain) -> bool:
        """Whether it is a formula for the price that says no more than what its coefficients mean."""
        price = self.prices.get(chain)
        if price is None or not price.whole:
            return False
        taken = {key for other in self.prices.values() if not other.of_yield for key in other.coefficients}
        return not (price.of_yield and price.coefficients & taken)

    @cached_property
    def risk_symbols(self) -> set[str]:
        """The text's own names for the prices of risk, and for what a notation file builds from them."""
        spec = self.model.spec
        risks = set(self.model.prices_of_risk)
        formulas = {key: sp.Tuple(*array.entries) for key, array in spec.arrays.items()} | dict(spec.where)
        risks |= {key for key, value in formulas.items() if risks & set(map(str, spec.written_out(value).free_symbols))}
        notated = (item for g in self.glossaries for item in g.meanings.items() if item[0] in g.notated)
        built = {key for key, meaning in notated if names(meaning.first) & risks}
        return built | set(map(spelling, risks)) | self._own_risks

    @cached_property
    def shock_laws(self) -> dict[Formula, str]:
        """In discrete time, what the text last said of its shocks, at an equation that gives or holds them."""
        laws, last = {}, ""
        for formula, found in self.chains.items() if self.model.discrete else ():
            about_shocks = (c in self.laws or any(atom.is_letter("eps") for atom in c.sides[0][:1]) for c in found)
            laws[formula] = last = (any(about_shocks) and prose.shock_law(formula)) or last
        return laws

    def speaks_of_risk(self, formula: Formula) -> bool:
        """Whether the text has named a price of risk by the end of a formula's sentence."""
        return self._first_risk is not None and self._first_risk <= formula.span[1] + len(formula.after)

    @cached_property
    def _first_risk(self) -> int | None:
        stems = {key.rstrip("0123456789_") for key in self.risk_symbols}
        for formula, found in self.chains.items():
            if any(atom.is_letter(*stems) for chain in found for atom in chain.atoms):
                return formula.span[0]
        return None

    def redefine(self, formula: Formula, chain: Chain, symbol: str, meaning: Meaning) -> None:
        self.redefining.add(chain)
        for glossary in self.glossaries:
            glossary.give(symbol, meaning)
            glossary.notes[symbol] = f"{symbol} is as the text defines it at {formula.place}."

    def edited(self, formula: Formula, latex: str) -> tuple["Survey", Formula]:
        """With one formula changed, and every symbol meaning what it did. Raises `UnreadableError`."""
        other = copy.copy(self)
        new = replace(formula, latex=latex)
        found = chains(read_atoms(latex, formula.macros))
        if [chain.signs for chain in found] != [chain.signs for chain in self.chains[formula]]:
            raise UnreadableError("it has other equations")
        renewed = dict(zip(self.chains[formula], found, strict=True))

        def renew(definitions: list[Definition]) -> list[Definition]:
            return [replace(d, formula=new, chain=renewed[d.chain]) if d.chain in renewed else d for d in definitions]

        def copied(glossary: Glossary) -> Glossary:
            return replace(glossary, definitions={key: renew(some) for key, some in glossary.definitions.items()})

        copies = {id(glossary): copied(glossary) for glossary in self.glossaries}
        other._glossaries = {key: copies[id(glossary)] for key, glossary in self._glossaries.items()}
        other._glossaries[new] = other._glossaries[formula]
        other.chains, other.passage = self.chains | {new: found}, self.passage | {new: self.passage[formula]}
        other.laws = {renewed.get(chain, chain): law for chain, law in self.laws.items()}
        other.definitions = {renewed.get(chain, chain): renew(some) for chain, some in self.definitions.items()}
        return other, new

    def _name_the_price_of_risk(self) -> set[str]:
        """The letters, with no other meaning, that the prose calls the model's only price of risk."""
        if len(self.model.prices_of_risk) != 1:
            return set()
        (ours,) = map(spelling, self.model.prices_of_risk)
        letters = set()
        for formula, found in self.chains.items():
            atoms = [atom for chain in found for atom in chain.atoms]
            if len(atoms) != 1 or atoms[0].kind != "letter" or not prose.calls_it_a_price_of_risk(formula):
                continue
            for meanings in (passage.glossary.meanings for passage in self.passages):
                meaning = meanings.get(ours)
                if meaning and meaning.topic == "risk" and atoms[0].is_bare and atoms[0].text not in meanings:
                    meanings[atoms[0].text] = meaning
                    letters.add(atoms[0].text)
        return letters

    def _by_section(self) -> dict[Formula, Glossary]:
        """A formula for the price holds from the start of the text, until one in another section replaces it."""
        current: dict[str, tuple[Meaning, PriceFormula]] = {}
        for price in sorted(self.prices.values(), key=lambda price: price.of_yield):
            current = {key: (meaning, price) for key, meaning in price.meanings.items()} | current
        sections: dict[tuple[int, str], list[Formula]] = {}
        for formula in self.chains:
            sections.setdefault((id(self.passage[formula]), formula.heading), []).append(formula)
        glossaries: dict[Formula, Glossary] = {}
        for section in sections.values():
            _update(current, [self.prices[c] for formula in section for c in self.chains[formula] if c in self.prices])
            glossary = self.passage[section[0]].glossary.copy()
            for key, (meaning, price) in current.items():
                glossary.give(key, meaning)
                glossary.notes |= {key: price.note} if key in price.coefficients else {}
            glossaries |= dict.fromkeys(section, glossary)
        return glossaries

    def _confirm_by_prose(self) -> None:
        """Where the words beside a lone symbol say that it is a price or a yield, that is no longer a guess."""
        glossaries = self.glossaries
        for formula, found in self.chains.items():
            atoms = found[0].sides[0] if len(found) == 1 and not found[0].signs and not formula.displayed else ()
            if not 0 < len(atoms) <= 2 or atoms[0].accents or not (atoms[-1].parts or atoms[0].below):
                continue
            letter = atoms[0].text
            two_dates = bool(atoms[-1].parts) and len(split(atoms[-1].parts[0], ",")) == 2
            before, after = formula.before[-_BESIDE:].rpartition("$")[2], formula.after[:_BESIDE].partition("$")[0]
            beside = replace(formula, before=before, after=after)
            for glossary in glossaries:
                meaning = glossary.quantities.get(letter)
                if meaning and meaning.guess and prose.calls_it(beside, meaning.function, self.model.discrete):
                    glossary.quantities[letter] = replace(meaning, guess="")
                may_be_a_price = letter in ("B", "D") and two_dates and letter not in glossary.fixed
                if may_be_a_price and prose.calls_it(beside, "discount"):
                    glossary.quantities[letter] = quantity("discount", where_line(letter, "discount"))

    def _definitions(self) -> dict[Chain, list[Definition]]:
        """A passage has its own, and for any other symbol those of the passages that are about the model."""
        equations = ((formula, chain) for formula, chain in self.equations() if chain not in self.laws)
        found = {chain: some for f, chain in equations if (some := definitions_in(f, chain, self._glossaries[f]))}
        local: dict[int, dict[str, list[Definition]]] = {id(passage): {} for passage in self.passages}
        shared: dict[str, list[Definition]] = {}
        for chain, definitions in found.items():
            is_special_case = all(c.signs for c in chain.conditions) and ("=",) in (c.signs for c in chain.conditions)
            for definition in () if is_special_case else definitions:
                passage = self.passage[definition.formula]
                for table in (local[id(passage)], *[shared] * (passage.glossary.foreign is None)):
                    table.setdefault(definition.name, []).append(definition)
        for glossary, formula in {id(g): (g, formula) for formula, g in self._glossaries.items()}.values():
            others = {key: some for key, some in shared.items() if key not in glossary.fixed}
            glossary.definitions = others | local[id(self.passage[formula])]
        return found


def _says_what_tau_is(chain: Chain) -> bool:
    return "=".join("".join(atom.text for atom in side) for side in chain.sides) in ("tau=T-t", "T-t=tau", "T=t+tau")


def _update(current: dict[str, tuple[Meaning, PriceFormula]], prices: Sequence[PriceFormula]) -> None:
    """By one section's formulas. Its first gives a symbol's meaning, and a later one a rival; a yield's gives way."""
    seen = set[str]()
    for price in prices:
        for key, meaning in price.meanings.items():
            earlier, source = current[key]
            if price.of_yield and not source.of_yield:
                continue
            current[key] = (with_rival(earlier, meaning, price.formula.id), source) if key in seen else (meaning, price)
            seen.add(key)
