"""Derivatives, differentials, integrals, sums and limits."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ....language.syntax import Node
from ...trees import ONE, call, name, product, same, total, written
from ..source.atoms import Atom, Atoms, extent, split, split_where, walk
from ..source.tokens import UnreadableError
from .measures import BROWNIAN, brownian
from .scope import Scope, Step, is_time, label, name_of, stem_of


def read_operator(scope: Scope, atoms: Sequence[Atom]) -> Step | None:
    """An integral, a sum or a derivative."""
    atom = atoms[0]
    if atom.is_mark("∫"):
        return _integral(scope, atom, atoms[1:])
    if atom.is_mark("∑"):
        return Step(_sum(scope, atom, atoms[1:]), len(atoms))
    if atom.is_mark("∂") and atom.below:
        repeated = 2 if label(atom.above) == "2" and len(atom.below) == 1 else 1
        variables = [scope.expression([part]) for part in atom.below] * repeated
        inner = scope.factor(atoms[1:])
        return Step(_differentiated(scope, inner.node, variables), inner.count + 1)
    if atom.kind != "fraction" or not all(part and _is_d(scope, part) for part in atom.parts):
        return None
    (sign, *subject), below = atom.parts[0], atom.parts[1]
    variables = []
    for piece in split_where(below, lambda a: a.text == below[0].text and a.kind == below[0].kind)[1:]:
        order = label(piece[-1].above) if piece else None
        repeated = int(order) if order in ("2", "3") else 1
        variable = [*piece[:-1], replace(piece[-1], above=())] if repeated > 1 else piece
        variables += [scope.expression(variable)] * repeated
    if int(order if (order := label(sign.above)) and order.isdigit() else 1) != len(variables):
        raise UnreadableError(f"the orders in {scope.source(atom)[:60]} do not agree")
    count = 1
    if not subject:
        inner = scope.argument(atoms[1:])
        return Step(_differentiated(scope, inner.node, variables), inner.count + 1)
    if len(atoms) > 1 and atoms[1].text == "(" and subject[-1].kind == "letter" and _are_arguments(scope, atoms[1]):
        subject = [*subject, atoms[1]]
        count = 2
    return Step(scope.scripted(_differentiated(scope, scope.expression(subject), variables), atom), count)


def read_slashed_derivative(scope: Scope, atoms: Sequence[Atom]) -> Step | None:
    slash = next((index for index, atom in enumerate(atoms[:5]) if atom.is_mark("/")), 0)
    if slash < 2 or len(atoms) < slash + 3 or not (_is_d(scope, atoms) and _is_d(scope, atoms[slash + 1 :])):
        return None
    parts = tuple(atoms[:slash]), tuple(atoms[slash + 1 : slash + 3])
    fraction = Atom("fraction", "", extent(atoms[: slash + 3]), parts)
    step = read_operator(scope, [fraction])
    return step and Step(step.node, slash + 3)


def read_differential(scope: Scope, atoms: Sequence[Atom]) -> Step | None:
    if len(atoms) < 2 or not atoms[0].is_letter("d") or not atoms[0].is_bare or atoms[1].kind in ("mark", "number"):
        return None
    letter = atoms[1]
    if letter.is_letter("t") and not letter.below:
        return Step(scope.raised(name("dt"), letter), 2)
    if atoms[0].font != "rm" and "d" in scope.glossary.definitions and not letter.is_letter("W"):
        return None
    group = atoms[2] if len(atoms) > 2 and atoms[2].text == "(" and is_time(atoms[2].parts[0]) else None
    priced = letter.is_letter("B", "Z") and len(atoms) > 2 and atoms[2].text == "(" and group is None
    if letter.is_letter(*BROWNIAN) and not priced and not scope.is_state((letter.nucleus,)):
        return Step(brownian(scope, letter), 2 + bool(group))
    if f"d{letter.text}" in scope.glossary.model.shocks:
        return Step(call("dW", name(f"d{letter.text}"), name("real_world"), name(letter.text)), 2 + bool(group))
    inner = scope.factor(atoms[1:])
    return Step(call("d", inner.node), inner.count + 1)


def read_limit(scope: Scope, atom: Atom, body: Sequence[Atom]) -> Node:
    sides = split(atom.below, "→")
    if len(sides) != 2 or not all(sides):
        raise UnreadableError(r"a \lim needs a variable and a point, as in \lim_{T \to \infty}")
    return limit_of(scope, scope.expression(body), *sides)


def limit_of(scope: Scope, subject: Node, variable: Atoms, point: Atoms) -> Node:
    if len(point[-1].above) == 1 and point[-1].above[0].is_mark("+", "-"):
        point = (*point[:-1], replace(point[-1], above=()))
    moving, end = scope.expression(variable), scope.expression(point)
    if written(moving) == "T - t":
        moving = name("T")
        end = end if same(end, name("inf")) else total([name("t"), end])
    if moving.kind != "name":
        raise UnreadableError("a limit is taken in something that is no variable of the model")
    if moving.text == "t" and same(end, name("T")):
        moving, end = end, moving
    return call("limit", subject, moving, end)


def _are_arguments(scope: Scope, group: Atom) -> bool:
    inside = group.parts[0]
    return group.is_bare and (len(split(inside, ",", ";")) > 1 or (len(inside) == 1 and is_time(inside)))


def _differentiated(scope: Scope, subject: Node, variables: Sequence[Node]) -> Node:
    for variable in variables:
        subject = scope.derivative(subject, variable)
    return subject


def _is_d(scope: Scope, atoms: Sequence[Atom]) -> bool:
    """Whether it starts with a sign of differentiation."""
    first = atoms[0]
    named = first.font != "rm" and len(atoms) == 1 and "d" in scope.glossary.definitions
    return not first.below and (first.is_mark("∂") or (first.is_letter("d") and not named))


def _ends(scope: Scope, atom: Atom) -> tuple[Atoms, Atoms]:
    if not atom.below or not atom.above:
        raise UnreadableError(f"{scope.source(atom)} lacks an end")
    return atom.below, atom.above


def _integral(scope: Scope, sign: Atom, atoms: Sequence[Atom]) -> Step:
    low, high = map(scope.time, _ends(scope, sign))
    if atoms and atoms[0].kind == "group" and atoms[0].is_bare and differential_at(atoms) is None:
        return Step(_integral(scope, sign, atoms[0].parts[0]).node, 2)
    place = differential_at(atoms)
    if place is None:
        raise UnreadableError("an integral has no differential at its end")
    letter, body = atoms[place + 1], atoms[:place]
    body = body[:-1] if body and body[-1].is_mark("·") else body
    if letter.is_letter(*BROWNIAN):
        called = len(atoms) > place + 2 and atoms[place + 2].text == "("
        dates = [atom for atom in (atoms[place + 2].parts[0] if called else letter.below) if atom.kind == "letter"]
        if not dates:
            raise UnreadableError("a stochastic integral does not name its variable")
        inner = scope.within(bound=scope.bound | {dates[-1].text})
        count = place + 2 + called
        integrand = product([*([inner.expression(body)] if body else []), brownian(inner, letter)])
        return Step(call("ito", integrand, scope.variable(dates[-1].text), low, high), count + 1)
    if letter.primes or letter.above:
        raise UnreadableError(f"the variable of integration {scope.source(letter)} is not read")
    variable = name_of(letter)
    integrand = scope.within(bound=scope.bound | {variable}).expression(body) if body else ONE
    return Step(call("integral", integrand, scope.variable(variable), low, high), place + 3)


def _sum(scope: Scope, sign: Atom, body: Sequence[Atom]) -> Node:
    start = split(sign.below, "=")
    if not start[0] or len(start[0]) > 1 or start[0][0].kind != "letter":
        raise UnreadableError(r"a \sum does not name its index")
    index, count = start[0][0].text, scope.glossary.model.factor_count
    top = label(sign.above)
    all_factors = not sign.above or top == str(count) or top in ("N", "K", "d", "k", "m", "n")
    if all_factors and label(start[-1]) in ("1", index) and index in _factor_indices(scope, body):
        return total(scope.within(indices=factor).term(body) for factor in _each_factor(scope, index))
    _ends(scope, sign)
    term = scope.within(bound=scope.bound | {index}).term(body)
    return call("sum", term, scope.variable(index), scope.time(start[-1]), scope.time(sign.above))


def factors_in(scope: Scope, atoms: Sequence[Atom]) -> list[Mapping[str, str]]:
    """What an index of the factors may stand for, if one is free in a formula."""
    summed = {atom.below[0].text for atom in walk(atoms) if atom.is_mark("∑") and atom.below}
    index = min(_factor_indices(scope, atoms) - summed, default="")
    return _each_factor(scope, index) if index else [scope.indices]


def _each_factor(scope: Scope, index: str) -> list[Mapping[str, str]]:
    """A model's only factor has no number."""
    count = scope.glossary.model.factor_count
    return [{**scope.indices, index: str(k + 1) if count > 1 else ""} for k in range(count)]


def _factor_indices(scope: Scope, atoms: Sequence[Atom]) -> set[str]:
    r"""The letters that number the model's factors, as i does in \sigma_i."""
    model = scope.glossary.model
    found = set()
    meanings = scope.glossary.meanings.keys() | scope.glossary.quantities.keys()
    for atom in walk(atoms):
        first = atom.below[0] if atom.below else None
        numbered = f"{stem_of(atom)}1" in meanings and f"{stem_of(atom)}2" in meanings
        numbered |= model.of_forwards and not model.discrete and atom.is_letter("sigma", "lambda", "W")
        if first is not None and first.is_letter("i", "j", "k") and numbered and first.text not in scope.indices:
            found.add(first.text)
    return found


def differential_at(atoms: Sequence[Atom]) -> int | None:
    """The place of the d that ends the integral whose integrand starts these atoms."""
    open_integrals = 1
    for index, atom in enumerate(atoms[:-1]):
        closes = atom.is_letter("d") and atom.is_bare and atoms[index + 1].kind == "letter"
        open_integrals += atom.is_mark("∫") - closes
        if open_integrals == 0:
            return index
    return None
