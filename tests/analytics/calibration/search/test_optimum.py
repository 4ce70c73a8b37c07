import numpy as np
import pytest

from affinery.analytics.calibration.search.optimum import Criterion, search
from affinery.analytics.calibration.search.unknowns import Unknown, differences


def test_a_limit_that_the_domain_does_not_state_is_found_and_followed():
    """The free optimum is (2, 2). With rho at most 1, least squares gives x = 1.02 / 1.01."""

    def residuals(point):
        if abs(point["rho"]) > 1:
            raise ValueError("not a correlation")
        return np.array([point["x"] - point["rho"], 0.1 * (point["x"] - 2), 0.1 * (point["rho"] - 2)])

    slopes = np.array([[1, -1], [0.1, 0], [0, 0.1]])
    criterion = Criterion(residuals, lambda point, names: slopes)
    solution = search(criterion, {"x": Unknown(-30), "rho": Unknown(0.9)})
    assert solution.point == pytest.approx({"x": 1.02 / 1.01, "rho": 1}, abs=2e-4)
    assert solution.status == {"x": "estimated", "rho": "on a bound"}
    assert solution.converged


def test_a_search_leaves_a_valley_with_no_end():
    """The sum falls for ever along y = x², by amounts that do not matter."""
    calls = []

    def residuals(point):
        calls.append(point)
        return np.array([point["y"] - point["x"] ** 2, 1 + 1e-6 / point["x"]])

    def jacobian(point, names):
        return np.array([[-2 * point["x"], 1], [-1e-6 / point["x"] ** 2, 0]])

    search(Criterion(residuals, jacobian), {"x": Unknown(1, 0), "y": Unknown(1)})
    assert len(calls) < 50


def wells(tie):
    """A sum of squares that is 2 at its start, x = 1, and has its least value, 1, at x = 3."""

    def residuals(point):
        x = point["x"]
        return np.array([10 * (x - 1) * (x - 3), np.sqrt(1 + np.cos(np.pi * (x - 1) / 4) ** 2)])

    return Criterion(residuals, lambda point, names: differences(residuals, point, names), tie=tie)


def test_left_to_itself_a_search_starts_again_until_three_agree():
    unknowns = {"x": Unknown(1.5, 0)}
    assert search(wells(0.1), unknowns).point["x"] == pytest.approx(1, abs=1e-3)
    solution = search(wells(0.1), unknowns, starts=None, seed=1)
    assert solution.point["x"] == pytest.approx(3, abs=1e-3)
    assert len(solution.optima) == 8 or np.isclose(solution.optima, 1, atol=0.1).sum() == 3
