import numpy as np
import pytest

from affinery.analytics.calibration.search import Criterion, search
from affinery.analytics.calibration.unknowns import Unknown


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
