"""Brownian motions, and the measures that their labels and those of expectations name."""

from collections.abc import Sequence
from dataclasses import replace

from ....language.syntax import Node
from ...trees import ZERO, call, name
from ..source.atoms import Atom, walk
from ..source.tokens import UnreadableError
from .scope import Scope, Step, is_time, label

BROWNIAN = ("W", "w", "Z", "z", "B")


def brownian(scope: Scope, letter: Atom) -> Node:
    """`dW(shock, measure, label)`. The measure is a forward one's date, or the name of another."""
    below = [atom for atom in letter.below if not atom.is_mark(",") and not atom.is_letter("t", "s", "u", *scope.bound)]
    above = [atom for atom in walk(letter.above) if atom.kind != "group" and not atom.is_mark(",")]
    tags = [a for a in (*below, *above) if a.kind == "number" or a.text in scope.indices or scope.is_state((a,))]
    marks = [atom for atom in letter.above if atom not in tags and atom.kind != "group" and not atom.is_mark(",")]
    marks += [atom for atom in below if atom not in tags]
    unmarked = name("risk_neutral" if letter.accents else "unstated")
    measure = read_measure(scope, marks) if marks else unmarked
    if letter.accents or any(atom.is_mark("*") for atom in marks):
        scope.trace.doubts += [f"the measure of {scope.source(letter)} is a guess"] * (letter.accents != ("tilde",))
    tag = label(tags, scope.indices) or letter.text
    brownians = scope.glossary.model.brownians
    numbered = brownians[int(tag) - 1] if tag.isdigit() and 0 < int(tag) <= len(brownians) else ""
    only = brownians[0] if len(brownians) == 1 and not tag.isdigit() else ""
    shock = scope.glossary.shocks.get(tag) or numbered or only
    if not shock and not scope.in_dynamics:
        raise UnreadableError(f"d{scope.source(letter)} is none of the model's Brownian motions")
    return call("dW", name(shock or "unknown"), measure, name(tag))


def brownian_level(scope: Scope, letter: Atom, group: Atom | None) -> Step | None:
    """W(t) or W_t, as the integral of dW."""
    called = group is not None and group.text == "(" and group.is_bare and is_time(group.parts[0])
    date = group.parts[0] if group and called else letter.below
    if not is_time(date) or label(letter.above) == "2":
        return None
    increment = brownian(scope, letter if called else replace(letter, below=()))
    return Step(call("ito", increment, name("v"), ZERO, scope.time(date)), 1 + called)


def read_measure(scope: Scope, atoms: Sequence[Atom]) -> Node:
    first = atoms[0]
    script = first.above or first.below
    if len(atoms) == 1 and first.is_letter("Q", "P") and script and is_time(script):
        return scope.time(script)
    if is_time(atoms) and first.kind == "letter":
        return scope.time(atoms)
    if len(atoms) == 1 and first.is_letter("P") and first.is_bare:
        return name("real_world")
    if len(atoms) > 1 or not (first.is_letter("Q", "P") or first.is_mark("*")):
        raise UnreadableError(f"the measure {scope.source(first, atoms[-1])} is not known")
    if script:
        scope.trace.doubts.append(f"the measure {scope.source(first)} was taken for the risk-neutral one")
    return name("risk_neutral")
