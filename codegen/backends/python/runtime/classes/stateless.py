"""A forward-rate model whose volatility is a function that the user supplies."""

import math
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, _quiet
from ..inputs import _KINDS, _MEASURES, _choice
from ..methods.quadrature import _with_effort
from ..simulation.normal_steps import _covariance_roots, _ForwardSteps
from ..simulation.steps import _step_dates
from .model import _Model


class _Stateless(_Model):
    """Today's prices are the curve's. Later ones depend on the whole path of the shocks."""

    _functions: ClassVar[tuple[str, ...]]

    def _equipped(self, derived: Any) -> Any:
        c = super()._equipped(derived)
        c.functions = {name: getattr(self, name) for name in self._functions}
        return c

    def coefficients(self, tau: ArrayLike, *, t: ArrayLike = 0) -> tuple[Any, Array]:
        """(A, B) with -log P = A. B is empty, as there is no state."""
        A = self._evaluate("exponent", (tau, t), ())
        return A, np.zeros((*np.shape(A), 0))

    def discount(self, tau: ArrayLike, *, t: ArrayLike = 0) -> Any:
        """The price of a zero with face 1 and `tau` to run."""
        return self._evaluate("discount", (tau, t), ())

    def spot(self, tau: ArrayLike, *, t: ArrayLike = 0) -> Any:
        """The yield of that zero; at tau = 0, the short rate."""
        return self._evaluate("spot", (tau, t), ())

    def forward(self, tau: ArrayLike, *, t: ArrayLike = 0) -> Any:
        """The forward rate at `tau`."""
        return self._evaluate("forward", (tau, t), ())

    def short_rate(self, *, t: ArrayLike = 0) -> Any:
        """The riskless rate."""
        return self.forward(0, t=t)

    @_quiet
    def forward_volatility(self, tau: ArrayLike, *, t: ArrayLike = 0) -> Any:
        """The loadings of the forward rate on the shocks at date `t`, along the last axis."""
        return self._apply("forward_volatility", (self._time("tau", tau), self._time("t", t)), (), len(self.shocks))

    def forward_drift(self, tau: ArrayLike, *, t: ArrayLike = 0) -> Any:
        """The drift that leaves every bond earning the short rate once the shocks have their risk-neutral mean."""
        return self._evaluate_arrays("forward_drift", (tau, t), ())

    def option_variance(self, expiry: ArrayLike, maturity: ArrayLike, *, t: ArrayLike = 0) -> Any:
        """The variance of log P(expiry, maturity)."""
        return self._evaluate_arrays("neutral_variance", (expiry, maturity, t), ())

    def zero_option(
        self, expiry: ArrayLike, maturity: ArrayLike, strike: ArrayLike, kind: str = "call", *, t: ArrayLike = 0
    ) -> Any:
        """A European "call" or "put" on a zero with face 1."""
        return self._evaluate_arrays("zero_option", (expiry, maturity, t), (), (strike, _choice("kind", kind, _KINDS)))

    def futures(self, expiry: ArrayLike, maturity: ArrayLike, *, t: ArrayLike = 0) -> Any:
        """The futures price of that zero: its forward price, less its covariance with the bank account."""
        return self._evaluate_arrays("futures", (expiry, maturity, t), ())

    @_quiet
    def steps(
        self, horizon: float, count: int, *, measure: str = "risk-neutral", deflator: bool = True, t: float = 0
    ) -> Any:
        """A scheme through `count` equally spaced dates up to `horizon`, for `affinery.analytics.scenarios` to run."""
        if self._time("t", t).any():
            raise ValueError("t must be 0: with no finite state, later prices depend on the whole path of the shocks")
        real_world, discrete = _choice("measure", measure, _MEASURES) == 0, self.time == "discrete"
        dates = _step_dates(self._time("horizon", horizon), count, 1 if discrete else 4)
        if discrete:
            nodes, share = dates[:-1], 1
        else:  # two Gauss points a step integrate the covariances to fourth order
            nodes = (dates[:-1, None] + dates[1] * (0.5 + np.array([-1, 1]) / math.sqrt(12))).ravel()
            share = dates[1] / 2
        c, formulas = _with_effort(self._c, "adaptive"), self._on_arrays
        root = _covariance_roots(share * np.array(formulas.shock_covariance(c), float))[0]
        prices = -np.array(formulas.kernel_loadings(c), float) @ root * real_world
        bond = partial(formulas.exposure, c)
        return _ForwardSteps(nodes.size, len(root), nodes, root, prices, bond, self._loadings)

    def basis_values(self, **state: Any) -> Array:
        return np.zeros(0)

    def _loadings(self, t: Array, tau: Array) -> Any:
        return self.forward_volatility(tau, t=t).T

    def _no_state(self, *arguments: Any, **keywords: Any) -> Any:
        """With no finite state there are none of these."""
        raise ValueError(f"{self.name} has no finite state: state its volatility as a formula to get one")

    transform = transition = moments = cgf = drift = volatility = to_unit_volatility = from_unit_volatility = _no_state
    coefficient_gradients = transition_gradients = discount_gradient = zero_option_gradient = _no_state
    option_variance_gradients = cgf_gradients = _no_state
