"""The gradients of a state's law, against differences of the values that the guard checks."""

import numpy as np
import pytest

from affinery.generated import (
    cir,
    cir_discrete,
    ckls,
    duffie_kan_two_factor,
    g2pp,
    hjm_general,
    hull_white,
    quadratic_gaussian,
)

HORIZONS = np.array([1.0, 3.0])
MODELS = [
    *(module.Model() for module in (g2pp, cir, cir_discrete, duffie_kan_two_factor, quadratic_gaussian)),
    hull_white.Model(sigma=[0.01, 0.02], sigma_knots=[1.5]),
]


def assert_slopes(gradients, function, model):
    for column, (name, value) in enumerate(list(model.parameters.items())[:4]):
        scale = abs(value) or 0.01
        above, below = (function(model.replace(**{name: value + side * 1e-5 * scale})) for side in (1, -1))
        expected = (above - below) / 2e-5
        assert gradients[..., column] * scale == pytest.approx(expected, abs=1e-8 * np.abs(above).max())


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_cgf_gradients(model):
    loadings = np.linspace(-1, 0.5, 2 * len(model.basis)).reshape(2, 1, -1)
    found = model.cgf_gradients(HORIZONS, loadings, measure="risk-neutral")
    assert_slopes(found, lambda other: other.cgf(HORIZONS, loadings, measure="risk-neutral"), model)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.name)
def test_option_variance_gradients(model):
    found = model.option_variance_gradients(HORIZONS, HORIZONS + 2, t=1)
    assert_slopes(found, lambda other: other.option_variance(HORIZONS, HORIZONS + 2, t=1), model)


@pytest.mark.parametrize("loading", [1j, 1e6])
def test_a_cgf_has_no_gradients_off_the_real_line_or_where_it_is_infinite(loading):
    with pytest.raises(ValueError, match=r"real number|no price"):
        cir.Model().cgf_gradients(1, [loading])


@pytest.mark.parametrize(("module", "cause"), [(ckls, "not affine"), (hjm_general, "no finite state")])
@pytest.mark.parametrize("method", ["cgf_gradients", "option_variance_gradients"])
def test_a_model_without_them_says_why(module, cause, method):
    with pytest.raises(ValueError, match=cause):
        getattr(module.Model(), method)(1, 2)
