r"""From one symbol, with its scripts and the bracket after it, to what it stands for.

The glossary decides: `\gamma(T-t)` is a product and `B(S-T)` a call, `r_t` has a date, `\lambda_1` is a name and
`P_{rr}` a derivative.
"""

import re
from collections.abc import Sequence
from dataclasses import replace

from ....language.syntax import Node
from ...trees import ZERO, applied, call, calls, name, same, substitute, template
from ..source.atoms import Atom, split
from ..source.tokens import UnreadableError
from .dated_quantities import read_quantity
from .defined import is_span, read_defined, read_function
from .meanings import NOW, Meaning, Unknown
from .scope import TIMES, Found, Scope, Use, is_time, label

_MARKET = re.compile("_(M|mkt|Mkt|market|Market|obs|star|m)$")


def read_symbol(scope: Scope, atom: Atom, group: Atom | None) -> Found:
    scope.count_step()
    group = group if group and group.text == "(" else None
    uses = list(scope.uses(atom, group))
    if atom.text in scope.indices and atom.is_bare:
        return Found(Node("number", scope.indices[atom.text] or "1"), ())
    for use in uses:
        if use.name in scope.bound and not use.index:
            return Found(scope.variable(use.name), use.above)
        if found := _known(scope, use):
            scope.trace.used.add(use.name)
            return found
    for use in uses:
        stem = _MARKET.sub("", use.name)
        if stem != use.name and stem in ("P", "f", "F", "p", "Z") and stem in scope.glossary.quantities:
            found = read_quantity(scope, replace(use, name=stem), scope.glossary.quantities[stem])
            dates = [part.children[1] for part in calls(found.node, "at")] if found else []
            if found and all(same(date, ZERO) or same(date, NOW) for date in dates):
                scope.trace.market = True
                return replace(found, node=substitute(found.node, {NOW.text: ZERO}))
    return _unknown(scope, atom, uses, group)


def _known(scope: Scope, use: Use) -> Found | None:
    glossary = scope.glossary
    if found := read_defined(scope, use):
        return found
    meaning, quantity = glossary.meanings.get(use.name), glossary.quantities.get(use.name)
    if use.name in ("t", "T", "tau", "n") and not use.index and meaning is None:
        return None if len(use.arguments) > 1 else Found(name(use.name), use.above)
    with_maturity = len(use.arguments) > 1 or (glossary.model.discrete and use.above and use.above[0].text == "(")
    if quantity and (meaning is None or with_maturity) and (found := read_quantity(scope, use, quantity)):
        return found
    is_dated = scope.takes_time(use) or (is_time(use.index) and any(atom.kind == "letter" for atom in use.index))
    if use.name in glossary.processes and is_dated and len(use.arguments) < 2 and not (meaning and meaning.parameters):
        return read_function(scope, use, glossary.processes[use.name])
    if meaning is None:
        return None
    if meaning.kind == "value" and use.name.endswith("0") and use.atom.below:
        start = glossary.meanings.get(use.name[:-1])
        if start and start.kind == "process" and _is_state(scope, start) and use.name not in glossary.fixed:
            return None
    return {"value": _value, "process": _process, "function": read_function}[meaning.kind](scope, use, meaning)


def _value(scope: Scope, use: Use, meaning: Meaning) -> Found | None:
    stepped = any(p.stepped and p.symbol.name == meaning.function for p in scope.glossary.model.spec.parameters)
    if stepped and len(use.arguments) == 1 and scope.takes_time(use):
        return Found(call(meaning.function, scope.time(use.arguments[0])), use.above, called=True)
    if use.index or scope.takes_time(use):
        return None
    return Found(scope.reading(use, meaning), use.above)


def _is_state(scope: Scope, meaning: Meaning) -> bool:
    """Whether a process has an initial value, so that its subscript 0 is a date."""
    model = scope.glossary.model
    array = model.arrays.get(meaning.function)
    return meaning.function in ("short_rate", *model.states) or (array is not None and array.role == "state")


def _process(scope: Scope, use: Use, meaning: Meaning) -> Found | None:
    arguments = use.arguments
    called = not use.index and len(arguments) == 1 and is_time(arguments[0])
    numbered = len(use.index) == 1 and use.index[0].kind == "number"
    numbered &= not (label(use.index) == "0" and _is_state(scope, meaning))
    if len(arguments) > 1 or numbered or (use.index and not is_time(use.index)):
        return None
    if called and any(atom.is_mark("-") for atom in arguments[0]) and not scope.glossary.model.discrete:
        called = arguments[0][0].is_letter("t") and scope.choose("grouping", "usual", "other") == "usual"
    node = scope.reading(use, meaning)
    date = arguments[0] if called else use.index
    return Found(call("at", node, scope.time(date) if date else NOW), use.above, called)


def _unknown(scope: Scope, atom: Atom, uses: Sequence[Use], group: Atom | None) -> Found:
    """A name or a call that stands for it, should it prove to be a time or be solved for."""
    if atom.is_letter("I") and atom.is_bare and scope.glossary.model.arrays:
        return Found(template(f"eye({len(scope.glossary.model.states)})"), ())
    if atom.is_letter("e") and atom.is_bare and not scope.in_dynamics and not (group and scope.takes_time(uses[0])):
        return Found(template("exp(1)"), ())
    if not uses:
        raise UnreadableError(f"{scope.source(atom)} is not a symbol that can be read")
    discrete = scope.glossary.model.discrete
    named = scope.is_label(atom) or (group is not None and len(atom.above) == 1 and not is_time(atom.above))
    fitting = [use for use in uses if bool(use.above) == (bool(atom.above) and not named)] or uses
    dated = (use for use in fitting if is_time(use.index) and not use.name.endswith(("_n", "_t")))
    indexed = [use for use in dated if any(part.is_letter(*TIMES, *scope.bound) for part in use.index)]
    use = indexed[0] if indexed and atom.text not in TIMES else fitting[0]
    called = scope.takes_time(use) or (len(use.arguments) == 1 and is_span(scope, use))
    raised = bool(discrete and use.above and use.above[0].kind != "number" and (use.index or use.above[0].text == "("))
    raised = raised and not use.above[0].is_mark("⊤") and not use.above[0].is_letter("T")
    given = [
        *(split(use.index, ",") if use.index else ()),
        *([use.above] if raised else []),
        *(use.arguments if called else ()),
    ]
    own = scope.variable(use.name).text
    node = applied(own, list(map(scope.expression, given)))
    latex = scope.source(atom, group if called else None)
    latex = re.sub(r"\^(\{[^{}]*\}|\\[a-zA-Z]+|.)", "", latex, count=1) if use.above and not raised else latex
    scope.trace.unknown.append(Unknown(use.name, latex, node))
    return Found(node, () if raised else use.above, called)
