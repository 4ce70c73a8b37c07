"""The scope in which a formula is read, and the ways in which a symbol is written."""

import copy
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

from ....language.syntax import Node
from ...trees import ZERO, call, is_call, name, names, same, substitute
from ..source.atoms import Atom, Atoms, split
from ..source.document import Formula
from ..source.tokens import UnreadableError
from .glossary import Glossary
from .meanings import Meaning, Trace

MAX_STEPS = 20_000
TIMES = ("t", "T", "s", "S", "u", "tau", "n")
"""The letters that are taken for times on sight. Any other is one where it stands for a date."""


_SIGNS = {"*": "star", "∞": "inf", "+": "plus", "-": "minus", ",": "_"}


def label(atoms: Sequence[Atom], indices: Mapping[str, str] | None = None) -> str | None:
    """A script as part of a name, if it can be one."""
    words = []
    for atom in atoms:
        inner = label(atom.parts[0], indices) if atom.kind == "group" and len(atoms) == 1 else None
        spelt = atom.kind in ("letter", "word", "number") and (indices or {}).get(atom.text, atom.text)
        if spelt == "":
            continue
        sign = atom.kind == "mark" and (len(atoms) == 1 or atom.text == ",") and _SIGNS.get(atom.text)
        word = inner or spelt or sign
        scripts = [label(script) for script in (atom.below, atom.above) if script]
        if not word or None in scripts:
            return None
        words += [re.sub(r"\W+", "_", word), *atom.accents, *filter(None, scripts)]
    return "".join(words)


def labelled(stem: str, word: str) -> str:
    return stem + word if word[:1].isdigit() or not word else f"{stem}_{word}"


def stem_of(atom: Atom) -> str:
    marks = [
        *(accent for accent in atom.accents if accent not in ("dot", "ddot", "vec")),
        *["cal"] * (atom.font == "cal"),
    ]
    return "_".join([re.sub(r"\W+", "_", atom.text).strip("_"), *marks])


def name_of(atom: Atom) -> str:
    """With its subscript, if that can be part of a name."""
    return labelled(stem_of(atom), label(atom.below) or "")


def is_time(atoms: Sequence[Atom]) -> bool:
    """Whether it looks like a date, as t, T_1, t + 1 and t + \\Delta t do, and T - t does not."""
    for before, atom in zip([None, *atoms], atoms, strict=False):
        if before is not None and before.kind == "number" and atom.is_letter("t", "T"):
            return False
        subtracted = before is not None and before.is_mark("-") and atom.kind != "number"
        is_raised = any(part.kind == "number" for part in atom.above)
        letter = atom.is_letter(*TIMES, "Delta", "h", "k", "j", "i", "v") and not is_raised
        belongs = letter or atom.kind == "number" or atom.is_mark("+", "-", "∞")
        if not belongs or (subtracted and atoms[0].text != "t"):
            return False
    return bool(atoms) and (any(atom.is_letter(*TIMES) for atom in atoms) or len(atoms) == 1)


@dataclass(frozen=True)
class Use:
    """A symbol as it is written. What a meaning does not take is left to the arithmetic."""

    atom: Atom
    name: str
    index: Atoms
    """What is left of the subscript."""
    above: Atoms
    """The superscript, unless it is part of the name."""
    group: Atom | None

    @property
    def arguments(self) -> list[Atoms]:
        return split(self.group.parts[0], ",", ";", "|") if self.group else []


@dataclass(frozen=True)
class Found:
    node: Node
    above: Atoms
    called: bool = False
    primed: bool = False
    """Whether the bracket after the symbol, and its primes, have been taken."""


@dataclass(frozen=True)
class Step:
    """A factor, and how many atoms it took."""

    node: Node
    count: int


@dataclass
class Scope(ABC):
    """Where a formula stands, and what has been chosen for it."""

    glossary: Glossary
    formula: Formula
    atoms: Atoms
    """All those of the equation, which show what a bare symbol's arguments are."""
    choices: Mapping[str, str] = field(default_factory=dict)
    trace: Trace = field(default_factory=Trace)
    bound: frozenset[str] = frozenset()
    indices: Mapping[str, str] = field(default_factory=dict)
    """The number of the factor for which a letter such as i stands."""
    expanding: tuple[str, ...] = ()
    in_dynamics: bool = False
    """Whether unknown symbols are taken for parameters, so that a(T - t) is a product."""
    steps: list[int] = field(default_factory=lambda: [0])

    @abstractmethod
    def expression(self, atoms: Sequence[Atom]) -> Node: ...

    @abstractmethod
    def term(self, atoms: Sequence[Atom]) -> Node: ...

    @abstractmethod
    def factor(self, atoms: Sequence[Atom]) -> Step: ...

    @abstractmethod
    def argument(self, atoms: Sequence[Atom]) -> Step:
        """Of a function or an expectation with no brackets."""

    @abstractmethod
    def scripted(self, node: Node, atom: Atom) -> Node:
        """With the power or the transpose that an atom bears."""

    @abstractmethod
    def raised(self, node: Node, atom: Atom) -> Node:
        """The same, where its subscript has been taken."""

    def within(self, **changes: object) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def count_step(self) -> None:
        self.steps[0] += 1
        if self.steps[0] > MAX_STEPS:
            raise UnreadableError(f"with its definitions it is past the limit of {MAX_STEPS:,} symbols")

    def choose(self, topic: str, *options: str) -> str:
        chosen = self.choices[topic] if self.choices.get(topic) in options else options[0]
        if len(options) > 1:
            self.trace.choices[topic] = (chosen, *(option for option in options if option != chosen))
        return chosen

    def source(self, first: Atom, last: Atom | None = None) -> str:
        return " ".join(self.formula.latex[first.span[0] : (last or first).span[1]].split())

    def time(self, atoms: Sequence[Atom]) -> Node:
        node = self.expression(atoms)
        self.trace.times |= names(node)
        return node

    def uses(self, atom: Atom, group: Atom | None) -> Iterator[Use]:
        """The ways to divide a symbol's scripts between its name and its indices, the longest name first."""
        below = atom.below
        stem = stem_of(atom)
        divisions: list[tuple[Atoms, Atoms]] = [(below, ())]
        if below and below[0].kind != "mark" and len(below) > 1:
            divisions.append((below[:1], below[1 + below[1].is_mark(",") :]))
        if len(below) > 2 and below[-2].is_mark(","):
            divisions.append((below[-1:], below[:-2]))
        divisions += [((), below)] if below else []
        raised = label(atom.above, self.indices) if atom.above else None
        numbered = bool(raised and raised.isdigit() and atom.above[0].text != "(")
        for top in ([raised] if raised and not numbered else []) + [""] * (not self.is_label(atom)):
            for part, index in divisions:
                word = label(part, self.indices)
                if word is not None and not (index and index[0].is_mark("+", "-")):
                    whole = labelled(labelled(stem, word), top) if word or not top.isdigit() else stem + top
                    yield Use(atom, whole, index, () if top else atom.above, group)

    def is_label(self, atom: Atom) -> bool:
        """Whether a superscript can only be part of the name."""
        if len(atom.above) != 1:
            return False
        (top,) = atom.above
        if top.is_letter("T"):
            return False
        capital = top.kind == "letter" and top.text in ("Q", "P", "M")
        return capital or top.kind == "word" or top.is_mark("*", "+", "-") or top.font in ("bb", "cal", "rm")

    def variable(self, text: str) -> Node:
        return name(self.glossary.model.own(text))

    def reading(self, use: Use, meaning: Meaning) -> Node:
        if meaning.guess:
            self.trace.guesses[use.name] = meaning.guess
        return meaning.readings[self.choose(meaning.topic, *meaning.readings)]

    def takes_time(self, use: Use) -> bool:
        """Whether the bracket after it holds arguments and is no factor."""
        arguments = use.arguments
        lone = len(arguments) == 1 and len(arguments[0]) == 1 and arguments[0][0].kind == "letter"
        return len(arguments) > 1 or (lone and (is_time(arguments[0]) or arguments[0][0].text in self.bound))

    def is_state(self, atoms: Atoms) -> bool:
        """Whether an argument only says that a price depends on the state."""
        if not atoms:
            return False
        meaning = self.glossary.meanings.get(name_of(atoms[0]))
        meaning = meaning or self.glossary.meanings.get(stem_of(atoms[0]))
        is_alone = len(atoms) == 1 or (len(atoms) == 2 and atoms[1].text == "(")
        return bool(meaning and meaning.kind == "process" and is_alone and not atoms[0].above and not atoms[0].accents)

    def with_primes(self, use: Use, found: Found, variables: Sequence[Node]) -> Found:
        order = use.atom.primes + use.atom.accents.count("dot") + 2 * use.atom.accents.count("ddot")
        if not order or (self.glossary.model.discrete and order == use.atom.primes):
            return found
        if len(variables) != 1 or variables[0].kind != "name" or order > 4:
            raise UnreadableError(f"the variable of the derivative in {self.source(use.atom, use.group)} is not clear")
        return replace(found, node=call("derivative", found.node, *[variables[0]] * order), primed=True)

    def derivative(self, subject: Node, variable: Node) -> Node:
        """A derivative by T of f(0, t) is by its second argument."""
        if is_call(variable, "at"):
            variable = variable.children[0]
        if variable.kind != "name":
            raise UnreadableError("a derivative is taken by something that is no variable")
        if variable.text == "T" and "T" not in names(subject) and is_call(subject, "at"):
            term = subject.children[0].children[:1]
            if term and term[0].kind == "name" and same(subject.children[1], ZERO):
                variable = term[0]
        written_out = names(subject, *(abbreviation.body for abbreviation in self.trace.where.values()))
        alike = {"T", "tau"} if variable.text in ("T", "tau") else {variable.text}
        if variable.text not in (*self.glossary.model.spec.names, "short_rate") and not written_out & alike:
            self.trace.doubts.append(f"what is differentiated by {variable.text} does not seem to depend on it")
            if variable.text in self.bound:  # a bare A(t, T) in an integral over s
                subject = substitute(subject, {"t": variable})
        if is_call(subject, "derivative") and len(subject.children) < 5:
            return call("derivative", *subject.children, variable)
        return call("derivative", subject, variable)
