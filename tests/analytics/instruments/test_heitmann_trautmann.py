"""Tables 7 and 10 of Heitmann and Trautmann (1995): two-year calls at the forward price, face 100, on a flat 7%."""

import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

from affinery.analytics.instruments import Bond, bond_option, forward_price, implied_volatility, quoted_price
from affinery.generated import hjm_ho_lee, hjm_two_factor, hjm_two_factor_vasicek, hjm_vasicek

MATURITIES = np.arange(3, 10.5, 0.5)
# Black-Scholes, Ho/Lee, Vasicek and HJM of Table 7; HJM and two-factor Vasicek of Table 10.
BLACK, HO_LEE, VASICEK, HJM, SMILING_HJM, TWO_FACTOR_VASICEK = np.array(
    [
        [0.91584, 0.30529, 0.38601, 0.42535, 0.35541, 0.31574],
        [0.88434, 0.44218, 0.52618, 0.56254, 0.50901, 0.43424],
        [0.85393, 0.56930, 0.63842, 0.66486, 0.65228, 0.54463],
        [0.82456, 0.68714, 0.72717, 0.74062, 0.78552, 0.65382],
        [0.79620, 0.79620, 0.79620, 0.79620, 0.90905, 0.76567],
        [0.76881, 0.89694, 0.84869, 0.83650, 1.02328, 0.88224],
        [0.74237, 0.98980, 0.88734, 0.86527, 1.12866, 1.00459],
        [0.71684, 1.07521, 0.91445, 0.88535, 1.22563, 1.13330],
        [0.69218, 1.15357, 0.93195, 0.89892, 1.31463, 1.26873],
        [0.66837, 1.22525, 0.94147, 0.90759, 1.39606, 1.41114],
        [0.64538, 1.29064, 0.94441, 0.91261, 1.47036, 1.56080],
        [0.62319, 1.35007, 0.94193, 0.91487, 1.53789, 1.71801],
        [0.60175, 1.40388, 0.93501, 0.91506, 1.59904, 1.88310],
        [0.58106, 1.45238, 0.92449, 0.91367, 1.65416, 2.05644],
        [0.56107, 1.49588, 0.91108, 0.91108, 1.70359, 2.23847],
    ]
).T


def calls(module, maturities=MATURITIES, **parameters):
    model = module.Model(curve=0.07, **parameters)
    bonds = [Bond(maturity, 100) for maturity in maturities]
    return np.array([bond_option(model, bond, 2, forward_price(model, bond, 2)) for bond in bonds])


def assert_printed(prices, printed):
    np.testing.assert_allclose(prices, printed, rtol=0, atol=0.5e-5)


@pytest.fixture(scope="module")
def anchors():
    """Vasicek's unrounded prices on the five-year and ten-year bonds, from which the other models are implied."""
    return calls(hjm_vasicek, [5, 10], sigma=0.0121, kappa=0.2564)


def test_table_7_vasicek():
    assert_printed(calls(hjm_vasicek, sigma=0.0121, kappa=0.2564), VASICEK)


def test_table_7_black_scholes(anchors):
    discount, forwards = np.exp(-0.14), 100 * np.exp(-0.07 * (MATURITIES - 2))
    volatility = implied_volatility(anchors[0], forwards[4], forwards[4], 2, annuity=discount)
    assert round(volatility, 4) == 0.0200
    assert_printed(quoted_price(volatility, forwards, forwards, 2, annuity=discount), BLACK)


def test_table_7_ho_lee(anchors):
    sigma = brentq(lambda sigma: calls(hjm_ho_lee, [5], sigma=sigma)[0] - anchors[0], 0.001, 0.1, xtol=1e-15)
    assert round(sigma, 4) == 0.0067
    assert_printed(calls(hjm_ho_lee, sigma=sigma), HO_LEE)


def test_table_7_hjm(anchors):
    def prices(sigmas, maturities):
        return calls(hjm_two_factor, maturities, sigma1=sigmas[0], sigma2=sigmas[1], kappa=0.4416)

    sigmas = fsolve(lambda sigmas: prices(sigmas, [5, 10]) - anchors, [0.003, 0.016])
    assert sigmas.round(4).tolist() == [0.0027, 0.0161]
    assert_printed(prices(sigmas, MATURITIES), HJM)


def test_table_10_hjm():
    assert_printed(calls(hjm_two_factor, sigma1=0.0076, sigma2=0.0161, kappa=2.7859), SMILING_HJM)


def test_table_10_two_factor_vasicek_is_within_the_rounding_of_its_parameters():
    printed = {"sigma1": 0.0035, "kappa1": 0.1859, "sigma2": 0.0129, "kappa2": 0.7662}
    assert np.abs(calls(hjm_two_factor_vasicek, **printed) - TWO_FACTOR_VASICEK).max().round(3) == 0.023
    low, high = (
        calls(hjm_two_factor_vasicek, **printed | {"sigma1": 0.0035 + half, "sigma2": 0.0129 + half})
        for half in (-0.00005, 0.00005)
    )
    assert np.all((low < TWO_FACTOR_VASICEK) & (high > TWO_FACTOR_VASICEK))
