import tracemalloc

import numpy as np
import pytest

from affinery.analytics.instruments import swaption, zero_price
from affinery.analytics.lattices import Tree
from affinery.generated import cir, ckls, constantinides, dothan, hjm_vasicek, vasicek

CHAPTER = cir.Model(kappa=0.2, theta=0.04, sigma=0.1, r0=0.04)
TIMES = [1, 2, 3, 4, 5]


def test_the_cir_tree_of_the_equilibrium_chapter():
    (_, root), (first, _), (second, _), *_ = Tree(5).levels(CHAPTER, 1)
    down, up = (zero_price(CHAPTER, 0.8, method=Tree(4), state={"r": rate}) for rate in first)
    found = {
        0.472049150276: root[0],
        0.0494442719102: first[1],
        0.05988854382: second[2],
        0.988093738447: zero_price(CHAPTER, 0.2, method=Tree(1), state={"r": second[2]}),
        0.992031914837: zero_price(CHAPTER, 0.2, method=Tree(1)),
        0.961665706744: up,
        0.974702907786: down,
        0.960831229521: zero_price(CHAPTER, 1, method=Tree(5)),
    }
    assert list(found.values()) == pytest.approx(list(found), abs=1e-11)
    maturities = 0.2 * np.arange(1, 6)
    spots = -np.log(zero_price(CHAPTER, maturities, method=Tree(5))) / maturities
    assert spots == pytest.approx([0.04, 0.039996, 0.0399871, 0.0399738, 0.0399565], abs=5e-8)


def test_vasiceks_probabilities_are_the_chapters():
    for step, (rates, probabilities) in enumerate(Tree(10).levels(vasicek.Model(), 1)):
        assert rates == pytest.approx(0.03 + 0.01 * 0.1**0.5 * np.arange(-step, step + 1, 2))
        assert probabilities == pytest.approx(0.5 + 0.2 * (0.04 - rates) * 0.1**0.5 / 0.02)


@pytest.mark.parametrize(
    "model",
    [cir.Model(sigma=0.5, r0=0), vasicek.Model(kappa=30), ckls.Model(gamma=1.5, sigma=1.3), constantinides.Model()],
)
def test_probabilities_stay_in_the_unit_interval(model):
    for rates, probabilities in Tree(60).levels(model, 10):
        assert np.isfinite(rates).all()
        assert np.all((probabilities >= 0) & (probabilities <= 1))


@pytest.mark.parametrize(
    "model", [vasicek.Model(), CHAPTER, cir.Model(sigma=0.3), hjm_vasicek.Model(curve=0.04), dothan.Model()]
)
def test_convergence(model):
    def error(steps):
        strikes = np.linspace(0.03, 0.045, 4)
        return np.abs(swaption(model, TIMES, strikes, method=Tree(steps)) - swaption(model, TIMES, strikes)).max()

    assert error(3200) < error(50) / 15
    assert error(3200) < 2e-5


def test_a_drift_that_outruns_the_volatility_is_kept():
    model = vasicek.Model(sigma=1e-4, theta=0.08)
    assert zero_price(model, 10, method=Tree(1000)) == pytest.approx(model.discount(10), rel=5e-4)


def test_dates_between_steps_are_not_moved():
    maturities = [0.123, 0.77, 1]
    assert zero_price(CHAPTER, maturities, method=Tree(7)) == pytest.approx(CHAPTER.discount(maturities), abs=2e-5)


def test_memory_is_less_than_linear_in_the_steps():
    tracemalloc.start()
    zero_price(vasicek.Model(), 10, method=Tree(20_000))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20_000 * 64
