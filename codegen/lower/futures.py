"""The futures price of a zero: the risk-neutral mean of its price at expiry."""

from collections.abc import Sequence

import sympy as sp

from ...derive.algebra.monomials import by_monomial
from .. import ir
from ..ir import Assign, Name
from .bonds import constant_loadings, priced_by_curve
from .draft import Body, Draft, dot, variables
from .moments import IN_ORDER


def lower_futures(draft: Draft, *, by_gain: bool) -> None:
    """With `by_gain` the model may be fitted to a curve, and the function `gain` is in closed form."""
    arguments, states, body = draft.times("expiry", "maturity", "t"), draft.spec.states, Body()
    expiry, maturity, t = (argument.symbol for argument in arguments)
    body.require(expiry <= maturity, IN_ORDER)
    if by_gain and draft.derivation.gaussian and (convexity := _lower_convexity(draft)) is not None:
        tenor = maturity - expiry
        constant = sp.Eq(ir.KNOTTED, 0) if draft.knotted else sp.true
        exponent = ir.curve_exponent(expiry, tenor) + ir.call(convexity, expiry, tenor)
        body.shortcut(sp.And(priced_by_curve(draft, t), constant), sp.exp(-exponent))
    A, *B = body.unpack(draft.rows(), ir.call(Name("fitted_coefficients"), maturity - expiry, t + expiry))
    rows = body.unpack(draft.rows("_mean"), draft.from_date("neutral_transform", expiry, t, *B))
    result = sp.exp(-A - dot(rows, (1, *draft.derivation.basis)))
    draft.define("futures", "The risk-neutral mean of a zero's price at expiry.", [*arguments, *states], result, body)


def _lower_convexity(draft: Draft) -> Name | None:
    """The log of the forward price over the futures price: the means of exp(-B·state) under two measures.

    A normal state has the same variance under both, and here those terms cancel exactly, however large they are.
    """
    arguments, body = draft.times("expiry", "tenor"), Body()
    expiry, tenor = (argument.symbol for argument in arguments)
    start = variables("u", draft.labels)
    futures, forward = (_inlined(draft, name, (expiry, *start)) for name in ("neutral_transform", "gain"))
    if futures is None or forward is None or futures[1:] != forward[1:]:
        return None
    terms = by_monomial(futures[0] - forward[0], start)
    if terms.keys() - set(start):
        return None
    B = constant_loadings(draft, body, tenor)
    result = dot((terms.get(u, sp.S.Zero) for u in start), B)
    about = "The log of a zero's forward price over its futures price."
    return draft.define("convexity", about, arguments, result, body)


def _inlined(draft: Draft, name: str, arguments: Sequence[sp.Expr]) -> tuple[sp.Expr, ...] | None:
    """A function's results in terms of these arguments alone; None unless it is one formula after another."""
    function = draft.functions[name]
    known = dict(zip((argument.symbol for argument in function.arguments), arguments, strict=True))
    for step in function.steps:
        if not (isinstance(step, Assign) and step.target.is_Symbol):
            return None
        known[step.target] = step.value.xreplace(known)
    if not isinstance(function.result, tuple):
        return None
    return tuple(result.xreplace(known) for result in ir.leaves(function.result))
