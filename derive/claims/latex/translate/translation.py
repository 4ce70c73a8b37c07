r"""From atoms to a formula of the claims language: arithmetic, calculus and expectations.

Until a later step takes them out, `d(X)` is a differential, `dW(shock, measure)` that of a Brownian motion, and
`ito(X, s, from, to)` a stochastic integral, whose differential is within X.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

from ....language.syntax import Node
from ...trees import (
    ONE,
    ZERO,
    call,
    calls,
    expression,
    name,
    names,
    negative,
    power,
    product,
    reciprocal,
    same,
    substitute,
    template,
    total,
    written,
)
from ..source.atoms import Atom, Atoms, extent, split
from ..source.tokens import UnreadableError
from .meanings import Unknown
from .measures import brownian_level
from .moment_operators import read_moment
from .operators import differential_at, read_differential, read_limit, read_operator, read_slashed_derivative
from .scope import Scope, Step, label, stem_of
from .symbols import read_symbol

_FUNCTIONS = {"ln": "log", "Max": "max", "Min": "min"} | {
    word: word for word in ("exp", "log", "sinh", "cosh", "tanh", "coth", "max", "min", "erf")
}
_MATRIX_FUNCTIONS = {"tr": "trace", "Tr": "trace", "trace": "trace", "diag": "diag"}


class Translator(Scope):
    def expression(self, atoms: Sequence[Atom]) -> Node:
        atoms = self._with_bars([atom for atom in atoms if not atom.is_mark("\\\\", "&", r"\quad")])
        if len(atoms) > 1 and atoms[-1].is_mark("|") and atoms[-1].below:
            return self._between_ends(atoms[:-1], atoms[-1])
        terms = _terms(atoms)
        if any(len(term) == 1 and term[0].is_mark("…") for _, term in terms):
            return replace(self._series(terms), span=extent(atoms))
        nodes = []
        for minus, term in terms:
            if term and term[0].kind == "word" and term[0].text == "lim":
                start = next(k for k, atom in enumerate(atoms) if atom is term[0])
                node = read_limit(self, term[0], atoms[start + 1 :])
                nodes.append(negative(node) if minus else node)
                break
            node = self.term(term)
            nodes.append(Node("negative", children=(node,)) if minus else node)
            self.count_step()
        is_alone = len(nodes) == 1 and nodes[0].kind != "negative"
        return nodes[0] if is_alone else replace(total(nodes), span=extent(atoms))

    def _between_ends(self, body: Sequence[Atom], bracket: Atom) -> Node:
        """[F]_{u=t}^{u=T}, or F|_{T=t}."""
        ends = [split(script, "=") for script in (bracket.above, bracket.below) if script]
        integrated = [b for a, b in itertools.pairwise(self.atoms) if a.is_letter("d") and b.kind == "letter"]
        variable = next((end[0] for end in ends if len(end) == 2), tuple(integrated[-1:]))
        if len(variable) != 1 or (bracket.kind == "mark" and len(ends) > 1 and len(_terms(tuple(body))) > 1):
            raise UnreadableError(f"what {self.source(bracket)[:60]} is evaluated at is not clear")
        inner = self.within(bound=self.bound | {variable[0].text}).expression(body)
        symbol = self.variable(variable[0].text)
        values = [self.time(end[-1]) for end in ends]
        if calls(inner, "derivative") or self.trace.where:
            self.trace.times.add(symbol.text)
            first, *second = (call("substitute", inner, symbol, value) for value in values)
        else:
            first, *second = (substitute(inner, {symbol.text: value}) for value in values)
        return total([first, *map(negative, second)])

    def _with_bars(self, atoms: Sequence[Atom]) -> Atoms:
        bars = [index for index, atom in enumerate(atoms) if atom.is_mark("|")]
        if len(bars) < 2:
            return tuple(atoms)
        first, last = bars[:2]
        group = replace(atoms[last], kind="group", text=r"\lvert", parts=(tuple(atoms[first + 1 : last]),))
        group = replace(group, span=extent(atoms[first : last + 1]))
        return (*atoms[:first], group, *self._with_bars(atoms[last + 1 :]))

    def _series(self, terms: Sequence[tuple[bool, Atoms]]) -> Node:
        """1 + q + q^2 + ... + q^n, with or without its last term."""
        gap = next(index for index, (_, term) in enumerate(terms) if term and term[0].is_mark("…"))
        shown = [self.term(term) for _, term in (*terms[:gap], *terms[gap + 1 :])]
        failure = UnreadableError("the terms that the dots stand for are not those of a geometric series")
        if gap < 2 or len(shown) > gap + 1 or any(minus for minus, _ in terms) or not same(shown[0], ONE):
            raise failure
        powers = [node.children if node.kind == "power" else (node, ONE) for node in shown[1:]]
        base, step = powers[0]
        counts = [expression(exponent) / expression(step) for _, exponent in powers]
        if not all(same(other, base) for other, _ in powers) or counts[: gap - 1] != list(range(1, gap)):
            raise failure
        last = template(str(counts[-1].expand()).replace("**", "^")) if len(shown) > gap else name("inf")
        return template("sum(x, j, 0, last)", x=power(base, product([step, name("j")][same(step, ONE) :])), last=last)

    def term(self, atoms: Sequence[Atom]) -> Node:
        if not atoms:
            raise UnreadableError("a sign has nothing on one side")
        found, position = list[Node](), 0
        while position < len(atoms):
            atom = atoms[position]
            divides = atom.is_mark("/")
            if atom.is_mark("·", "*", "/", "∧", "∨"):
                position += 1
                if not found or position == len(atoms):
                    raise UnreadableError(f"{self.source(atom)} has nothing on one side")
            step = self._divisor(atoms[position:], found[-1]) if divides else self.factor(atoms[position:])
            if atom.is_mark("∧", "∨"):
                found[-1] = call("min" if atom.text == "∧" else "max", found[-1], step.node)
            else:
                found.append(reciprocal(step.node) if divides else step.node)
            position += step.count
        return found[0] if len(found) == 1 else replace(product(found), span=extent(atoms))

    def _run(self, atoms: Sequence[Atom]) -> list[Step]:
        """The factors that stand together at the start, up to a sign, a differential or an operator."""
        steps = [self.factor(atoms)]
        position = 0
        while (position := position + steps[-1].count) < len(atoms):
            if atoms[position].kind in ("mark", "word") or read_differential(self, atoms[position:]):
                break
            steps.append(self.factor(atoms[position:]))
        return steps

    def _grouped(self, atoms: Sequence[Atom], whole_first: bool) -> Step:
        """One factor or the whole run, where no bracket says which."""
        steps = self._run(atoms)
        if len(steps) == 1 or self.choose("grouping", "usual", "other") == ("other" if whole_first else "usual"):
            return steps[0]
        count = sum(step.count for step in steps)
        return Step(replace(product(step.node for step in steps), span=extent(atoms[:count])), count)

    def _divisor(self, atoms: Sequence[Atom], numerator: Node) -> Step:
        r"""\sigma^2/2\kappa divides by both, and 1/2 \sigma^2 and x/2 (T - t) by the number alone."""
        touching = len(atoms) > 1 and atoms[1].kind != "group" and self.source(*atoms[:2]).count(" ") == 0
        fraction = numerator.kind == "number" and atoms[0].kind == "number"
        return self._grouped(atoms, touching and not fraction and atoms[0].kind != "group")

    def factor(self, atoms: Sequence[Atom]) -> Step:
        if not atoms:
            raise UnreadableError("an operator has nothing to act on")
        readers = (read_slashed_derivative, read_differential, read_moment, Translator._function_call, read_operator)
        step = next(filter(None, (reader(self, atoms) for reader in readers)), None) or self._operand(atoms)
        bracketed = atoms[0].kind == "group" and atoms[0].is_bare and step.count == 1
        return step if bracketed else Step(replace(step.node, span=extent(atoms[: step.count])), step.count)

    def _operand(self, atoms: Sequence[Atom]) -> Step:
        atom = atoms[0]
        if atom.is_letter("Delta") and atom.is_bare and atoms[1:] and atoms[1].is_letter("t") and not atoms[1].below:
            step = self.glossary.meanings.get("Delta_t")
            self.trace.unknown += [] if step else [Unknown("Delta_t", r"\Delta t", name("Delta_t"))]
            return Step(self.raised(step.first if step else name("Delta_t"), atoms[1]), 2)
        group = atoms[1] if len(atoms) > 1 and atoms[1].kind == "group" else None
        if atom.is_letter("W") and "W" not in self.glossary.meanings and (level := brownian_level(self, atom, group)):
            return level
        if atom.kind in ("letter", "word"):
            found = read_symbol(self, atom, group)
            if {"dot", "ddot"} & set(atom.accents) and not found.primed:
                raise UnreadableError(f"the derivative {self.source(atom)} is of no known function of time")
            node = self.raised(found.node, replace(atom, above=found.above, primes=0 if found.primed else atom.primes))
            return Step(self.scripted(node, atoms[1]) if found.called else node, 1 + found.called)
        if atom.is_mark("-"):
            inner = self.factor(atoms[1:])
            return Step(negative(inner.node), inner.count + 1)
        if atom.kind == "fraction":
            node = product([self.expression(atom.parts[0]), reciprocal(self.expression(atom.parts[1]))])
        elif atom.kind == "root":
            node = call("sqrt", self.expression(atom.parts[0]))
        elif atom.text == "[" and atom.below and atom.above:
            return Step(self._between_ends(atom.parts[0], atom), 1)
        elif atom.kind == "group" and not atom.accents:
            node = self.expression(atom.parts[0])
            node = call("abs", node) if atom.text == r"\lvert" else node
        elif atom.kind == "number" or atom.is_mark("∞"):
            node = Node("number", atom.text) if atom.kind == "number" else name("inf")
        elif atom.kind == "table":
            raise UnreadableError(f"a {atom.text} is not read within a formula")
        else:
            raise UnreadableError(f"{self.source(atom)[:40]} is not read")
        return Step(self.scripted(node, atom), 1)

    def scripted(self, node: Node, atom: Atom) -> Node:
        if len(atom.below) == 1 and atom.below[0].is_mark("+"):
            return call("max", node, ZERO)
        if atom.below:
            raise UnreadableError(f"the subscript of {self.source(atom)[:60]} is not read")
        return self.raised(node, atom)

    def raised(self, node: Node, atom: Atom) -> Node:
        model, above = self.glossary.model, atom.above
        mark = above[0] if len(above) == 1 else None
        matrix = bool(names(node) & model.arrays.keys() or (model.arrays and calls(node, "B", "eye")))
        transposed = mark is not None and (mark.is_mark("⊤") or (mark.is_letter("T") and (matrix or mark.font == "rm")))
        times = names(node) & {"tau", "t", "T"}
        if atom.primes and times and not (model.arrays or model.discrete):
            by_date = len(times) > 1 and self.choose("prime", "date", "maturity") == "date"
            date = "t" if by_date or times == {"t"} else "T"
            variable = name("tau" if "tau" in times else date)
            node = call("derivative", node, *[variable] * min(atom.primes, 4))
        elif atom.primes or transposed:
            if not model.arrays and not (model.discrete and len(model.states) == 1):
                raise UnreadableError(
                    f"the prime or transpose in {self.source(atom)[:60]} is on no known function or matrix"
                )
            node = Node("transpose", children=(node,)) if model.arrays else node
        if not above or transposed:
            return node
        if mark is not None and mark.is_mark("+"):
            return call("max", node, ZERO)
        exponent = self.expression(above)
        return call("inv", node) if matrix and written(exponent) == "-1" else power(node, exponent)

    def _exponential(self, exponent: Node) -> Node:
        """That of a square matrix is `expm`."""
        shapes = [array.shape for key, array in self.glossary.model.arrays.items() if key in names(exponent)]
        is_square = shapes and all(len(shape) == 2 for shape in shapes) and not calls(exponent, "at", "trace")
        return call("expm" if is_square else "exp", exponent)

    def argument(self, atoms: Sequence[Atom]) -> Step:
        """Of a function or an expectation with no brackets."""
        return self._grouped(atoms, True)

    def _function_call(self, atoms: Sequence[Atom]) -> Step | None:
        atom, model = atoms[0], self.glossary.model
        group = atoms[1] if len(atoms) > 1 and atoms[1].kind == "group" and atoms[1].text != r"\lvert" else None
        if atom.is_letter("e") and atom.above and not atom.below and "e" not in self.glossary.meanings:
            return Step(self._exponential(self.expression(atom.above)), 1)
        rooted = (part for root in self.atoms if root.kind == "root" for part in root.parts[0])
        if atom.is_letter("pi") and "pi" not in self.glossary.meanings and any(part is atom for part in rooted):
            return Step(self.raised(template("1/(2*normal_pdf(0)^2)"), atom), 1)
        if group and (law := self._distribution(atom, split(group.parts[0], ",", ";"))):
            return Step(self.scripted(law, group), 2)
        known = _FUNCTIONS | (_MATRIX_FUNCTIONS if model.arrays else {})
        if atom.kind != "word" or atom.text not in known:
            return None
        if atom.below and not (atom.text == "log" and label(atom.below) == "e"):
            raise UnreadableError(f"{self.source(atom)} is not read")
        if group is None:
            inner = self.argument(atoms[1:])
            if atom.text == "exp" and atom.above:
                raise UnreadableError(r"\exp has a superscript")
            return Step(self.raised(call(known[atom.text], inner.node), atom), inner.count + 1)
        node = call(known[atom.text], *map(self.expression, split(group.parts[0], ",")))
        if group.above and atom.text == "log" and self.choose("grouping", "usual", "other") == "other":
            return Step(call("log", self.raised(node.children[0], group)), 2)
        return Step(self.raised(self.scripted(node, group), atom), 2)

    def _distribution(self, atom: Atom, arguments: Sequence[Atoms]) -> Node | None:
        known = self.glossary.meanings.keys() | self.glossary.definitions.keys()
        if atom.is_letter("N", "Phi") and atom.is_bare and len(arguments) == 1 and stem_of(atom) not in known:
            return call("N", self.expression(arguments[0]))
        squared = atom.is_letter("chi") and label(atom.above) == "2" and not atom.below
        if (squared or (atom.is_letter("F") and "chi" in (label(atom.below) or ""))) and len(arguments) == 3:
            return call("chi2", *map(self.expression, arguments))
        return None


def _terms(atoms: Atoms) -> list[tuple[bool, Atoms]]:
    """Each with whether it is subtracted. An integrand runs to its differential, whatever signs it holds."""
    terms: list[tuple[bool, list[Atom]]] = [(False, [])]
    shielded = -1
    for index, atom in enumerate(atoms):
        minus, term = terms[-1]
        if atom.is_mark("∫") and index > shielded:
            rest = atoms[index + 1 :]
            end = differential_at(rest)
            enclosed = bool(rest) and rest[0].kind == "group" and any(part.is_letter("d") for part in rest[0].parts[0])
            shielded = -1 if end is None or enclosed else index + end
        operand = bool(term) and (term[-1].is_mark("·", "*", "/", "∑", "∫") or term[-1].text == "lim")
        if not atom.is_mark("+", "-") or index <= shielded or operand or not atom.is_bare:
            term.append(atom)
        elif term:
            terms.append((atom.text == "-", []))
        else:
            terms[-1] = minus != (atom.text == "-"), term
    return [(minus, tuple(term)) for minus, term in terms]
