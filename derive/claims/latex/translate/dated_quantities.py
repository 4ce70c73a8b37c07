r"""A price, a rate or a coefficient with its dates: P(t, T), B(\tau), b_t^n, or a derivative such as P_{rr}."""

from collections.abc import Sequence
from dataclasses import replace

from ....language.syntax import Node
from ...trees import ZERO, elapsed, name, names, same, substitute, written
from ..source.atoms import Atoms, split, walk
from .meanings import NOW, Meaning, where_line
from .scope import Found, Scope, Use, is_time, label, name_of


def read_quantity(scope: Scope, use: Use, meaning: Meaning) -> Found | None:
    if scope.glossary.model.discrete:
        return _in_periods(scope, use, meaning)
    arguments = [atoms for atoms in use.arguments if not scope.is_state(atoms)]
    is_custom = use.name not in scope.glossary.fixed
    if is_custom and len(arguments) < len(use.arguments) and meaning.function not in ("discount", "spot"):
        return None  # f(r, t) is any function of the state
    by_subscript = _variables(scope, use, len(arguments))
    index = () if by_subscript else use.index
    raised = bool(index) and not arguments and is_time(use.above) and use.above[0].kind != "number"
    given = [*(split(index, ",") if index else ()), *([use.above] if raised else arguments)]
    maturity = len(given) == 1 and not use.index and any(atom.kind == "letter" for atom in walk(given[0]))
    are_times = len(given) <= 2 and all(_may_be_time(scope, part) for part in given)
    if not are_times or (meaning.guess and not given and not by_subscript):
        return _as_factor(scope, use, meaning) if len(arguments) == 1 and maturity else None
    times = list(map(scope.time, given))
    may_be_a_date = len(times) == 1 and names(*times) and not names(*times) & {"T", "tau"}
    if is_custom and may_be_a_date and meaning.function != "discount":
        scope.trace.guesses[use.name] = where_line(scope.source(use.atom, use.group), "...")
    date, term, variable = _dates(scope, times, meaning, bool(index))
    node = substitute(scope.reading(use, meaning), {"date": date, "term": term})
    for wanted in by_subscript:
        node = scope.derivative(node, wanted)
    found = Found(node, () if raised else use.above, use.group is not None)
    if scope.glossary.model.arrays and use.atom.primes and not use.group:
        return found  # and the prime transposes it
    if len(variable) > 1 and (use.atom.primes or "dot" in use.atom.accents):
        variable = [variable[scope.choose("prime", "date", "maturity") == "maturity"]]
    return scope.with_primes(use, found, variable)


def _as_factor(scope: Scope, use: Use, meaning: Meaning) -> Found | None:
    """B(\\theta - r) is a bare B times a bracket."""
    found = read_quantity(scope, replace(use, group=None), meaning)
    return found and replace(found, called=False)


def _dates(scope: Scope, times: Sequence[Node], meaning: Meaning, subscript: bool) -> tuple[Node, Node, list[Node]]:
    """The date and the term that some times give, and the variables by which a prime may differentiate."""
    letters = {atom.text for atom in scope.atoms if atom.kind == "letter"}
    if len(times) == 2:
        date, end = times
        if same(date, name("T")) and written(end) in ("t", "0"):
            date, end = end, date
        may_be_term = end.kind == "name" and end.text[0] not in "tTS" and not same(date, ZERO) and not same(date, end)
        options = ("term", "date") if names(end) == {"tau"} else ("date", "term")[: 1 + may_be_term]
        if scope.choose("second", *options) == "term":
            return date, end, [end]
        if "tau" in names(date) and same(end, name("t")):
            return end, date, [date]
        return date, elapsed(date, end), [end] if date.kind == "number" else [date, end]
    if not times:
        with_dates = "tau" not in letters and (meaning.dated or bool(letters & {"t", "T"}))
        return _dates(scope, [name("t"), name("T")] if with_dates else [name("tau")], meaning, False)
    (time,) = times
    is_date = meaning.by_date or (same(time, name("t")) and ("T" in letters or (subscript and meaning.dated)))
    if is_date and "tau" not in names(time) and time.kind != "sum":
        return time, elapsed(time, name("T")), [time]
    return NOW, time, [time]


def _may_be_time(scope: Scope, atoms: Atoms) -> bool:
    """Whether it is free of parameters and states."""
    letters = (atom for atom in atoms if atom.kind == "letter" and atom.text not in scope.bound)
    inner = (part for atom in atoms for part in atom.parts)
    known = (name_of(atom) for atom in letters if atom.text not in ("t", "T"))
    free = not any(text in scope.glossary.meanings and text != "m" for text in known)
    return bool(atoms) and free and all(_may_be_time(scope, part) for part in inner)


def _variables(scope: Scope, use: Use, count: int) -> list[Node]:
    """Those of a subscript that stands for derivatives, as in P_t, P_{rr} and B_T(t, T)."""
    are_variables = all(atom.is_letter("t", "T", "tau") or scope.is_state((atom,)) for atom in use.index)
    if not use.index or not are_variables:
        return []
    if not any(scope.is_state((atom,)) for atom in use.index) and count != 2:
        others = [atom for atom in scope.atoms if atom.text == use.atom.text and atom is not use.atom]
        differs = any(
            label(atom.below) != label(use.atom.below) and (not atom.below or scope.is_state(atom.below[:1]))
            for atom in others
        )
        with_state = len(use.arguments) > count
        if len(use.index) > 1 or not (with_state or (differs and not use.group and not use.above)):
            return []
    return [scope.expression([atom]) for atom in use.index]


def _in_periods(scope: Scope, use: Use, meaning: Meaning) -> Found | None:
    """b_t^n, P_t^{(n)}, P_{n,t}, A_n, A(n) or P(t, T)."""
    scripts = split(use.index, ",") if use.index else []
    if len(scripts) == 1 and len(use.index) > 1 and use.index[-1].is_letter("t") and use.index[-2].kind != "mark":
        scripts = [use.index[:-1], use.index[-1:]]
    dated = len(scripts) == 1 and any(atom.is_letter("t") for atom in scripts[0])
    raised = bool(use.above) and not use.above[0].is_mark("⊤") and (dated or not (scripts or use.group))
    raised = raised or (len(scripts) == 1 and bool(use.above) and use.above[0].text == "(")
    called = use.group is not None and not raised and (not scripts or dated)
    given = [*scripts, *([use.above] if raised else []), *(use.arguments if called else ())]
    are_times = 0 < len(given) <= 2 and all(_may_be_time(scope, part) for part in given)
    if not are_times or (dated and len(given) == 1 and meaning.dated):
        return None
    times = list(map(scope.time, given))
    date, term = times if len(times) == 2 else (NOW, times[0])
    if len(times) == 2 and "t" in names(term) - names(date):
        date, term = term, date
    if len(times) == 2 and names(term) & {"t", "T"}:
        term = elapsed(date, term)
    node = substitute(scope.reading(use, meaning), {"date": date, "term": term})
    return Found(node, () if raised else use.above, called)
