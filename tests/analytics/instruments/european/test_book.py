"""European options on cash flows, against integrals of the payoff over the state's known law."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from affinery.analytics.instruments import (
    Bond,
    bond_option,
    cap,
    coupon_bond,
    spread_option,
    swap_rate,
    swaption,
)
from affinery.analytics.instruments.european.crossings import positive_region
from affinery.analytics.lattices import Cosine
from affinery.generated import (
    cir,
    cir_two_factor,
    ckls,
    fong_vasicek,
    g2pp,
    hjm_general,
    hjm_ho_lee,
    hjm_vasicek,
    ho_lee_binomial,
    vasicek,
    vasicek_discrete,
    vasicek_two_factor_discrete,
)

TIMES = np.arange(2.0, 11)


def vasicek_law(model, expiry):
    """The short rate at `expiry` under that date's forward measure."""
    kappa, sigma = model.parameters["kappa"], model.parameters["sigma"]
    return stats.norm(model.forward(expiry), sigma * np.sqrt(-np.expm1(-2 * kappa * expiry) / (2 * kappa)))


def cir_law(model, expiry):
    kappa, theta, sigma, r0 = (model.parameters[name] for name in ("kappa", "theta", "sigma", "r0"))
    gamma = np.sqrt(kappa**2 + 2 * sigma**2)
    phi, psi = 2 * gamma / sigma**2 / np.expm1(gamma * expiry), (kappa + gamma) / sigma**2
    centre = 2 * phi**2 * r0 * np.exp(gamma * expiry) / (phi + psi)
    return stats.ncx2(4 * kappa * theta / sigma**2, centre, scale=0.5 / (phi + psi))


def expected_gain(law, value):
    """E max(value(x), 0), by Gauss-Legendre between the kinks that a fine scan finds."""
    scan = np.linspace(law.ppf(1e-15), law.isf(1e-15), 401)
    turns = np.flatnonzero(np.diff(value(scan) > 0))
    ends = np.union1d(scan[::20], [optimize.brentq(value, scan[turn], scan[turn + 1], xtol=1e-15) for turn in turns])
    # x = a + s² tames a density that is steep at its bound.
    return sum(
        integrate.fixed_quad(
            lambda s, a=a: 2 * s * np.maximum(value(a + s**2), 0) * law.pdf(a + s**2), 0, np.sqrt(b - a), n=40
        )[0]
        for a, b in pairwise(ends)
    )


def integrated_call(model, law, bond, expiry, strike):
    def value(r):
        return model.discount(bond.dates - expiry, r=np.asarray(r)[..., None]) @ bond.flows - strike

    return model.discount(expiry) * expected_gain(law(model, expiry), value)


@pytest.mark.parametrize(
    ("model", "law", "coupon", "strike"),
    [
        (vasicek.Model(), vasicek_law, 0.04, 1),
        (vasicek.Model(theta=-0.01, r0=-0.01), vasicek_law, -0.01, 1),
        (vasicek.Model(kappa=-0.05), vasicek_law, 0.04, 1.1),
        # Loadings that all but coincide put the root of a negative coupon far away, or nowhere.
        (vasicek.Model(kappa=8, sigma=0.3), vasicek_law, -0.2, 1),
        (vasicek.Model(kappa=8, sigma=0.3), vasicek_law, -0.2, -0.58),
        (vasicek.Model(), vasicek_law, 0.04, -1),
        (cir.Model(theta=0.05), cir_law, 0.04, 1),
        # The root lies below the state's bound.
        (cir.Model(theta=0.05), cir_law, -0.01, 1),
    ],
)
def test_jamshidian(model, law, coupon, strike):
    bond = coupon_bond(TIMES, coupon)
    assert bond_option(model, bond, 2, strike) == pytest.approx(integrated_call(model, law, bond, 2, strike), abs=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_butterfly_crosses_its_strike_twice(sign):
    model = vasicek.Model(kappa=0.02, sigma=0.02)
    dates = np.array([3.0, 10, 25])
    loadings = model.coefficients(dates - 2)[1][:, 0]
    bond = Bond(dates, sign * np.array([1, -2, 1]) / loadings / model.discount(dates - 2))
    at_rest = bond.flows @ model.discount(dates - 2)
    expected = integrated_call(model, vasicek_law, bond, 2, at_rest + sign * 0.002)
    assert expected > 1e-4
    assert bond_option(model, bond, 2, at_rest + sign * 0.002) == pytest.approx(expected, abs=1e-12)


@given(st.lists(st.integers(-20, 20), min_size=1, max_size=5, unique=True))
def test_every_crossing_is_found(tenths):
    roots = np.sort(tenths) / 10
    coefficients = np.poly(np.exp(roots))
    slopes = np.arange(-len(roots), 1.0)
    region = positive_region(np.sign(coefficients)[None], np.log(np.abs(coefficients))[None], slopes[None], 50.0)
    assert np.all(region.turns != 0)
    assert region.points[0] == pytest.approx(roots, abs=1e-7)


def test_two_gaussian_factors_of_one_speed_are_one_factor():
    two = g2pp.Model(a=0.1, b=0.1, sigma=0.006, eta=0.008, rho=0, curve=0.03)
    one = vasicek.Model(kappa=0.1, sigma=0.01, curve=0.03)
    strikes = [-0.01, 0.02, 0.03, 0.08]
    assert swaption(two, TIMES, strikes) == pytest.approx(swaption(one, TIMES, strikes), abs=1e-14)


@pytest.mark.parametrize("rho", [-1, -0.99, 0.5])
def test_gaussian_quadrature_agrees_with_the_series(rho):
    model = g2pp.Model(a=0.8, sigma=0.03, b=0.02, eta=0.01, rho=rho, curve=0.03)
    expected = swaption(model, TIMES, 0.033, method=Cosine(192))
    assert swaption(model, TIMES, 0.033) == pytest.approx(expected, abs=2e-8)


def test_discrete_gaussian_quadrature_agrees_with_the_series():
    model, times = vasicek_two_factor_discrete.Model(curve=0.003), range(12, 73, 6)
    assert swaption(model, times, 0.0031) == pytest.approx(swaption(model, times, 0.0031, method=Cosine()), abs=2e-8)


def two_factor_call(model, bond, expiry, strike, points):
    """Given the second square-root factor, the option is one on the first alone."""
    first = cir.Model(kappa=0.1, theta=0.025, sigma=model.sigma1, r0=0.02)
    second = cir.Model(kappa=0.8, theta=0.015, sigma=model.sigma2, r0=0.01)
    law = cir_law(second, expiry)

    def given_second(r2):
        weighted = Bond(bond.dates, bond.flows * second.discount(bond.dates - expiry, r=r2))
        return bond_option(first, weighted, expiry, strike)

    def integrand(roots):
        return 5 * roots**4 * law.pdf(roots**5) * [given_second(root**5) for root in roots]

    return second.discount(expiry) * integrate.fixed_quad(integrand, 0, law.isf(1e-14) ** 0.2, n=points)[0]


@pytest.mark.parametrize("strike", [0.03, 0.05])
def test_two_square_root_factors_lose_little_to_the_flat_boundary(strike):
    model = cir_two_factor.Model()
    exact = two_factor_call(model, coupon_bond(TIMES, strike), 2, 1, points=80)
    assert swaption(model, TIMES, strike, "receiver") == pytest.approx(exact, abs=5e-10)


def test_a_boundary_too_curved_for_a_plane_is_simulated():
    model, bond = cir_two_factor.Model(sigma1=0.12, sigma2=0.2), Bond([3, 12], [1, -0.25])
    exact = two_factor_call(model, bond, 2, 0.79, points=40)
    assert bond_option(model, bond, 2, 0.79) == pytest.approx(exact, abs=2e-5)


@pytest.mark.parametrize("kind", ["payer", "receiver"])
def test_a_volatility_function_prices_as_its_formula_does(kind):
    given = hjm_general.Model(sigma=lambda t, T: 0.01 * np.exp(-0.2 * (T - t)), curve=0.03)
    stated = hjm_vasicek.Model(sigma=0.01, kappa=0.2, curve=0.03)
    assert swaption(given, TIMES, 0.035, kind) == pytest.approx(swaption(stated, TIMES, 0.035, kind), abs=1e-12)
    assert spread_option(given, 2, 10, 1) == pytest.approx(spread_option(stated, 2, 10, 1), abs=1e-12)


def test_stochastic_variance_at_rest_is_vasicek():
    model, plain = fong_vasicek.Model(xi=0), vasicek.Model(kappa=0.4, sigma=0.0002**0.5)
    assert swaption(model, TIMES, [0.03, 0.045]) == pytest.approx(swaption(plain, TIMES, [0.03, 0.045]), abs=1e-10)


def test_without_volatility_an_option_is_its_forward():
    for model in (vasicek.Model(sigma=0), g2pp.Model(sigma=0, eta=0), cir_two_factor.Model(sigma1=0, sigma2=0)):
        zeros = model.discount(TIMES)
        assert swaption(model, TIMES, 0.02) == pytest.approx(zeros[0] - zeros[-1] - 0.02 * zeros[1:].sum(), abs=1e-14)
        assert swaption(model, TIMES, 0.02, "receiver") == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize("model", [vasicek_discrete.Model(), ho_lee_binomial.Model(), g2pp.Model(), cir.Model()])
def test_a_swaption_on_one_period_is_a_caplet(model):
    strike = swap_rate(model, [6, 9])
    assert swaption(model, [6, 9], strike) == pytest.approx(cap(model, [6, 9], strike), abs=1e-14)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("model", "law"), [(vasicek.Model(), vasicek_law), (cir.Model(theta=0.05), cir_law)])
def test_yield_spread_options(model, law, kind):
    def value(r):
        return (model.spot(10, r=r) - model.spot(1, r=r) - 0.002) * (1 if kind == "call" else -1)

    expected = model.discount(2) * expected_gain(law(model, 2), value)
    assert spread_option(model, 2, 10, 1, 0.002, kind) == pytest.approx(expected, abs=1e-12)


def test_a_spread_option_without_a_closed_form():
    disguised = ckls.Model(alpha=0.01, beta=-0.2, sigma=0.1, gamma=0.5)
    expected = spread_option(cir.Model(theta=0.05), 2, 10, 1, [0, 0.004])
    assert spread_option(disguised, 2, 10, 1, [0, 0.004]) == pytest.approx(expected, abs=1e-8)


def test_a_spread_that_cannot_move():
    """In Ho/Lee all yields move together, and by `t` convexity has added `sigma² t tenor / 2` to each."""
    model = hjm_ho_lee.Model(sigma=0.01, curve=0.03)
    assert spread_option(model, 2, 10, 1) == pytest.approx(np.exp(-0.06) * 1e-4 * 9, rel=1e-10)
    assert spread_option(vasicek.Model(), 0, 10, 1) == pytest.approx(np.diff(vasicek.Model().spot([1, 10]))[0])
