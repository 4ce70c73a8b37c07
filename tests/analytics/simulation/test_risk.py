import numpy as np
import pytest

from affinery.analytics.curves import Curve
from affinery.analytics.simulation import KeyYields, LognormalShortRate, sensitivities
from affinery.generated import cir, ckls, das_jump, g2pp, hjm_discrete, vasicek, vasicek_jump

CURVE = Curve.from_zero_rates([1, 5, 10], [0.03, 0.035, 0.04])
KEYS = [1, 2, 5]
SOURCES = {
    "affine": g2pp.Model(curve=CURVE),
    "not affine": ckls.Model(),
    "lognormal": LognormalShortRate(CURVE, 0.2),
    "key yields": KeyYields(CURVE, KEYS, 0.15, 0.1, 0.97),
}


def call(paths):
    return np.maximum(paths.discount(4, at=1) - 0.85, 0)


def capped_note(paths):
    flows = np.minimum(np.roll(paths.short_rate, 1, axis=1), 0.04) * paths.times[1]
    flows[:, 0] = 0
    flows[:, -1] += 1
    return flows


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_a_zero_has_the_duration_of_its_maturity_shared_between_its_keys(source):
    risk = sensitivities(source, lambda paths: 1, 50, 3, 3, keys=KEYS)
    assert (risk.duration.value, risk.convexity.value) == pytest.approx((3, 9), rel=1e-5)
    assert [float(duration) for duration in risk.key_rate_durations.values()] == pytest.approx([0, 2, 1], abs=1e-6)


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_key_rate_durations_sum_to_the_total(source):
    risk = sensitivities(source, capped_note, 1000, 4, 8, seed=1, keys=KEYS)
    assert sum(map(float, risk.key_rate_durations.values())) == pytest.approx(risk.duration.value, rel=1e-12)
    assert 0.3 < risk.duration.value < 3
    assert risk.volatility_duration.value > 0 > risk.convexity.value


@pytest.mark.parametrize("model", [vasicek.Model(curve=CURVE), cir.Model(curve=CURVE), vasicek_jump.Model(curve=CURVE)])
def test_an_options_sensitivities_meet_those_of_its_closed_form(model):
    def price(shift=0, extra=0):
        return model.replace(curve=CURVE.shifted(shift), sigma=model.sigma + extra).zero_option(1, 5, 0.85)

    risk = sensitivities(model, call, 8192, 1, 1, seed=1, sampling="antithetic")
    expected = [
        (risk.duration, (price(-1e-4) - price(1e-4)) / 2e-4),
        (risk.convexity, (price(-1e-3) - 2 * price() + price(1e-3)) / 1e-6),
        (risk.volatility_duration, (price(extra=-1e-4) - price(extra=1e-4)) / 2e-4),
    ]
    for (value, error), derivative in expected:
        assert value == pytest.approx(derivative / price(), abs=4 * error)
        # On independent random numbers, the error would be many times the value.
        assert error < 0.1 * abs(value)


def test_partial_volatility_durations_sum_to_the_total():
    risk = sensitivities(SOURCES["key yields"], call, 500, 1, 2, seed=1)
    assert list(risk.volatility_durations) == ["y1", "y2", "y5"]
    assert sum(map(float, risk.volatility_durations.values())) == pytest.approx(
        risk.volatility_duration.value, rel=5e-3
    )


@pytest.mark.parametrize(
    ("model", "names"),
    [
        (g2pp.Model(), ["sigma", "eta"]),
        (ckls.Model(), ["sigma"]),
        (das_jump.Model(), ["sigma"]),
        (hjm_discrete.Model(curve=0.002), ["sigma"]),
        (vasicek.Model(sigma=0), ["sigma"]),
    ],
)
def test_volatilities_are_found_from_the_dynamics(model, names):
    assert list(sensitivities(model, lambda paths: 1, 4, 1, 1).volatility_durations) == names


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="there is no 'vol'"):
        sensitivities(vasicek.Model(), call, 10, 1, 1, volatilities=["vol"])
    with pytest.raises(ValueError, match="worth 0"):
        sensitivities(vasicek.Model(), lambda paths: 0, 10, 1, 1)
    with pytest.raises(ValueError, match="keys"):
        sensitivities(vasicek.Model(), call, 10, 1, 1, keys=[2, 1])
