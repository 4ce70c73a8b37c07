"""Expectations, variances and probabilities, with their measures and the dates on which they are conditional."""

import re
from collections.abc import Sequence

from ....language.syntax import Node
from ...trees import call, calls, factors, is_call, name, names, product, same, substitute, written
from ..source.atoms import Atom, Atoms, split
from ..source.chains import ORDERS
from ..source.tokens import UnreadableError
from .differentials import under
from .meanings import NOW
from .measures import read_measure
from .scope import Scope, Step, is_time

SIGNS = {"≤": "<=", "≥": ">=", "<": "<", ">": ">", "=": "=", "≡": "="}
MOMENTS = {
    "e": "mean", "var": "variance", "v": "variance", "cov": "covariance", "corr": "correlation", "cor": "correlation",
    "skew": "skewness", "sd": "sd", "std": "sd", "stdev": "sd", "auto": "autocorrelation",
    "autocorr": "autocorrelation", "pr": "probability", "prob": "probability", "p": "probability", "q": "probability",
}  # fmt: skip


def read_moment(scope: Scope, atoms: Sequence[Atom]) -> Step | None:
    """An expectation, a variance or a probability, with its measure and what it is conditional on."""
    atom, glossary = atoms[0], scope.glossary
    group = atoms[1] if len(atoms) > 1 and atoms[1].kind == "group" else None
    event = group is not None and any(part.is_mark(*ORDERS) for part in group.parts[0])
    function = MOMENTS.get(atom.text.lower().rstrip("."), "") if atom.kind in ("letter", "word") else ""
    if atom.kind == "letter" and atom.font != "bb":
        square = atom.text == "V" and group is not None and group.text == "["
        unused = atom.text not in glossary.meanings and atom.text not in glossary.definitions
        function = function if unused and (atom.text == "E" or square or (event and atom.text.isupper())) else ""
    if not function or len(atoms) < 2 or (function == "probability" and not event):
        return None
    date = None
    measure = name("risk_neutral") if atom.accents or atom.is_letter("Q") else None
    for script in (*split(atom.below, ","), atom.above):
        if script and script is not atom.above and is_time(script):
            date = scope.time(script)
        elif script and script[0].text == "F" and script[0].below:
            date = scope.time(script[0].below)
        elif script and not scope.is_state(script):
            measure = read_measure(scope, script)
    if measure is None and "unlabelled" in scope.choices:
        measure = name(scope.choices["unlabelled"])
    if group is None:
        step = scope.argument(atoms[1:])
        arguments = [step.node]
        count = step.count + 1
    else:
        inside, *condition = split(group.parts[0], "|")
        date = conditioning_date(scope, condition[0]) if len(condition) == 1 else date
        inside = inside if len(condition) == 1 else group.parts[0]
        arguments = [_event(scope, inside)] if event else list(map(scope.expression, split(inside, ",")))
        count = 2
    if "long_rate" in names(*arguments) and scope.trace.guesses.pop("r_inf", ""):  # within a moment, r in the long run
        arguments = [substitute(x, {"long_rate": call("at", name("short_rate"), NOW)}) for x in arguments]
    if calls(arguments[0], "d") and function != "probability":
        return Step(_of_differentials(function, arguments, measure), count)
    node = _under(scope, call(function, *arguments), measure, date)
    node = call("given", node, date) if date is not None else node
    if group is not None and group.above and scope.choose("grouping", "usual", "other") == "other":
        inner = call(function, scope.raised(arguments[0], group))
        return Step(call("given", _under(scope, inner, measure, date), date or NOW), count)
    return Step(scope.scripted(node, group) if group else node, count)


def _of_differentials(function: str, arguments: Sequence[Node], measure: Node | None) -> Node:
    """E[dX], Var(dX) or Corr(dX/X, dY/Y)."""
    subjects, divisors = [], []
    for argument in arguments:
        change, *others = factors(argument)
        if not is_call(change, "d") or any(other.kind != "reciprocal" or calls(other, "d") for other in others):
            raise UnreadableError("a moment of differentials is read of dX or of dX/X")
        subjects.append(change.children[0])
        divisors += others * (2 if function == "variance" else 1)
    if function == "mean":
        return product([under(call("drift", *subjects), measure or name("real_world")), *divisors, name("dt")])
    if function == "correlation" and all(is_call(divisor.children[0], "at") for divisor in divisors):
        return call("instantaneous_correlation", *subjects)
    if function not in ("variance", "covariance"):
        raise UnreadableError("this moment of differentials is not read")
    return product([call(f"instantaneous_{function}", *subjects), *divisors, name("dt")])


def _event(scope: Scope, atoms: Atoms) -> Node:
    sides = split(atoms, *ORDERS)
    if len(sides) != 2:
        raise UnreadableError("a probability is read of one inequality")
    sign = next(atom.text for atom in atoms if atom.is_mark(*ORDERS))
    return Node("comparison", SIGNS[sign], tuple(map(scope.expression, sides)))


def conditioning_date(scope: Scope, atoms: Atoms) -> Node:
    r"""Of \mathcal F_t, of r_t or of r(t) = r."""
    first, *known = split(split(atoms, ",")[0], "=")
    if first and first[0].is_letter("F", "I", "G") and (first[0].below or len(first) == 2):
        return scope.time(first[0].below or (first[1].parts or ((),))[0])
    node = scope.expression(first)
    if not is_call(node, "at") or node.children[0].kind != "name":
        raise UnreadableError("what an expectation is conditional on is neither a date's information nor the state")
    date = node.children[1]
    if known and not (is_call(value := scope.expression(known[0]), "at") and same(value.children[0], node.children[0])):
        raise UnreadableError("an expectation is conditional on a particular value of the state")
    return date


def _under(scope: Scope, moment: Node, measure: Node | None, date: Node | None) -> Node:
    if measure is None or same(measure, name("real_world")):
        return moment
    if not same(measure, name("risk_neutral")):
        return call("forward_measure", moment, measure)
    parts = factors(moment.children[0]) if moment.text == "mean" else []
    for part in parts if len(parts) > 1 else ():
        span = discounting(part)
        if span and (date is None or same(date, span[0])):
            payoff = product(other for other in parts if other is not part)
            return call("given", call("price", payoff, span[1]), span[0])
    return call("risk_neutral", moment)


def discounting(node: Node) -> tuple[Node, Node] | None:
    """The two dates of exp(-integral of the short rate)."""
    found = re.fullmatch(r"exp\(-integral\(at\(short_rate, (\w+)\), \1, [^()]*\)\)", written(node))
    return (calls(node, "integral")[0].children[2], calls(node, "integral")[0].children[3]) if found else None
