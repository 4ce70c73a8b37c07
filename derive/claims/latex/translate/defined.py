"""A use of a function or an abbreviation that the text, or a notation file, defines."""

from collections.abc import Sequence

from ....language.syntax import Node
from ...trees import applied, call, calls, elapsed, names, substitute, unplaced
from ..source.atoms import split
from ..source.tokens import UnreadableError
from .meanings import NOW, Abbreviation, Definition, Meaning, Trace, where_line
from .scope import MAX_STEPS, TIMES, Found, Scope, Use

MAX_NESTING = 12
NEAR = 2_000
"""Characters. An equation in the prose that is further from a display may be no definition for it."""


def read_function(scope: Scope, use: Use, meaning: Meaning) -> Found | None:
    found = _arguments(scope, use, meaning.parameters, len(meaning.parameters) * bool(use.index and not use.group))
    if found is None:
        return None
    arguments, called = found
    node = substitute(scope.reading(use, meaning), dict(zip(meaning.parameters, arguments, strict=True)))
    return scope.with_primes(use, Found(node, use.above, called), arguments[-1:])


def read_defined(scope: Scope, use: Use) -> Found | None:
    """By the nearest definition that fits and can be read."""
    if use.name in scope.expanding:
        return None
    if len(scope.expanding) > MAX_NESTING:
        raise UnreadableError(f"its definitions are nested deeper than the limit of {MAX_NESTING}")
    readable = []
    definitions = scope.glossary.definitions_for(use.name, scope.formula)
    for definition in [d for d in definitions if len(d.bodies[-1]) > 1 or not _is_far_in_prose(scope, d)][:4]:
        trial = scope.within(trace=Trace())
        try:
            found = _by_definition(trial, use, definition)
        except UnreadableError:
            if scope.steps[0] > MAX_STEPS:
                raise
            found = None
        if found:
            readable.append((bool(trial.trace.missing), found, trial.trace, definition))
    if not readable:
        return None
    incomplete, found, trace, definition = min(readable, key=lambda entry: entry[0])
    if incomplete and use.name in scope.glossary.meanings:
        return None
    rivals = {entry[3].formula.id: entry for entry in readable if entry[0] == incomplete}
    if len(rivals) > 1:
        chosen = scope.choose(f"definition of {use.name}", *dict.fromkeys([definition.formula.id, *rivals]))
        _, found, trace, definition = rivals[chosen]
    scope.trace.absorb(trace)
    if _is_far_in_prose(scope, definition):
        scope.trace.guesses[use.name] = where_line(scope.source(use.atom), "...")
    return found


def _is_far_in_prose(scope: Scope, definition: Definition) -> bool:
    return not definition.formula.displayed and abs(definition.formula.span[0] - scope.formula.span[0]) > NEAR


def _own_argument(scope: Scope, parameter: str) -> Node:
    """Of a function that is written bare: x for x(r) is at the state."""
    meaning = scope.glossary.meanings.get(parameter) if parameter not in scope.bound else None
    return call("at", meaning.first, NOW) if meaning and meaning.kind == "process" else scope.variable(parameter)


def read_body(scope: Scope, definition: Definition) -> Node:
    """The last side of its chain that can be read."""
    inner = scope.within(
        formula=definition.formula,
        atoms=tuple(definition.chain.atoms),
        bound=frozenset(definition.parameters),
        indices={**scope.indices, **definition.factor},
        expanding=(*scope.expanding, definition.name),
    )
    attempts = []
    failure = UnreadableError(f"{definition.name} has no definition")
    for atoms in definition.bodies:
        trial = inner.within(trace=Trace(times={p for p in definition.parameters if p in TIMES}))
        try:
            attempts.append((trial.expression(atoms), trial.trace))
        except UnreadableError as error:
            failure = error
            continue
        if not trial.trace.missing:
            break
    if not attempts:
        raise failure
    node, trace = min(attempts, key=lambda attempt: len(attempt[1].missing))
    scope.trace.absorb(trace)
    scope.trace.doubts += [definition.chain.doubt] if definition.chain.doubt else []
    return call(definition.inverse, node) if definition.inverse else node


def _by_definition(scope: Scope, use: Use, definition: Definition) -> Found | None:
    if not definition.parameters and use.index:
        return None
    has_arguments = use.index or scope.takes_time(use) or is_span(scope, use)
    if definition.parameters and not has_arguments and use.name in scope.glossary.meanings:
        return None
    given = _arguments(scope, use, definition.parameters, definition.indices) if definition.parameters else ([], False)
    if given is None:
        return None
    arguments, called = given
    body = read_body(scope, definition)
    parameters = tuple(scope.variable(parameter).text for parameter in definition.parameters)
    if not parameters and scope.takes_time(use):
        if not names(*map(scope.expression, use.arguments)) <= names(body):
            return None
        called = True
    own = scope.variable(use.name).text
    abbreviation = Abbreviation(parameters, body, definition.formula)
    hidden = names(body, *(inner.body for inner in scope.trace.where.values())) - set(parameters)
    if hidden & {scope.variable(x).text for x in scope.bound} or calls(body, "given", "ito", "d") or scope.indices:
        written_out = unplaced(body) if definition.formula is not scope.formula else body
        node = substitute(written_out, dict(zip(parameters, arguments, strict=True)))
    else:
        scope.trace.where[own] = abbreviation
        node = applied(own, arguments)
    return scope.with_primes(use, Found(node, use.above, called), arguments)


def _arguments(scope: Scope, use: Use, parameters: Sequence[str], indices: int) -> tuple[list[Node], bool] | None:
    """The arguments of one of the text's functions, and whether they include the bracket."""
    scripts = split(use.index, ",") if use.index else []
    if len(scripts) == 1 and indices == len(use.index) > 1:
        scripts = [(atom,) for atom in use.index]
    called = use.group is not None and len(scripts) < len(parameters)
    given = [*scripts, *(use.arguments if called else ())]
    if not given:
        return [_own_argument(scope, parameter) for parameter in parameters], False
    if len(parameters) == 1 and len(given) == 2 and called and parameters[0] in ("tau", "s", "u", "x"):
        return [elapsed(*map(scope.time, given))], True
    if len(given) != len(parameters) or (scripts and not indices and len(parameters) > 1):
        return None
    for parameter, atoms in zip(parameters, given, strict=True):  # f(t, r) says nothing of f(t, T)
        is_date = len(atoms) == 1 and atoms[0].is_letter(*TIMES)
        if is_date and calls(_own_argument(scope, parameter), "at") and use.name in scope.glossary.quantities:
            return None
    timed = [parameter[0] in TIMES or parameter in TIMES for parameter in parameters]
    readers = (scope.time if is_time else scope.expression for is_time in timed)
    return [read(atoms) for read, atoms in zip(readers, given, strict=True)], called


def is_span(scope: Scope, use: Use) -> bool:
    """Whether an unknown symbol's bracket is an argument such as T - t or n + 1."""
    inside = use.group.parts[0] if use.group else ()
    others = [atom for atom in inside if not atom.is_mark("+", "-") and atom.kind != "number"]
    times = bool(others) and all(atom.is_letter(*TIMES) for atom in others)
    is_a_function = len(use.atom.text) == 1 or use.name in scope.glossary.definitions
    return times and is_a_function and not use.index and use.atom.text not in TIMES and not scope.in_dynamics
