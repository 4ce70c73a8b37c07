"""The drift and volatility of a state in continuous time."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, _dense, _last, _quiet, _result, _stack
from ..inputs import _MEASURES, _choice, _numbers
from ..methods.unit_volatility import _Primitive
from ..transitions import _cholesky
from .binding import _lazy
from .model import _Model


class _Continuous(_Model):
    _one_diffusion: ClassVar[bool] = False

    @_quiet
    def _drift(self, measure: str, given: Sequence[Any]) -> Array:
        state = self._state(given)
        return _last(_stack(self._on_arrays.drifts(self._c, *state)[_choice("measure", measure, _MEASURES)], *state))

    @_quiet
    def _volatility(self, given: Sequence[Any]) -> Array:
        state = self._state(given)
        shape = len(self.states), len(self.shocks), *np.broadcast(*state).shape
        loadings = _last(_dense(self._on_arrays.diffusion(self._c, *state), shape), 2)
        if hasattr(self._on_arrays, "correlation"):
            return loadings @ _cholesky(np.array(self._on_arrays.correlation(self._c), float))
        return loadings

    @_quiet
    def to_unit_volatility(self, x: ArrayLike) -> Any:
        """An increasing function of a single diffusing state, whose own volatility is 1."""
        return _result(self._unit_maps[0](*self._state([x])))

    @_quiet
    def from_unit_volatility(self, y: ArrayLike) -> Any:
        """Its inverse. Beyond the function's range it gives the state's bound on that side."""
        return _result(self._unit_maps[1](_numbers("y", y)))

    @_lazy
    def _unit_maps(self) -> Any:
        raise ValueError("only a one-factor diffusion has a transformation to unit volatility")


class _UnitByFormula(_Continuous):
    _one_diffusion = True

    @_lazy
    def _unit_maps(self) -> Any:
        if not np.any(self._volatility([np.clip([0.3, 1e6], *self.state_bounds[self.states[0]])])):
            raise ValueError("at these parameters the state has no volatility to transform")
        c, formulas = self._c, self._on_arrays
        return lambda x: formulas.to_unit_volatility(c, x), lambda y: formulas.from_unit_volatility(c, y)


class _UnitByQuadrature(_Continuous):
    _one_diffusion = True

    @_lazy
    def _unit_maps(self) -> Any:
        def total(x: Array) -> Any:
            return np.linalg.norm(self._volatility([x])[..., 0, :], axis=-1)

        primitive = _Primitive(total, self._today[0], self.state_bounds[self.states[0]])
        return primitive.forward, primitive.inverse


class _NotAffine(_Model):
    @_quiet
    def _short_rate(self, t: Any, given: Sequence[Any]) -> Any:
        state = self._state(given)
        return _result(_stack([self._on_arrays.short_rate(self._c, *state)], self._time("t", t), *state)[0])

    def _no_closed_form(self, *arguments: Any, **keywords: Any) -> Any:
        """A model that is not affine has none of these."""
        lattice = "on a lattice or a PDE grid (zero_price, bond_option, cap, swaption) or "
        raise ValueError(
            f"{self.name} is not affine, so it has no closed form: price it with affinery.analytics, "
            f"{lattice * (getattr(self, '_one_diffusion', False) and not self.has_jumps)}by simulation (scenarios)"
        )

    coefficients = discount = spot = forward = forward_volatility = forward_drift = _no_closed_form
    option_variance = zero_option = futures = transform = transition = moments = cgf = _no_closed_form
    coefficient_gradients = transition_gradients = discount_gradient = zero_option_gradient = _no_closed_form
    option_variance_gradients = cgf_gradients = _no_closed_form
