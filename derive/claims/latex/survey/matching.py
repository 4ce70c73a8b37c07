r"""A text's own statement of the model, matched with the spec's to learn what its parameters are.

From dr = (b - a r) dt + \sigma dW it follows that a is kappa and b is kappa*theta. From \theta(t) in place of b it
follows that the model is fitted to a curve.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import sympy as sp

from ....algebra.monomials import by_monomial
from ....language.source import FormulaError
from ....language.spec import DATE, DT, TAU
from ....language.syntax import Node
from ...trees import (
    ONE,
    ZERO,
    call,
    calls,
    elapsed,
    expression,
    from_expression,
    is_call,
    name,
    names,
    product,
    rewrite,
    template,
    total,
    written,
)
from ..source import prose
from ..source.tokens import UnreadableError
from ..translate.differentials import linear
from ..translate.glossary import Glossary, spelling
from ..translate.meanings import Meaning, Model, Trace, Unknown
from ..translate.operators import factors_in
from ..translate.translation import Translator
from .model_equations import Law

_SHIFT, _SLOPE = sp.Symbol("shift(t)", real=True), sp.Symbol("substitute(derivative(shift(v), v), v, t)", real=True)

_NEXT_SHIFT = sp.Symbol("shift(t + 1)", real=True)


@dataclass
class Match:
    glossary: Glossary
    complete: bool
    """Whether the equations are the model's once their symbols have these meanings."""
    general: bool = False
    """Whether they hold unknown functions of the state, and so state no particular model."""
    neutral: bool = False
    """Whether they are all under the risk-neutral measure."""
    two_measures: bool = False
    redefined: set[str] = field(default_factory=set)
    is_suspect: bool = False


@dataclass(frozen=True)
class _Sketch:
    law: Law
    sides: tuple[Node, Node]
    neutral: bool


def _sketch(law: Law, glossary: Glossary, factor: Mapping[str, str], trace: Trace) -> _Sketch:
    scope = Translator(glossary, law.formula, tuple(law.chain.atoms), trace=trace, indices=factor, in_dynamics=True)
    left, right = map(scope.expression, law.chain.sides[:2])
    measures = {node.children[1].text for node in calls(right, "dW")}
    if measures - {"unstated", "real_world", "risk_neutral"} or len(measures) > 1:
        raise UnreadableError("it is under a forward measure")
    neutral = "risk_neutral" in measures or ("real_world" not in measures and prose.is_risk_neutral(law.formula))
    return _Sketch(law, (left, right), neutral and law.kind in ("state", "volatility"))


def _gap(sketch: _Sketch, model: Model, glossary: Glossary, shifted: bool, neutral: bool) -> sp.Expr:
    """The left side less the right, in today's state, dt and the shocks."""
    spec = model.spec
    shocks = dict(zip(model.shocks, spec.shock_symbols, strict=True))
    motion = {x: spec.written_out(move) for x, move in zip(spec.states, spec.motion, strict=True)}
    if neutral and not model.discrete:
        change = {shocks[dw]: shocks[dw] - spec.written_out(model.premium(dw)) * DT for dw in model.brownians}
        motion = {x: move.xreplace(change) for x, move in motion.items()}
    symbols = {**spec.names, **shocks, "dt": DT, "short_rate": model.short_rate + _SHIFT * int(shifted)}
    symbols["m"] = sp.exp(spec.kernel - _SHIFT * int(shifted)) if model.discrete else sp.Symbol("m", positive=True)
    last = calls(sketch.sides[0], "at")[0].children[1]

    def named(value: sp.Expr) -> Node:
        symbols[key := f"part{len(symbols)}"] = value
        return name(key)

    def resolved(node: Node) -> Node | None:
        if is_call(node, "dW"):
            return name(glossary.shocks.get(node.children[2].text, node.children[0].text))
        if is_call(node, "d"):
            value = expression(node.children[0], symbols)
            if value == symbols["m"]:
                return named(value * spec.kernel)
            if any(value.diff(x, 2) != 0 for x in spec.states):
                raise UnreadableError("it moves a function of the state")
            return named(sum(value.diff(x) * move for x, move in motion.items()) + value.diff(_SHIFT) * _SLOPE * DT)
        if not is_call(node, "at"):
            return None
        subject, date = node.children
        if subject.kind != "name":
            raise UnreadableError("it holds a price")
        lag = written(elapsed(date, last)) if model.discrete and sketch.law.kind != "rate" else "1"
        is_state = subject.text not in shocks and subject.text != "m"
        if lag not in ("0", "1") or (lag == "1" and not is_state and model.discrete):
            raise UnreadableError("it spans several periods")
        if lag == "0" and is_state:
            return named(symbols[subject.text].xreplace({**motion, _SHIFT: _NEXT_SHIFT}))
        return subject

    left, right = (expression(rewrite(side, resolved), symbols) for side in sketch.sides)
    if sketch.law.kind == "kernel" and model.discrete and left == symbols["m"]:
        left, right = sp.log(left), sp.log(right)
    return sp.expand_log(left - right, force=True).xreplace({sp.Symbol("m", positive=True): sp.S.One})


def _volatility_gap(sketch: _Sketch, model: Model) -> sp.Expr:
    """The first terms of the series, in the time to maturity, of the text's volatility less the spec's."""
    left, right = sketch.sides
    (rate,) = calls(left, "at")
    (term, *shock), date = rate.children[0].children, rate.children[1]
    if calls(left, "d"):
        form = linear(right, lambda x: {x.text: ONE} if is_call(x, "dW") or written(x) == "dt" else None)
        right = form.get("dW", ZERO)
    ends = names(term) - names(date)
    if len(ends) != 1 or calls(right, "at") or len(model.shocks) > 1 + len(shock) * len(model.shocks):
        raise UnreadableError("it gives no volatility by the time to maturity")
    ours = (model.spec.volatilities or ())[model.shocks.index(shock[0].text) if shock else 0]
    start = expression(date, {written(date): DATE})
    maturity = TAU + start if term.kind == "sum" else TAU
    gap = expression(right, {**model.spec.names, written(date): DATE, ends.pop(): maturity}) - ours
    return sp.Add(*(gap.diff(TAU, order).subs(TAU, 0) * DT**order for order in range(3)))


def _name_the_shocks(sketches: Sequence[_Sketch], glossary: Glossary) -> None:
    """A state that one Brownian motion drives, in the text and in the spec, gives that its label."""
    model = glossary.model
    for sketch in sketches:
        tags = {node.children[2].text for node in calls(sketch.sides[1], "dW")}
        state = calls(sketch.sides[0], "at")[0].children[0].text.replace("short_rate", model.rate_state)
        if sketch.law.kind == "state" and state in model.states and len(tags) == 1:
            move = model.spec.motion[model.states.index(state)]
            driving = [shock.name for shock in model.spec.shock_symbols if move.has(shock)]
            if len(driving) == 1 and len(model.brownians) > 1:
                glossary.shocks[tags.pop()] = driving[0]


def _solved(
    equations: Sequence[sp.Expr], unknowns: Collection[sp.Symbol], usual: dict[sp.Expr, sp.Expr]
) -> dict[sp.Expr, sp.Expr]:
    """Each from an equation that is linear in it and holds no other. Failing that, one has its `usual` meaning."""
    found: dict[sp.Expr, sp.Expr] = {}
    while waiting := [x for x in unknowns if x not in found]:
        rest = (sp.numer(sp.together(equation.xreplace(found))).expand() for equation in equations)
        lone = [(equation, held[0]) for equation in rest if len(held := [x for x in waiting if equation.has(x)]) == 1]
        linear = [(gap, x) for gap, x in lone if not gap.diff(x).has(x) and gap.xreplace({x: 0}) != 0]
        if linear:
            equation, x = linear[0]
            found[x] = sp.factor(-equation.xreplace({x: sp.S.Zero}) / equation.diff(x))
        elif (x := next((x for x in waiting if x in usual), None)) is not None:
            found[x] = usual[x]
        else:
            break
    return found


def _special_case(residuals: Sequence[sp.Expr], model: Model) -> dict[sp.Expr, sp.Expr] | None:
    """The parameters that must be 0 for the residuals to vanish, trying the prices of risk and levels first."""
    zeros: dict[sp.Expr, sp.Expr] = {}
    for residual in residuals:
        rest = residual.xreplace(zeros)
        numerator = sp.numer(sp.together(rest))
        able = [x for x in model.spec.symbols if rest != 0 and sp.expand(numerator.xreplace({x: 0})) == 0]
        if rest != 0 and not able:
            return None
        uses = sp.Tuple(*(sp.expand(move) for move in (*model.spec.motion, model.spec.kernel)))
        if able:
            zeros[min(able, key=lambda x: (x.name not in model.prices_of_risk, uses.count(x)))] = sp.S.Zero
    return zeros


def match(laws: Sequence[Law], base: Glossary) -> Match:
    """Raises `UnreadableError` for what is no law."""
    model = base.model.sketch or base.model
    glossary = base.copy()
    trace = Trace()
    blind = base.copy()
    blind.definitions, blind.processes = {}, {}
    kept = ("f", "sigma") if model.of_forwards else ()
    blind.quantities = {key: meaning for key, meaning in base.quantities.items() if key.startswith(kept)}
    moving = {key for key, meaning in base.meanings.items() if meaning.kind == "process" or calls(meaning.first, "at")}
    blind.meanings = {key: meaning for key, meaning in base.meanings.items() if key in moving or key in base.notated}
    try:
        each = ((law, factors_in(Translator(base, law.formula, ()), law.chain.sides[0])) for law in laws)
        sketches = [_sketch(law, blind, factor, trace) for law, factors in each for factor in factors]
        if not all(calls(sketch.sides[0], "at") for sketch in sketches):
            raise UnreadableError("it moves nothing of the model")
        unknown = {written(u.node): u for u in trace.missing}
        functions = [u for u in unknown.values() if u.node.children]
        if len(functions) > 2 or any([written(x) for x in u.node.children] != ["t"] for u in functions):
            return Match(glossary, complete=False, general=True)
        _name_the_shocks(sketches, glossary)
        measures = {sketch.neutral for sketch in sketches if sketch.law.kind in ("state", "volatility")}
        mentions_risk = any(u.name in map(spelling, model.prices_of_risk) for u in unknown.values())
        changed = len(measures) > 1 or (measures == {True} and mentions_risk)
        shifted = bool(functions) or model.of_forwards
        gaps = [
            _volatility_gap(sketch, model)
            if sketch.law.kind == "volatility"
            else _gap(sketch, model, glossary, shifted, changed and sketch.neutral)
            for sketch in sketches
        ]
    except (FormulaError, KeyError) as error:
        raise UnreadableError(str(error)) from None
    variables = [*model.spec.states, DT, *model.spec.shock_symbols]
    symbols = {sp.Symbol(key, real=True): u for key, u in unknown.items()}
    ours = {spelling(key): value for key, value in model.spec.names.items()}
    usual = {x: ours[u.name] for x, u in symbols.items() if u.name in ours and not u.node.children}

    def equations(values: dict[sp.Expr, sp.Expr]) -> list[sp.Expr]:
        parts = (part for gap in gaps for part in by_monomial(sp.expand(gap.xreplace(values)), variables).values())
        return [part for part in map(sp.cancel, parts) if part != 0]

    found = usual if not equations(usual) else _solved(equations({}), symbols, usual)
    timeless = all(not value.has(_SHIFT, _SLOPE, _NEXT_SHIFT) or symbols[x].node.children for x, value in found.items())
    special = _special_case(equations(found), model) if len(found) == len(symbols) and timeless else None
    risky = set(model.prices_of_risk)
    is_restated = len({(law.kind, law.subject) for law in laws}) < len(laws)
    if special and is_restated and not {x.name for x in special} <= risky:
        special = None
    if special and any(sp.expand(value.xreplace(special)) == 0 for value in found.values()):
        special = None
    if any(not found.get(x, _SHIFT).has(_SHIFT, _SLOPE, _NEXT_SHIFT) for x, u in symbols.items() if u.node.children):
        return Match(glossary, complete=False, general=len(functions) > 1)
    result = Match(glossary, special is not None, neutral=measures == {True} and not changed, two_measures=changed)
    for x, value in found.items():
        _learn(symbols[x], value.xreplace(special or {}), usual.get(x), result, laws[0].formula.place)
    if special is not None:
        glossary.special = {x.name: "0" for x in special}
        glossary.fitted |= bool(functions)
        glossary.stated = True
    return result


def _as_claimed(meaning: sp.Expr, model: Model) -> Node:
    """What was solved for in numbers, in matrices: an inverse comes first, and a vector last."""
    shapes = {x: model.arrays[x.name].shape for x in meaning.free_symbols if x.name in model.arrays}
    if not shapes:
        return from_expression(meaning)
    if meaning.is_Add:
        size = next(iter(shapes.values()))[0]
        terms = (template(f"{x}*eye({size})") if x.is_number else _as_claimed(x, model) for x in meaning.args)
        return total(terms)
    if meaning.is_Pow and meaning.exp == -1:
        return call("inv", _as_claimed(meaning.base, model))
    if not meaning.is_Mul:
        return from_expression(meaning)
    ordered = sorted(meaning.args, key=lambda x: (not x.is_number, not x.is_Pow, len(shapes.get(x, ())) == 1))
    return product(_as_claimed(factor, model) for factor in ordered)


def _learn(unknown: Unknown, value: sp.Expr, usual: sp.Expr | None, result: Match, source: str) -> None:
    glossary = result.glossary
    if value.has(_SHIFT, _SLOPE, _NEXT_SHIFT) and not (unknown.node.children and result.complete):
        return
    if unknown.node.children:
        glossary.give(unknown.name, Meaning("function", {"": from_expression(sp.expand(value))}, parameters=("t",)))
        glossary.notes[unknown.name] = f"{unknown.latex} is what fits the model to a curve."
        return
    if usual is not None and (sp.expand(value - usual) == 0 or not result.complete):
        spec = glossary.model.spec
        spec_name = next(key for key in (*spec.names, *spec.arrays) if spelling(key) == unknown.name)
        glossary.give(unknown.name, Meaning("value", {"": name(spec_name)}))
        return
    readings = {
        "text": _as_claimed(value, glossary.model),
        **({"model": from_expression(usual)} if usual is not None else {}),
    }
    glossary.give(unknown.name, Meaning("value", readings, "names"))
    glossary.notes[unknown.name] = f"{unknown.latex} is {written(readings['text'])}, by the dynamics at {source}."
    if usual is not None:
        result.redefined.add(unknown.name)
        result.is_suspect |= _is_unnatural(value, glossary.model.sketch or glossary.model)


def _is_unnatural(meaning: sp.Expr, model: Model) -> bool:
    """No convention makes kappa -kappa, or sigma sigma/2. A price of risk, or a shock's loading, may have any sign."""
    if any(x.name in model.prices_of_risk for x in meaning.free_symbols):
        return False
    factor, rest = meaning.as_coeff_Mul()
    at_rest = sp.Tuple(*model.spec.motion).xreplace(dict.fromkeys(model.spec.shock_symbols, sp.S.Zero))
    turned = factor < 0 and not rest.has(sp.Add) and at_rest.has(*rest.free_symbols)
    return bool(turned or abs(factor) != 1 or sp.denom(rest) != 1)
