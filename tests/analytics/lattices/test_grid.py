import numpy as np
import pytest
from scipy.integrate import solve_ivp

from affinery.analytics.curves import Curve
from affinery.analytics.instruments import cap, swap_rate, swaption, zero_price
from affinery.analytics.lattices import Grid, Tree
from affinery.generated import cir, ckls, constantinides, dothan, hjm_ho_lee, hjm_vasicek, merton, ogden, vasicek

TIMES = np.arange(1.0, 11)
STEEP = Curve.from_zero_rates([0.5, 2, 10], [-0.005, 0.01, 0.04])


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (vasicek.Model(lambda_=-0.3), 2e-8),
        (vasicek.Model(kappa=5), 2e-8),
        (vasicek.Model(kappa=-0.05), 2e-8),
        (merton.Model(), 2e-8),
        (cir.Model(), 2e-8),
        (cir.Model(r0=0), 2e-8),
        (cir.Model(kappa=0.06, theta=0.09, sigma=0.5, r0=0.02), 1e-6),
        (cir.Model(theta=0), 1e-7),
        (vasicek.Model(curve=STEEP), 2e-8),
        (cir.Model(curve=STEEP), 2e-8),
        (hjm_vasicek.Model(curve=STEEP), 2e-8),
        (hjm_ho_lee.Model(curve=STEEP), 2e-8),
    ],
)
def test_the_default_grid_meets_the_closed_forms(model, tolerance):
    assert zero_price(model, TIMES, method=Grid()) == pytest.approx(model.discount(TIMES), abs=tolerance)
    strikes = swap_rate(model, TIMES) + np.array([-0.005, 0, 0.01])
    assert swaption(model, TIMES, strikes, method=Grid()) == pytest.approx(
        swaption(model, TIMES, strikes), abs=tolerance
    )


def test_convergence_is_faster_than_second_order():
    model, strikes = cir.Model(), np.linspace(0.03, 0.04, 5)
    coarse, fine = (
        np.abs(swaption(model, TIMES, strikes, method=Grid(nodes)) - swaption(model, TIMES, strikes)).max()
        for nodes in (25, 100)
    )
    assert fine < coarse / 32


def test_a_model_that_does_not_know_it_is_affine():
    disguised, exact = ckls.Model(gamma=0.5, sigma=0.1), cir.Model()
    assert zero_price(disguised, [30, 0, 1]) == pytest.approx(exact.discount([30, 0, 1]), abs=2e-8)
    assert cap(disguised, [0, 1, 2, 3], 0.03) == pytest.approx(cap(exact, [0, 1, 2, 3], 0.03), abs=2e-8)
    for exercise in (None, TIMES):
        expected = swaption(exact, TIMES, 0.035, exercise=exercise)
        assert swaption(disguised, TIMES, 0.035, exercise=exercise) == pytest.approx(expected, abs=5e-8)


def test_a_quadratic_short_rate_against_its_riccati_equations():
    a, sigma, alpha, level, x0 = 0.3, 0.2, -0.1, 0.01, 0.02
    scale, centre = 2 * (a - sigma**2), alpha - alpha / (2 * (1 - sigma**2 / a))

    def slopes(_, coefficients):
        """Of -log P = constant + linear x + square x²."""
        _, linear, square = coefficients
        return [
            level + scale * centre**2 + sigma**2 * (square - linear**2 / 2),
            -2 * scale * centre - a * linear - 2 * sigma**2 * linear * square,
            scale - 2 * a * square - 2 * sigma**2 * square**2,
        ]

    solved = solve_ivp(slopes, (0, 10), [0, 0, 0], "DOP853", TIMES, rtol=1e-12, atol=1e-14).y
    model = constantinides.Model(a=a, sigma=sigma, alpha=alpha, level=level, x0=x0)
    assert zero_price(model, TIMES) == pytest.approx(np.exp(-(x0 ** np.arange(3)) @ solved), abs=2e-8)


@pytest.mark.parametrize("model", [dothan.Model(sigma=0.6), ogden.Model(), ckls.Model(gamma=2, sigma=8)])
def test_grid_and_tree_agree_where_there_is_no_formula(model):
    assert zero_price(model, 20) == pytest.approx(zero_price(model, 20, method=Tree(8000)), abs=1e-4)
    on_tree = swaption(model, TIMES, 0.035, exercise=TIMES, method=Tree(8000))
    assert swaption(model, TIMES, 0.035, exercise=TIMES) == pytest.approx(on_tree, abs=3e-5)


def test_no_volatility():
    assert zero_price(ogden.Model(sigma=0), TIMES) == pytest.approx(vasicek.Model(sigma=0).discount(TIMES), abs=2e-8)
    assert zero_price(dothan.Model(sigma=0), TIMES) == pytest.approx(np.exp(-0.03 * TIMES), abs=2e-8)
    model = vasicek.Model(sigma=0)
    best = max(swaption(model, TIMES[first:], 0.037) for first in range(9))
    assert swaption(model, TIMES, 0.037, exercise=TIMES) == pytest.approx(best, abs=1e-15)
    assert swaption(ogden.Model(sigma=0), TIMES, 0.037, exercise=TIMES) == pytest.approx(best, abs=2e-8)
    assert best <= swaption(model, TIMES, 0.037, exercise="american") < best * 1.05
