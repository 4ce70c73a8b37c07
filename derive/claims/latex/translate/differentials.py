"""An equation between differentials, or with stochastic integrals, as one equation for dt and one for each shock."""

from collections.abc import Callable, Mapping

from ....language.spec import DT
from ....language.syntax import Node
from ...trees import (
    ONE,
    ZERO,
    call,
    calls,
    expression,
    factors,
    from_expression,
    is_call,
    name,
    names,
    negative,
    product,
    rewrite,
    same,
    substitute,
    template,
    tidied,
    total,
    written,
)
from ..source.tokens import UnreadableError
from .meanings import NOW, Model

_RANDOM = ("discount", "spot", "forward")

Form = dict[str, Node]
"""Coefficients, by the name of what they multiply. That of the rest is ""."""


def linear(node: Node, leaf: Callable[[Node], Form | None]) -> Form:
    """`leaf` gives the form of a differential, and None for anything else."""
    if (form := leaf(node)) is not None:
        return form
    if all(leaf(part) is None for part in node.walk()):
        return {"": node}
    forms = [linear(child, leaf) for child in node.children if node.kind in ("sum", "negative", "product")]
    if node.kind == "negative":
        return {key: negative(value) for key, value in forms[0].items()}
    if node.kind == "sum":
        keys = dict.fromkeys(key for form in forms for key in form)
        return {key: total(form[key] for form in forms if key in form) for key in keys}
    places = [index for index, form in enumerate(forms) if set(form) != {""}]
    if len(places) != 1:
        raise UnreadableError("it is not linear in its differentials")
    before, after = node.children[: places[0]], node.children[places[0] + 1 :]
    return {key: product([*before, *[value][same(value, ONE) :], *after]) for key, value in forms[places[0]].items()}


def is_differential(node: Node) -> bool:
    return "dt" in names(node) or bool(calls(node, "d", "dW") and not calls(node, "ito"))


def under(node: Node, measure: Node) -> Node:
    if measure.text in ("real_world", "unstated"):
        return node
    return call("risk_neutral", node) if measure.text == "risk_neutral" else call("forward_measure", node, measure)


def _in_states(node: Node, model: Model) -> Node:
    return rewrite(node, lambda x: template("at(x, now)", x=x) if x.kind == "name" and x.text in model.states else None)


def _from_spec(subject: Node, model: Model) -> Form | None:
    """The kernel's differential, or a state's in a model with jumps, as the spec writes it."""
    spec = model.spec
    text = subject.children[0].text if is_call(subject, "at") else ""
    text = model.rate_state if text == "short_rate" else text
    if text != "m" and model.shocks == model.brownians:
        return None
    if text != "m" and text not in model.states:
        raise UnreadableError("in a model with jumps, only the differentials of the states and the kernel are read")
    change = spec.written_out(spec.kernel if text == "m" else spec.motion[model.states.index(text)])
    return {x.name: _in_states(from_expression(change.diff(x)), model) for x in (DT, *spec.shock_symbols)}


def _covariations(node: Node) -> Node:
    """With each product of two differentials as a multiple of dt."""

    def paired(part: Node) -> Node | None:
        pair = [*part.children[:1]] * 2 if part.kind == "power" and written(part.children[1]) == "2" else part.children
        if part.kind not in ("power", "product") or len(pair) != 2 or not all(is_call(x, "d", "dW") for x in pair):
            return None
        return product([call("covariation", *(call(f"of_{x.text}", *x.children) for x in pair)), name("dt")])

    return rewrite(node, paired)


def _resolved(node: Node, model: Model) -> Node:
    def covariation(part: Node) -> Node | None:
        if not is_call(part, "covariation"):
            return None
        first, second = (x.children[0] for x in part.children)
        if all(x.text == "of_d" for x in part.children):
            return call("instantaneous_covariance", first, second)
        if any(x.text == "of_d" for x in part.children):
            raise UnreadableError("a product of a differential and a Brownian increment is not read")
        return from_expression(model.spec.correlation[model.shocks.index(first.text), model.shocks.index(second.text)])

    return rewrite(node, covariation)


def coefficients(left: Node, right: Node, model: Model, unstated: str) -> Mapping[str, tuple[Node, Node]]:
    """The two sides' coefficients of dt and of each shock. `unstated` is the measure of a plain dW."""
    left, right = (_resolved(_covariations(side), model) for side in (left, right))
    stated = (node.children[1] for side in (left, right) for node in calls(side, "dW"))
    measures = {written(m): m for m in (name(unstated) if x.text == "unstated" else x for x in stated)}
    measure = name("real_world") if len(measures) > 1 else next(iter(measures.values()), name(unstated))

    def leaf(node: Node) -> Form | None:
        if same(node, name("dt")):
            return {"dt": ONE}
        if is_call(node, "dW"):
            shock, own, _ = node.children
            own = name(unstated) if own.text == "unstated" else own
            if same(own, measure):
                return {shock.text: ONE}
            gain = _in_states(from_expression(model.spec.written_out(model.premium(shock.text))), model)
            if own.text != "risk_neutral":
                gain = template("gain - volatility(log(at(discount(T - t), t)), dW)", gain=gain, T=own, dW=shock)
            return {shock.text: ONE, "dt": gain}
        if not is_call(node, "d"):
            return None
        (subject,) = node.children
        several = len(model.shocks) > 1
        loadings = {shock: call("volatility", subject, *[name(shock)] * several) for shock in model.shocks}
        return _from_spec(subject, model) or {"dt": under(call("drift", subject), measure), **loadings}

    ours, theirs = (linear(side, leaf) for side in (left, right))
    if not all(same(form.get("", ZERO), ZERO) for form in (ours, theirs)):
        raise UnreadableError("a term has no differential")

    def without_kernel(node: Node) -> Node:
        return rewrite(node, lambda x: ONE if is_call(x, "at") and x.children[0].text == "m" else None)

    keys = [key for key in {**ours, **theirs} if key]
    return {key: (without_kernel(ours.get(key, ZERO)), without_kernel(theirs.get(key, ZERO))) for key in keys}


def _logarithm(factor: Node) -> Node:
    if factor.kind == "reciprocal":
        return negative(call("log", factor.children[0]))
    return factor.children[0] if is_call(factor, "exp") else call("log", factor)


def _is_known_at(start: Node, node: Node) -> bool:
    """Whether it takes the state, a price or a rate at no later date."""
    dated = (part.children for part in calls(node, "at"))
    dates = (date for subject, date in dated if subject.kind == "name" or subject.text in _RANDOM)
    return all(same(date, start) or same(date, ZERO) or same(date, NOW) for date in dates)


def _differentiated(left: Node, right: Node, stochastic: Node) -> tuple[Node, Node]:
    """X(t) = X(0) + integrals up to t, as dX = their integrands."""
    _, variable, low, high = stochastic.children
    failure = UnreadableError("a stochastic integral is read beside what is known at its start, or in X(t) - X(0)")
    subject = left.children[0] if left.kind == "sum" else left
    if high.kind != "name" or not is_call(subject, "at"):
        raise failure

    def leaf(node: Node) -> Form | None:
        if not is_call(node, "integral", "ito") or not all(map(same, node.children[2:], (low, high))):
            return None
        body = substitute(node.children[0], {node.children[1].text: variable})
        return {"change": body if node.text == "ito" else product([body, name("dt")])}

    form = linear(right, leaf)
    start = rewrite(substitute(subject, {high.text: low}), lambda node: tidied(node) if node.kind == "sum" else None)
    rest = expression(total([left, negative(subject), start, negative(form.get("", ZERO))]))
    change = form.get("change", ZERO)
    outside = (date for node in calls(change, "at") for date in node.children[1:] if variable.text not in names(date))
    if rest != 0 or high.text in names(change) or any(names(date) for date in outside):
        raise failure
    return call("d", substitute(subject, {high.text: variable})), change


def representation(
    left: Node, right: Node, model: Model, unstated: str, spelt_out: Callable[[Node], Node]
) -> Mapping[str, tuple[Node, Node]]:
    """X = mean + the integral of g dW holds if that is its mean, and g is the volatility of its conditional mean."""
    if any(is_call(factor, "exp") and calls(factor, "ito") for factor in factors(right)):
        left = call("log", left)
        right = total(map(_logarithm, factors(right)))
    integrals = calls(right, "ito") or calls(left, "ito")
    _, variable, low, high = integrals[0].children
    alike = all(list(map(written, x.children[1:])) == list(map(written, integrals[0].children[1:])) for x in integrals)
    ends = [x.children[1] for x in calls(left, "at")] + [x.children[3] for x in calls(left, "integral")]
    if calls(left, "ito") or not alike or not any(same(end, high) for end in ends) or model.shocks != model.brownians:
        raise UnreadableError("a stochastic integral is read where it gives the state, a price or a rate at its end")
    measure = calls(right, "dW")[0].children[1]
    measure = name(unstated) if measure.text == "unstated" else measure

    def leaf(node: Node) -> Form | None:
        if is_call(node, "dW"):
            return {node.children[0].text: ONE}
        return linear(node.children[0], leaf) if is_call(node, "ito") else None

    def still_to_come(node: Node) -> Node | None:
        if is_call(node, "integral") and same(node.children[2], low):
            body, own, _, end = node.children
            apart = name(f"{own.text}1") if same(own, variable) else own
            return call("integral", substitute(body, {own.text: apart}), apart, variable, end)
        return ONE if is_call(node, "at") and same(node.children[1], low) else None

    form = linear(right, leaf)
    if not _is_known_at(low, spelt_out(form.get("", ZERO))):
        return coefficients(*_differentiated(left, right, integrals[0]), model, unstated)
    found = {"mean": (call("given", under(call("mean", left), measure), low), form.get("", ZERO))}
    expected = call("given", under(call("mean", rewrite(left, still_to_come)), measure), variable)
    for shock in model.shocks:
        loading = call("volatility", expected, *[name(shock)] * (len(model.shocks) > 1))
        found[shock] = loading, form.get(shock, ZERO)
    return found
