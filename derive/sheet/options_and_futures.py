"""The topics of a fact sheet that price options and futures on a zero."""

from collections.abc import Iterator

import sympy as sp

from ..algebra.factoring import size
from ..printing.paper_order import quantity
from ..quantities.results import Quantities
from .draft import MAX_SIZE, Draft
from .layout import Formula
from .moments import (
    has_covariances,
    has_moments,
    moments_after,
    quadratic_form,
    referring_or_written_out,
    solved_moments,
)
from .prices import Entries, brief, shown_loadings
from .words import under, with_named_variables


def options(model: Quantities, draft: Draft) -> Entries:
    spec, tau, s = model.spec, draft.tau, draft.horizon
    if not spec.affine:
        return
    left = draft.of("option_variance", s, s + tau)
    about = f"Variance of a zero's log price at the expiry {s}"
    if not spec.states:
        yield draft.result(about, left, with_named_variables(draft, model.option_variance(s, s + tau)))
    elif has_covariances(model) and has_moments(model):
        words = moments_after(model, draft, s)
        values = solved_moments(model, draft)
        right = referring_or_written_out(draft, quadratic_form(shown_loadings(model, draft, tau), words[1]), values)
        yield draft.result(about, left, right)
    if model.gaussian:
        yield gaussian_call(draft)


def gaussian_call(draft: Draft) -> Formula:
    tau, s = draft.tau, draft.horizon
    strike = draft.variable("K", "X", "strike")
    left = draft.of("option_variance", s, s + tau)
    bond = draft.of("discount", s + tau)
    cash = strike * draft.of("discount", s)
    v = draft.define(sp.sqrt(quantity(under("risk-neutral", left))), "v", "nu", "w")
    d = draft.define(sp.log(bond / cash) / v + v / 2, "d", "d1")
    call = bond * draft.normal_cdf(d) - cash * draft.normal_cdf(d - v)
    return draft.result("A call on that zero", draft.of("zero_option", s, s + tau, strike), call)


def futures(model: Quantities, draft: Draft) -> Iterator[Formula]:
    spec, tau, s = model.spec, draft.tau, draft.horizon
    if not model.gaussian:
        return
    about = "Its futures price"
    forward = draft.of("discount", s + tau) / draft.of("discount", s)
    if not spec.states:
        totals = sp.expand_log(sp.log(model.futures(s, s + tau)), force=True).args
        gap = with_named_variables(draft, sp.Add(*(term for term in totals if term.has(sp.Sum, sp.Integral))))
    else:
        bare = Quantities(model.derivation)
        mean, covariance = model.law("risk-neutral").moments(s)
        exact = -bare.A(tau) - mean.dot(bare.B(tau)) + quadratic_form(bare.B(tau), covariance) / 2
        # The state cancels between the futures and the forward price.
        gap = (exact + bare.A(s + tau) - bare.A(s)).xreplace(dict.fromkeys(spec.states, sp.S.Zero))
        forms = draft.forms(gap, bare) if brief(draft, bare.A(tau)) else []
        if not forms or size(gap := draft.best(forms[-1])) > MAX_SIZE / 3:
            yield gaussian_futures(draft)
            return
    yield draft.result(about, draft.of("futures", s, s + tau), forward * sp.exp(gap))


def gaussian_futures(draft: Draft) -> Formula:
    """From the moments of the zero's log price, for where they have no short closed form."""
    tau, s = draft.tau, draft.horizon
    centre = quantity(under("risk-neutral", f"mean(later(log(discount({tau})), {s}))"))
    variance = quantity(under("risk-neutral", draft.of("option_variance", s, s + tau)))
    return draft.result("Its futures price", draft.of("futures", s, s + tau), sp.exp(centre + variance / 2))
