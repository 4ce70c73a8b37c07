"""Bond prices of generated modules, against formulas typed from the literature, QuantLib and identities."""

import dataclasses
import importlib
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
import QuantLib as ql
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

from affinery import specs
from affinery.generated import (
    cir,
    cir_discrete,
    dothan,
    fong_vasicek,
    g2pp,
    hjm_discrete,
    hjm_general,
    hjm_two_factor_vasicek,
    hjm_vasicek,
    vasicek,
    vasicek_discrete,
    vasicek_jump,
)

MODELS = [importlib.import_module(f"affinery.generated.{name}").Model() for name in specs.models()]
AFFINE = [m.replace(curve=0.002) if m.needs_curve else m for m in MODELS if m.affine and m.states]
every_affine_model = pytest.mark.parametrize("model", AFFINE, ids=lambda model: model.name)
JUMPS = specs.models()["vasicek_jump"].read_text()


class Humped:
    """Written for one number at a time, as a user might."""

    def discount(self, tau):
        return math.exp(-0.003 * tau + 0.02 * math.expm1(-tau / 7))

    def forward(self, tau):
        return 0.003 + 0.02 / 7 * math.exp(-tau / 7)


@pytest.mark.parametrize(
    ("module", "r", "kappa", "theta", "sigma", "tau", "price"),
    [
        (vasicek, 0.05, 1e-7, 0.03, 0.01, 10, 0.6167242683325149),
        (vasicek, 0.03, 0, 0.04, 0.01, 30, 0.6376281516217733),
        (vasicek, 0.03, -0.05, 0.04, 0.01, 30, 3.0897616204078058),
        (cir, 0.03, 0.1, 0.05, 1e-10, 10, 0.6882687528140472),
        (cir, 0.03, 25, 0.05, 0.1, 30, 0.22331140858678417),
        (cir, 0.02, 0.06, 0.09, 0.5, 10, 0.8472080648069668),
    ],
)
def test_corners_where_other_libraries_fail(module, r, kappa, theta, sigma, tau, price):
    model = module.Model(kappa=kappa, theta=theta, sigma=sigma, r0=r)
    assert model.discount(tau) == pytest.approx(price, rel=1e-13)
    assert model.discount(np.full(10_000, tau)) == pytest.approx(price, rel=1e-13)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


@given(powers_of_ten(-12, 1.4), st.sampled_from([1, -0.005]), powers_of_ten(-12, -1), powers_of_ten(-9, 3))
def test_vasicek_against_the_textbook_in_mpmath(speed, sign, sigma, tau):
    with mp.workdps(120):
        k, s, theta, r = map(mp.mpf, (speed * sign, sigma, 0.04, 0.03))
        B = -mp.expm1(-k * tau) / k
        terms = [theta * (tau - B), B * r, s**2 * (B**2 / (4 * k) - (tau - B) / (2 * k**2))]
    error = vasicek.Model(kappa=speed * sign, sigma=sigma).spot(tau) * tau - sum(terms)
    assert abs(error) <= 1e-13 * sum(map(abs, terms))


@given(powers_of_ten(-12, 1.4), st.sampled_from([0, -3]), powers_of_ten(-12, 0.5), powers_of_ten(-9, 3))
def test_cir_against_the_textbook_in_mpmath(kappa, risk, sigma, tau):
    with mp.workdps(120):
        s, k = mp.mpf(sigma), mp.mpf(kappa) + risk * mp.mpf(sigma)
        g = mp.sqrt(k**2 + 2 * s**2)
        bottom = (k + g) * mp.expm1(g * tau) + 2 * g
        A = -2 * kappa * mp.mpf(0.04) / s**2 * (mp.log(2 * g / bottom) + (k + g) * tau / 2)
        exponent = A + 2 * mp.expm1(g * tau) / bottom * 0.03
    assert cir.Model(kappa=kappa, sigma=sigma, lambda_=risk).spot(tau) * tau == pytest.approx(
        float(exponent), rel=1e-13
    )


def test_against_quantlib():
    flat = ql.YieldTermStructureHandle(ql.FlatForward(0, ql.NullCalendar(), 0.03, ql.Actual365Fixed()))
    pairs = [
        (
            vasicek.Model(lambda_=-0.3).discount(7, r=0.05),
            ql.Vasicek(0.03, 0.2, 0.04, 0.01, 0.3).discountBond(0, 7, 0.05),
        ),
        (cir.Model().discount(7, r=0.05), ql.CoxIngersollRoss(0.03, 0.04, 0.2, 0.1).discountBond(0, 7, 0.05)),
        (
            g2pp.Model(curve=0.03).discount(5, t=2, x=0.01, y=-0.02),
            ql.G2(flat, 0.5, 0.01, 0.05, 0.008, -0.7).discountBond(2, 7, ql.Array([0.01, -0.02])),
        ),
    ]
    hull_white = vasicek.Model(curve=0.03)
    rate = hull_white.short_rate(t=2, r=0.05)
    pairs.append((hull_white.discount(5, t=2, r=0.05), ql.HullWhite(flat, 0.2, 0.01).discountBond(2, 7, rate)))
    for ours, theirs in pairs:
        assert ours == pytest.approx(theirs, rel=1e-10)


@pytest.mark.parametrize("phi", [0.976, 1 - 1e-9, 1, 0, -0.9])
def test_discrete_forward_rates_are_backus_equation_12(phi):
    model = vasicek_discrete.Model(phi=phi)
    with mp.workdps(50):
        for n in (0, 1, 120, 1200):
            power, risk = mp.mpf(phi) ** n, mp.mpf(model.lambda_)
            B = n if phi == 1 else (1 - power) / (1 - mp.mpf(phi))
            expected = (1 - power) * model.theta + (risk**2 - (risk + B * model.sigma) ** 2) / 2 + power * 0.01
            assert model.forward(n, z=0.01) == pytest.approx(float(expected), rel=1e-13)
            assert model.forward_volatility(n + 1)[0] == pytest.approx(float(power * model.sigma), rel=1e-14, abs=0)


def test_fong_vasicek_against_scipy():
    m = fong_vasicek.Model(rho=0, xi=0.1)

    def riccati(_, y):
        feed = m.kappa * m.theta * y[1] + m.gamma * m.nu * y[2]
        return [feed, 1 - m.kappa * y[1], -m.gamma * y[2] - y[1] ** 2 / 2 - m.xi**2 * y[2] ** 2 / 2]

    taus = [0.01, 1, 10, 40]
    A, *B = solve_ivp(riccati, (0, 40), [0, 0, 0], "DOP853", taus, rtol=1e-13, atol=1e-16).y
    assert m.discount(taus) == pytest.approx(np.exp(-A - B[0] * m.r0 - B[1] * m.v0), rel=1e-11)


def test_jumps_add_the_integral_of_their_transform():
    m = vasicek_jump.Model()
    premium = quad(lambda s: m.h * (1 / (1 + m.eta * -math.expm1(-m.kappa * s) / m.kappa) - 1), 0, 10)[0]
    assert m.discount(10) == pytest.approx(vasicek.Model(theta=m.theta).discount(10) * math.exp(premium), rel=1e-12)


def test_a_maturity_past_a_riccati_explosion_is_refused(model_of):
    text = specs.models()["cir"].read_text().replace("-r*dt", "r*dt")
    model = model_of(text)(kappa=0, sigma=0.5)
    rate = 0.5 / math.sqrt(2)  # B = -tan(rate·τ)/rate
    assert model.coefficients(4)[1][0] == pytest.approx(-math.tan(4 * rate) / rate, rel=1e-11)
    with pytest.raises(ValueError, match=f"no price exists .* {math.pi / 2 / rate:.5f}"):
        model.discount([1, 5])


def test_a_solution_that_is_always_a_tangent_goes_to_the_solver(model_of):
    text = specs.models()["cir"].read_text().replace("kappa*(theta - r)*dt + ", "")
    model = model_of(text.replace("-r*dt - lambda*sqrt(r)*dW", "r*dt"))(sigma=math.sqrt(2))
    assert model.coefficients(1)[1][0] == pytest.approx(-math.tan(1), rel=1e-11)


def test_gradients_keep_their_accuracy_at_tiny_maturities():
    model = vasicek_jump.Model()
    by_intensity = model.coefficient_gradients(1e-8)[0][list(model.parameters).index("h")]
    assert by_intensity == pytest.approx(model.eta * 1e-16 / 2, rel=1e-8)


def test_the_gradient_of_a_square_root_factor_that_stands_still():
    """With no volatility, -log P = theta·tau + (r - theta)·(tau - kappa·tau²/2 + ...)."""
    model = cir.Model(kappa=0, sigma=0, theta=0.04, r0=0.03)
    expected = model.discount(5) * (0.03 - 0.04) * 5**2 / 2
    assert model.discount_gradient(5)["kappa"] == pytest.approx(expected, rel=1e-13)


def test_a_price_outside_a_cgfs_domain_is_refused(model_of):
    discrete = specs.models()["vasicek_discrete"].read_text().replace("Normal(0, 1)", "Exponential(1)")
    model = model_of(discrete.replace("+ sigma*", "- sigma*"))(phi=1, sigma=0.1, lambda_=0.05)
    # The last step has 1 + λ - 10σ > 0.
    assert model.discount(10) * math.exp(-model.forward(10)) == pytest.approx(model.discount(11))
    with pytest.raises(ValueError, match="beyond 11 periods"):
        model.discount(12)
    with pytest.raises(ValueError, match="no price exists"):
        model_of(JUMPS.replace("+ dJ", "- dJ"))(kappa=0, eta=0.1).discount(10.5)


def test_a_removable_singularity_in_the_spec_takes_its_limit(model_of):
    text = specs.models()["vasicek_discrete"].read_text().replace("sigma*eps", "sigma*sqrt(spread)*eps")
    text = text.replace("[where]", '[where]\nspread = "-(1 - phi^2)/(2*log(phi))"').replace("(-1, 1]", "(0, 1]")
    assert model_of(text)(phi=1).discount(120) == pytest.approx(vasicek_discrete.Model(phi=1).discount(120), rel=1e-14)
    with pytest.raises(ValueError, match="divide by zero"):
        model_of(JUMPS.replace('r = "r0"', 'r = "theta + h*eta/kappa"'))(kappa=0)


@every_affine_model
def test_a_fit_returns_the_curve_exactly(model):
    curve, taus = Humped(), np.array([0, 1, 7, 60])
    fitted = model.replace(curve=curve)
    assert fitted.discount(taus) == pytest.approx([curve.discount(tau) for tau in taus], rel=1e-14)
    if model.time == "continuous":
        assert fitted.forward(taus) == pytest.approx([curve.forward(tau) for tau in taus], abs=1e-16)


@every_affine_model
def test_later_prices_on_a_curve_are_free_of_arbitrage(model):
    fitted = model.replace(curve=Humped())
    A, B = fitted.coefficients(6, t=3)
    assert math.exp(fitted.transform(3, B) - A) == pytest.approx(Humped().discount(9), rel=1e-12)


@every_affine_model
def test_forward_rates_add_up_to_the_yield(model):
    if model.time == "discrete":
        total = model.forward(np.arange(20)).sum()
    else:
        total = quad(model.forward, 0, 20, epsabs=1e-13)[0]
    assert model.spot(20) * 20 == pytest.approx(total, rel=1e-12)
    assert model.spot(0) == model.short_rate() == model.forward(0)


@every_affine_model
def test_methods_broadcast_and_give_floats_for_scalars(model):
    name, today = next(iter(model.initial.items()))
    states = {name: today + np.array([[0], [0.001]])}
    for method in (model.discount, model.spot, model.forward, model.forward_drift):
        assert type(method(2)) is float
        assert method([1, 2, 3], **states)[0, 1] == pytest.approx(method(2), rel=1e-14)
        assert method([]).shape == (0,)
    assert model.forward_volatility([1, 2, 3], **states).shape == (2, 3, len(model.shocks))
    assert model.coefficients([1, 2, 3])[1].shape == (3, len(model.basis))
    for method in (model.option_variance, model.futures):
        assert method([0, 1, 2], 3, **states)[0, 1] == pytest.approx(method(1, 3), rel=1e-12)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_models_are_immutable_and_pickle(model):
    assert pickle.loads(pickle.dumps(model)) == model
    assert hash(model.replace()) == hash(model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.curve = 0.01


@pytest.mark.parametrize("make", [fong_vasicek.Model, cir_discrete.Model])
def test_results_do_not_depend_on_the_order_or_the_thread_of_calls(make):
    taus, shared = list(range(200, 0, -7)), make()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(shared.spot, taus[::-1]))[::-1] == list(map(make().spot, taus))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cir.Model(sigma=-0.1), r"sigma = -0.1 lies outside its domain \[0, inf\)"),
        (lambda: cir.Model(kappa=math.nan), "kappa"),
        (lambda: cir.Model(kappa=[1, 2]), "kappa must be a single real number"),
        (lambda: g2pp.Model(rho=1.01), "rho"),
        (lambda: cir.Model().discount(1, r=[0.1, -1e-9]), "r must not be negative"),
        (lambda: cir.Model().discount(1.0, r=math.nan), "r must be finite"),
        (lambda: cir.Model().discount(-1), "tau must not be negative"),
        (lambda: cir.Model().spot(math.inf), "tau must be finite"),
        (lambda: cir.Model().spot("1"), "tau must be a real number"),
        (lambda: cir_discrete.Model().discount(1.5), "tau counts whole periods"),
        (lambda: cir_discrete.Model().discount(10**9), "past the limit"),
        (lambda: cir.Model().zero_option(2, 1, 0.9), "expiry must not come after maturity"),
        (lambda: cir.Model().zero_option(1, 2, 0.9, "cap"), "kind must be 'call' or 'put'"),
        (lambda: cir.Model().zero_option(1, 2, -0.9), "strike must not be negative"),
        (lambda: cir.Model(curve="flat"), "curve must be"),
        (lambda: hjm_vasicek.Model().discount(1), "needs today's curve"),
        (lambda: hjm_general.Model().forward_volatility(1), "sigma must be given, as a function"),
        (lambda: vasicek.Model(kappa=0).moments(), "no stationary law"),
        (lambda: dothan.Model().discount(1), "not affine.*lattice"),
    ],
)
def test_bad_input_names_its_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_prices_beyond_a_float_are_zero_or_infinite_and_never_nan():
    assert vasicek.Model().discount(1e6) == cir.Model().discount(1e6) == fong_vasicek.Model().discount(1e6) == 0
    assert vasicek.Model(kappa=0).discount(1000) == math.inf
    assert cir.Model(kappa=0.02, theta=0.7, sigma=0.02).spot(1e12) == pytest.approx(0.512436, abs=1e-6)


def test_hjm_future_prices_are_heitmann_and_trautmanns():
    m, t, tau, x = hjm_two_factor_vasicek.Model(curve=0.07, lambda1=0.3), 2, 5, (0.7, -1.1)
    exponent = 0.07 * tau
    for sigma, kappa, state in ((m.sigma1, -m.kappa1, x[0]), (m.sigma2, m.kappa2, x[1])):
        a, b, c = (-math.expm1(-kappa * time) for time in (tau, 2 * t, t))
        exponent += sigma**2 / (4 * kappa**3) * (a * a * b + 2 * a * c * c) + sigma / kappa * a * state
    assert m.discount(tau, t=t, x1=x[0], x2=x[1]) == pytest.approx(math.exp(-exponent), rel=1e-14)


def test_hjm_drift_restrictions():
    m = hjm_vasicek.Model(lambda_=0.3)
    volatility = m.sigma * math.exp(-4 * m.kappa)
    assert m.forward_drift(4) == pytest.approx(volatility * (0.3 + (m.sigma - volatility) / m.kappa), rel=1e-14)
    d, n = hjm_discrete.Model(), np.arange(1, 61)
    S = d.forward_volatility(n)[:, 0].cumsum()
    assert d.forward_drift(n).cumsum() == pytest.approx(d.lambda_ * S + S**2 / 2, rel=1e-13)  # Backus's (22)
    assert d.forward_drift(n) == pytest.approx(vasicek_discrete.Model().forward_drift(n), rel=1e-13)


def test_a_supplied_volatility_agrees_with_the_named_one(model_of):
    text = specs.models()["hjm_discrete"].read_text().replace("sigma*phi^(n - 1)", "v(n)")
    pairs = [
        (
            hjm_general.Model(sigma=lambda t, T: 0.0121 * math.exp(-0.2564 * (T - t)), lambda_=0.2, curve=0.03),
            hjm_vasicek.Model(lambda_=0.2, curve=0.03),
        ),
        (
            model_of(f'{text}\n[functions]\nv = "volatility"')(v=lambda n: 0.000556 * 0.976 ** (n - 1), curve=0.003),
            hjm_discrete.Model(curve=0.003),
        ),
    ]
    for supplied, named in pairs:
        for method in ("forward_drift", "forward_volatility", "spot", "forward"):
            assert getattr(supplied, method)([0, 3]) == pytest.approx(getattr(named, method)([0, 3]), rel=1e-11)
        for method in ("option_variance", "futures"):
            assert getattr(supplied, method)([0, 2], 7) == pytest.approx(getattr(named, method)([0, 2], 7), rel=1e-11)
        assert supplied.zero_option(2, 7, 0.9) == pytest.approx(named.zero_option(2, 7, 0.9), abs=1e-12)


def test_a_supplied_volatility_may_have_steps():
    model = hjm_general.Model(sigma=lambda t, T: np.where(t < 0.7, 0.01, 0.02) * np.where(T < 3.3, 1, 2))
    assert model.option_variance(2, 5) == pytest.approx((0.7e-4 + 1.3 * 4e-4) * (1.3 + 2 * 1.7) ** 2, rel=1e-10)


def test_moments_are_the_textbooks():
    m, tau = cir.Model(), 3
    decay = math.exp(-m.kappa * tau)
    variance = m.sigma**2 / m.kappa * (1 - decay) * (m.r0 * decay + m.theta * (1 - decay) / 2)
    assert [part.item() for part in m.moments(tau)] == pytest.approx([m.theta + (m.r0 - m.theta) * decay, variance])
    assert m.option_variance(tau, 8) == pytest.approx(variance * m.coefficients(5)[1][0] ** 2, rel=1e-13)
    d = cir_discrete.Model()
    assert [part.item() for part in d.moments()] == pytest.approx([d.theta, d.theta * d.sigma**2 / (1 - d.phi**2)])


@pytest.mark.parametrize("volatility", ["sigma*sqrt(r*(1 - r))", "sigma*sqrt(1 + r^2)", "sigma*exp(r)", "sqrt(1 - r)"])
def test_any_diffusion_gets_unit_volatility(model_of, volatility):
    model = model_of(specs.models()["ogden"].read_text().replace("sigma*r", volatility))()
    x, h = np.array([0.001, 0.03, 0.4, 0.9]), 1e-6
    slope = (model.to_unit_volatility(x + h) - model.to_unit_volatility(x - h)) / (2 * h)
    assert slope * model.volatility(r=x)[:, 0, 0] == pytest.approx(1, rel=1e-6)
    assert model.from_unit_volatility(model.to_unit_volatility(x)) == pytest.approx(x, rel=1e-12)


def test_a_speed_faster_than_any_cell_of_the_table():
    model, tau = vasicek.Model(kappa=7e6, theta=0.05, r0=0), np.full(9000, 0.001)
    expected = math.exp(-0.05 * (0.001 - 1 / 7e6))
    assert model.discount(tau, r=0 * tau) == pytest.approx(expected, rel=1e-14)
    assert model.discount(tau) == pytest.approx(expected, rel=1e-14)


def test_a_mixture_whose_every_branch_falls_away(model_of):
    model = model_of(
        """time = "discrete"
        state = ["z[t+1] = z[t] + e[t+1]"]
        kernel = "-log(m[t+1]) = z[t]"
        shocks.e = "Discrete((1/4, 1), (3/4, 2))"
        """
    )()
    assert model.forward(300) == pytest.approx(300 + math.log(4), rel=1e-14)
    assert model.cgf(1, [-300.0]) == pytest.approx(-300 - math.log(4), rel=1e-14)


def test_names_that_a_pricer_uses_itself(model_of):
    Model = model_of(
        """time = "continuous"
        state = ["dx = drift*dt + volatility*dW"]
        kernel = "dm/m = -(x + self)*dt"
        shocks.dW = "Brownian"
        parameters = { drift = 0, volatility = 0.01, self = 0 }
        """
    )
    model = Model(drift=0.002, volatility_=0.02).replace(self=0.03)
    assert model.parameters == {"drift_": 0.002, "volatility_": 0.02, "self_": 0.03}
    assert model.discount(10) == pytest.approx(math.exp(-0.3 - 0.002 * 50 + 0.02**2 * 1000 / 6), rel=1e-14)


def test_a_quotient_with_no_limit_is_refused(model_of):
    Model = model_of(
        """time = "continuous"
        state = ["dr = (a - b*r)*dt"]
        kernel = "dm/m = -r*dt"
        parameters = { a = 0.01, b = 0.2 }
        initial.r = "a/b"
        """
    )
    with pytest.raises(ValueError, match="divide by zero"):
        Model(a=0, b=0)


def test_todays_yield_is_the_curves_however_large_the_loading():
    assert vasicek.Model(kappa=-5, curve=0.03).spot(30) == pytest.approx(0.03, rel=1e-15)


@pytest.mark.parametrize("module", [vasicek, vasicek_discrete])
def test_a_transform_has_the_shape_of_its_dates_even_if_all_are_today(module):
    assert module.Model(curve=0.002).transform(3, [0.5], t=np.zeros(4)).shape == (4,)


@pytest.mark.parametrize("kappa", [0, 0.2])
def test_no_bonds_have_no_prices_and_no_gradients(kappa):
    model = vasicek.Model(kappa=kappa)
    assert model.discount([], r=[]).shape == model.discount_gradient([], r=[])["kappa"].shape == (0,)
