import numpy as np
import pytest

from affinery.analytics.curves import Curve
from affinery.analytics.instruments import swaption
from affinery.analytics.simulation import adjust, early_exercise, exercise_flows, present_value, scenarios
from affinery.generated import cir, g2pp, vasicek

CURVE = Curve.from_zero_rates([1, 5, 10], [0.02, 0.035, 0.04])


def call(paths):
    return np.maximum(paths.discount(4, at=paths.times[-1]) - 0.86, 0)


def payer(paths, time):
    prices = paths.discount(np.arange(1, 7 - time), at=time)
    return 1 - prices[:, -1] - 0.04 * prices.sum(axis=1)


@pytest.mark.parametrize("model", [vasicek.Model(curve=CURVE, lambda_=-0.3), cir.Model(lambda_=-1), g2pp.Model()])
@pytest.mark.parametrize("measure", ["risk-neutral", "real-world"])
def test_a_bond_option_meets_its_closed_form(model, measure):
    value, error = present_value(scenarios(model, 16_384, 1, 1, 1, measure, sampling="sobol"), call)
    assert value == pytest.approx(model.zero_option(1, 5, 0.86), abs=4 * error)
    assert error < 0.005 * value


def test_a_floating_rate_note_is_worth_par():
    def note(paths):
        flows = np.zeros_like(paths.deflator)
        flows[:, 1:] = 1 / paths.discount(0.5)[:, :-1] - 1
        flows[:, -1] += 1
        return flows

    value, error = present_value(scenarios(cir.Model(), 4096, 5, 10, seed=1), note)
    assert value == pytest.approx(1, abs=4 * error)


def test_errors_allow_for_the_adjustment():
    model = vasicek.Model(sigma=0.03)
    runs = [adjust(scenarios(model, 200, 10, 2, seed)) for seed in range(100)]
    values, errors = np.transpose([present_value(paths, 0.1 + paths.states["r"][:, -1]) for paths in runs])
    assert errors.mean() == pytest.approx(values.std(), rel=0.2)
    assert present_value(runs[0], [0, 2, 3]) == pytest.approx((model.discount([5, 10]) @ [2, 3], 0), abs=1e-14)


@pytest.mark.parametrize("model", [vasicek.Model(kappa=0.1, curve=CURVE), cir.Model(r0=0.04)])
def test_a_bermudan_swaption_by_regression_meets_the_lattice(model):
    dates = [1, 2, 3, 4, 5]
    value, error = early_exercise(scenarios(model, 16_384, 5, 5, seed=1, sampling="sobol"), payer, dates)
    lattice = swaption(model, [*dates, 6], 0.04, exercise=dates)
    assert lattice * 0.997 - 3 * error < value < lattice + 3 * error
    assert value > 1.05 * max(swaption(model, np.arange(date, 7), 0.04) for date in dates)


def test_a_path_exercises_once_and_only_where_it_pays():
    paths = scenarios(g2pp.Model(curve=CURVE), 500, 5, 10, seed=1)
    flows = exercise_flows(paths, payer, [0, 2, 4])
    assert flows.min() == 0
    assert np.count_nonzero(flows, axis=1).max() == 1
    assert set(paths.times[flows.any(axis=0)]) == {2, 4}
    np.testing.assert_array_equal(exercise_flows(paths, payer, [2])[:, 4], np.maximum(payer(paths, 2), 0))
    assert early_exercise(paths, lambda paths, time: 1, [0, 1]) == (1, 0)


def test_no_path_sees_its_own_future():
    """Many regressors and few paths would beat the best rule, if the rule were fitted to the paths that it values."""
    model, dates = vasicek.Model(curve=CURVE), [1, 2, 3, 4, 5]
    runs = [early_exercise(scenarios(model, 40, 5, 5, seed), payer, dates, degree=8).value for seed in range(60)]
    assert np.mean(runs) < swaption(model, [*dates, 6], 0.04, exercise=dates)


@pytest.mark.parametrize(
    ("flows", "message"), [(np.ones((4, 3)), "shaped"), (np.ones(5), "two axes"), (np.nan, "finite")]
)
def test_bad_cash_flows_are_refused(flows, message):
    with pytest.raises(ValueError, match=message):
        present_value(scenarios(vasicek.Model(), 5, 1, 4), flows)
