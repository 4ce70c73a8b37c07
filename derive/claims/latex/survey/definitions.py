"""The symbols that a text defines, or that a notation file does."""

import re
from contextlib import suppress
from dataclasses import replace

from ....language.source import FormulaError, Source
from ....language.syntax import Node
from ....printing.markup import LETTERS
from ...trees import calls, is_call, names, substitute, unplaced, written
from ..source import prose
from ..source.atoms import Atoms, read_atoms, walk
from ..source.chains import EQUALS, Chain
from ..source.document import Formula
from ..source.tokens import UnreadableError
from ..translate.dating import written_out
from ..translate.glossary import Glossary, spelling
from ..translate.meanings import Definition, Meaning, Model, Trace
from ..translate.operators import factors_in
from ..translate.scope import TIMES, Use, label, stem_of
from ..translate.translation import Translator
from .notation_file import Settings, meaning_of
from .price_formulas import in_date_and_term

_WORDS = ("short_rate", "long_rate", "inf", "r", "m", "put", "call")
"""Of the claims language, that take no argument."""


def definitions_in(formula: Formula, chain: Chain, glossary: Glossary) -> list[Definition]:
    """What an equation defines, if its left side is a symbol with no meaning yet: one for each factor, or one."""
    scope = Translator(glossary, formula, tuple(chain.atoms))
    factors = factors_in(scope, chain.sides[0]) if chain.signs[0] in EQUALS else []
    return [d for factor in factors if (d := _definition(scope.within(indices=factor, trace=Trace()), chain))]


def _definition(scope: Translator, chain: Chain) -> Definition | None:
    glossary = scope.glossary
    head = _head(chain.sides[0], scope)
    right = {atom.text for atom in walk(chain.sides[1]) if atom.kind in ("letter", "word") or atom.is_mark("∫")}
    if head is None or not right or head[0] in (*glossary.notated, "t", "T", "tau", "n"):
        return None
    symbol, parameters, indices, inverse = head
    meaning = glossary.meanings.get(symbol)
    if meaning and meaning.kind == "process" and len(parameters) < 2:
        return None
    is_account = parameters == ("t",) and {"∫", "r"} <= right and "E" not in right
    is_spare = meaning and not (meaning.guess or parameters or symbol in glossary.fixed) and glossary.stated
    is_spare = is_spare or (symbol in glossary.processes and parameters == ("t",))
    with suppress(UnreadableError, FormulaError):
        scope.expression(chain.sides[0])
        if not (scope.trace.missing or is_account or is_spare):
            return None
    return Definition(symbol, parameters, indices, inverse, scope.formula, chain, scope.indices)


def own_rate(formula: Formula, chain: Chain, glossary: Glossary) -> tuple[str, Meaning] | None:
    """A symbol that only custom gives a meaning, and what an equation in prices alone would make of it."""
    if chain.signs[0] not in EQUALS or not 0 < len(chain.sides[0]) <= 2:
        return None
    symbol = stem_of(chain.sides[0][0])
    meaning = glossary.quantities.get(symbol)
    if meaning is None or symbol in (*glossary.fixed, *map(stem_of, walk(chain.sides[1]))):
        return None
    if not (meaning.guess or symbol in "yYRFz") or prose.calls_it(formula, meaning.function, glossary.model.discrete):
        return None
    scope = Translator(glossary, formula, tuple(chain.atoms))
    try:
        left, right = (written_out(scope.expression(side), scope.trace.where) for side in chain.sides[:2])
    except (UnreadableError, FormulaError):
        return None
    if scope.trace.missing or names(right) & glossary.model.spec.names.keys() or not is_call(left, "at"):
        return None
    subject, date = left.children
    if date.kind != "name" or not names(*subject.children) or not calls(right, "discount", "spot", "forward"):
        return None
    return symbol, Meaning("quantity", {"": substitute(unplaced(right), in_date_and_term(date, subject.children[0]))})


def with_notation(glossary: Glossary, settings: Settings, source: Source) -> Glossary:
    for key, (body, place) in settings.where.items():
        symbol, parameters = _notated(key, glossary)
        if not symbol:
            raise source.error(place, r"the key must be one symbol, such as '\alpha' or 'R(t, T)'")
        meaning = meaning_of(body, parameters, glossary.model)
        strange = _strange_names(body, glossary.model) - {*parameters, *settings.free}
        if strange and (meaning.kind != "quantity" or body.kind != "name"):
            raise source.error(place, f"the model has no '{min(strange)}'")
        glossary.definitions.pop(symbol, None)
        glossary.notated |= {symbol}
        if symbol != "tau" or written(body) != "T - t":
            glossary.give(symbol, meaning)
    return glossary


def _notated(key: str, glossary: Glossary) -> tuple[str, tuple[str, ...]]:
    """The name and the parameters in a key, which is LaTeX or as a claims file would have it."""
    latex = re.sub(r"(?<![\\a-zA-Z])[a-zA-Z]{2,}", lambda word: "\\" * (word[0] in LETTERS) + word[0], key)
    with suppress(UnreadableError, FormulaError):
        atoms = read_atoms(latex, {})
        if [atom.text for atom in atoms] == ["Delta", "t"]:
            return "Delta_t", ()
        scope = Translator(glossary, Formula("", latex), ())
        if (head := _head(atoms, scope)) and not head[3]:
            return head[:2]
        if len(atoms) == 1 and atoms[0].above and (use := next(scope.uses(atoms[0], None), None)) and not use.above:
            return use.name, ()
        node = scope.expression(atoms)
        for unknown in scope.trace.unknown:  # as a message spelt it, with any arguments
            if written(unknown.node) == written(node) and len(node.children) <= 2:
                usual = ("t", "n" if glossary.model.discrete else "T")
                return unknown.name, usual[: len(node.children)]
    return spelling(key) if key.isidentifier() else "", ()


def _strange_names(body: Node, model: Model) -> set[str]:
    binding = calls(body, "integral", "sum", "limit", "substitute")
    bound = {variable.text for node in binding for variable in node.children[1:2]}
    return names(body) - {*model.spec.names, *model.arrays, *model.shocks, *TIMES, *bound, *_WORDS}


def _head(atoms: Atoms, scope: Translator) -> tuple[str, tuple[str, ...], int, str] | None:
    """The name, parameters, number of indices and inverse of what may stand on the left of a definition."""
    inverse = "exp" if atoms and atoms[0].text in ("ln", "log") and atoms[0].is_bare else ""
    atoms = atoms[bool(inverse) :]
    if not 0 < len(atoms) <= 2 or atoms[0].kind not in ("letter", "word") or (atoms[1:] and atoms[1].text != "("):
        return None
    symbol = atoms[0]
    group = atoms[1] if atoms[1:] else None
    if symbol.primes or {"dot", "ddot"} & set(symbol.accents) or symbol.font == "bb" or (group and group.below):
        return None
    if symbol.kind == "word" and symbol.text.lower() in ("var", "cov", "corr", "exp", "max", "min", "lim"):
        return None
    if symbol.is_letter("E") and group:
        return None
    squared = [atom for atom in atoms if atom.above and atom.above[0].text == "2" and len(atom.above) == 1]
    if (group and group.above and group not in squared) or (squared and inverse):
        return None
    symbol = replace(symbol, above=()) if symbol in squared else symbol

    def bare_name(piece: Atoms) -> str:
        uses = list(scope.uses(piece[0], None)) if len(piece) == 1 and piece[0].kind == "letter" else []
        return uses[0].name if uses and not uses[0].above and not uses[0].index else ""

    def indices(use: Use) -> list[str]:
        letters = [atom for atom in use.index if not atom.is_mark(",")]
        return [atom.text if atom.is_letter(*TIMES) and atom.is_bare else "" for atom in letters]

    uses = [use for use in scope.uses(symbol, group) if not use.above and all(indices(use))]
    if not uses or (symbol.above and not (group or scope.is_label(symbol) or label(symbol.above) == "T")):
        return None
    use = uses[0] if group or symbol.text in TIMES else max(uses, key=lambda use: len(use.index))
    parameters = (*indices(use), *map(bare_name, use.arguments))
    if not all(parameters) or len(set(parameters)) < len(parameters):
        return None
    return use.name, parameters, len(indices(use)), "sqrt" if squared else inverse
