"""The topics of a fact sheet that describe risk: dynamics, premia and volatilities."""

from collections.abc import Sequence

import sympy as sp

from ..affine.derivation import MEASURES
from ..affine.expectation import jump_in, mean_at_jump
from ..algebra.monomials import affine_parts, by_monomial
from ..language.laws import Brownian, Jumps, Normal
from ..quantities import lamperti
from ..quantities.ito import state_drift
from ..quantities.results import Quantities
from .draft import Draft
from .prices import Entries, basis_is_state, has_loadings, loadings, shown_loadings, slopes
from .words import moment_symbols, paired, under, with_named_variables


def dynamics(model: Quantities, draft: Draft) -> Entries:
    spec, derivation = model.spec, model.derivation
    levels = spec.states[: len(spec.states) - len(spec.chains)]
    for measure in MEASURES[::-1] if levels else ():
        if spec.discrete:
            step = derivation.step_moments(measure)
            words = moment_symbols(draft, [f"{x}[t+1]" for x in levels])
            W = derivation.state_weights[: len(levels), :]
            values = paired(words, (W * step.mean, W * step.covariance * W.T))
            about = f"Over one period, under the {measure} measure"
        else:
            values = {draft.of("drift", x): state_drift(derivation, x, measure) for x in levels}
            if spec.affine and spec.kinds & {"Lévy drivers", "marks"}:
                values = dict(zip(values, derivation.step_moments(measure).mean, strict=False))
            about = f"{measure.capitalize()} drift{', jumps included' * derivation.has_jumps}"
        for left, value in values.items():
            if value != 0 or not left.name.startswith("covariance"):
                yield draft.result(about, under(measure, left), draft.best(value))
    for shock in spec.shocks:
        if isinstance(shock.law, Jumps) and spec.kernel.has(shock.symbol):
            weight = mean_at_jump(1 + jump_in(spec.kernel, shock, spec), shock, spec, [])
            left = f"risk_neutral(intensity({shock.symbol}))"
            right = draft.best(weight) * shock.law.intensity
            yield draft.result("Risk-neutral intensity", left, right, claim=False)
    normal = all(isinstance(shock.law, Normal) for shock in spec.shocks)
    if spec.discrete and has_loadings(model) and basis_is_state(model) and not normal:
        wishes = [["u", "w"]] if len(spec.states) == 1 else [[f"u_{x}"] for x in spec.states]
        weights = [draft.variable(*names) for names in wishes]
        at = {b: -u for b, u in zip(derivation.B, weights, strict=True)}
        power = " + ".join(f"{u}*{x}[t+1]" for u, x in zip(weights, spec.states, strict=True))
        right = draft.best((derivation.short_rate - derivation.in_state(derivation.increments)).xreplace(at))
        provisos = [proviso.xreplace(at) for proviso in derivation.provisos]
        about = "The whole risk-neutral law of the next state"
        yield draft.result(about, f"log(risk_neutral(mean(exp({power}))))", right, provided=provisos)


def risk_premium(model: Quantities, draft: Draft) -> Entries:
    if model.spec.affine:
        premium = model.risk_premium(draft.tau)
        about = f"A zero's {'log expected return' if model.spec.discrete else 'expected return'} less the short rate"
        if model.spec.states:
            aged = draft.tau - int(model.spec.discrete)
            shown = zip(loadings(model, draft, aged).values(), shown_loadings(model, draft, aged), strict=True)
            if model.spec.chains:
                premium = model.derivation.by_regime(premium)
            right = draft.best(premium).xreplace(dict(shown))
        else:
            right = with_named_variables(draft, sp.factor_terms(premium))
        yield draft.result(about, draft.of("risk_premium", draft.tau), right)


def volatilities(model: Quantities, draft: Draft) -> Entries:
    spec, tau, s = model.spec, draft.tau, draft.horizon
    lag = int(model.spec.discrete)
    if not spec.affine:
        return
    switches = {shock for chain in spec.chains for shock in chain.shocks}
    if model.derivation.has_jumps and not all(isinstance(s.law, Brownian) or s.symbol in switches for s in spec.shocks):
        yield "The loading on a jump is the response to a small one, per unit of its size."
    if spec.states:
        matrix = model.derivation.basis_loadings.applyfunc(draft.best)

        def loaded(weights: Sequence[sp.Expr]) -> sp.Matrix:
            return (sp.Matrix([weights]) * matrix).applyfunc(lambda value: draft.best(value, keep=True))

        near, far = (sp.Matrix(shown_loadings(model, draft, time - lag)) for time in (s, s + tau))
        forward = loaded(slopes(model, draft, tau - lag)) if spec.volatilities is None else spec.volatilities
        bond = -loaded(shown_loadings(model, draft, tau - lag))
        spot = loaded(shown_loadings(model, draft, tau)) / tau
        table = [forward, bond, spot, loaded(list(near - far))]
    else:
        vectors = [model.forward_volatility(tau), model.bond_volatility(tau), model.spot_volatility(tau)]
        vectors.append(model.forward_price_volatility(s, s + tau))
        table = [[with_named_variables(draft, value) for value in vector] for vector in vectors]
    subjects = {
        "forward": "the forward rate",
        "bond": "a zero's log price",
        "spot": "the yield at a constant maturity",
        "forward_price": f"a zero's log forward price for delivery at {s}",
    }
    for (name, subject), values in zip(subjects.items(), table, strict=True):
        times = [s, s + tau] if name == "forward_price" else [tau]
        for shock, value in zip(spec.shock_symbols, values, strict=True):
            left = draft.of(f"{name}_volatility", *times, *[shock.name] * (len(spec.shocks) > 1))
            if value != 0 and shock not in switches:
                yield draft.result(f"Volatility of {subject}", left, value)


def forward_drift(model: Quantities, draft: Draft) -> Entries:
    spec, derivation, tau = model.spec, model.derivation, draft.tau
    if not spec.affine:
        return
    if not spec.states:
        right = with_named_variables(draft, model.forward_drift(tau))
    elif spec.discrete:
        now = loadings(model, draft, tau)
        right = sp.S.Zero
        held = sp.Tuple(*map(draft.in_words, derivation.basis)).free_symbols
        before, after = (dict(zip(now.values(), shown_loadings(model, draft, n), strict=True)) for n in (tau - 1, tau))
        for monomial, part in by_monomial(draft.in_words(derivation.premium.xreplace(now)), held).items():
            # What is linear in B mostly cancels. The squares and logarithms are kept whole.
            bent = sp.Add(*(term for term in sp.Add.make_args(part) if affine_parts(term, list(before))[1] != 0))
            premium = draft.best(bent, keep=True) + draft.best(part - bent)
            right += monomial * (premium.xreplace(before) - premium.xreplace(after))
    else:
        now = loadings(model, draft, tau)
        steps = slopes(model, draft, tau)
        shown = dict(zip(now.values(), shown_loadings(model, draft, tau), strict=True))
        gradient = (-derivation.premium.diff(b).xreplace(now) for b in derivation.B)
        terms = zip(gradient, steps, strict=True)
        right = sp.Add(
            *(draft.best(sp.expand(g) if g.is_polynomial() else g).xreplace(shown) * step for g, step in terms)
        )
    yield draft.result("Drift of the forward rate, by absence of arbitrage", draft.of("forward_drift", tau), right)


def unit_volatility(model: Quantities, draft: Draft) -> Entries:
    found = None if model.derivation.has_jumps or model.curve else lamperti.unit_volatility(model.derivation)
    if found is None:
        return
    (x,) = model.spec.states
    y = draft.variable("y", "w")
    about = "The function of the state whose volatility is 1"
    left = draft.of("to_unit_volatility", x)
    if found.inverse is None:
        integral = sp.Integral(1 / found.volatility.xreplace({x: y}), (y, model.spec.initial[0], x))
        yield draft.result(about, left, integral, claim=False)
        return
    conditions = [draft.condition(c, ">" if c.is_nonnegative else "!=") for c in draft.divisors(found.forward)]
    yield draft.result(about, left, draft.best(found.forward), provided=conditions)
    if (rise := 1 - found.law.power if found.law else sp.S.One).free_symbols and (point := draft.root(rise)):
        special = sp.log(x + found.law.shift) / found.law.scale if found.law else x
        at = {name.name: draft.text(value) for name, value in point.items()}
        yield draft.result(about, left, special.xreplace(point), at=at, claim=False)
    inverse = draft.best(found.inverse.xreplace({found.y: y}))
    yield draft.result("Its inverse", draft.of("from_unit_volatility", y), inverse, provided=conditions)
    drift = draft.best(sp.powsimp(sp.expand(state_drift(model.derivation, found.forward, "risk-neutral"))))
    yield draft.result("Its risk-neutral drift", f"risk_neutral(drift({left}))", drift, provided=conditions)
