"""A model whose log prices are linear in its state, or in a basis of functions of that."""

import math
from collections.abc import Sequence
from types import FunctionType
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import _MANY, Array, _at, _beyond_floats, _last, _no_price, _quiet, _result, _stack, _without_nan
from ..bulk.shortcuts import _Shortcuts
from ..bulk.surfaces import _grid, _is_grid
from ..duals import _IMAGINARY, _Dual, _slopes_of, _value
from ..inputs import _KINDS, _MAX_PERIODS, _MEASURES, _choice, _loading, _numbers
from ..transitions import _at_horizons, _forgetting_time, _laws
from .binding import _lazy
from .model import _Model


class _Affine(_Model):
    _law_kind: ClassVar[type]
    _domain_is_box: ClassVar[bool] = False
    """Whether the state's domain is just `state_bounds`, ends included."""

    def _derived(self, formula: str, measure: str) -> str:
        """The name of a formula under a measure."""
        name = f"{('real', 'neutral')[_choice('measure', measure, _MEASURES)]}_{formula}"
        if not hasattr(self._on_arrays, name):
            advice = "simulate it, or use measure='risk-neutral'"
            raise ValueError(f"under the real-world measure this state is not affine; {advice}")
        return name

    # Bonds

    @_quiet
    def coefficients(self, tau: ArrayLike, *, t: ArrayLike = 0) -> tuple[Any, Array]:
        """(A, B) with -log P = A + B @ state. The last axis of B runs over `basis`."""
        rows = self._apply("fitted_coefficients", (self._time("tau", tau), self._time("t", t)), (), 1 + len(self.basis))
        return _result(rows[..., 0]), rows[..., 1:]

    @_quiet
    def _evaluate_arrays(
        self, name: str, times: Sequence[Any], given: Sequence[Any], option: Sequence[Any] = ()
    ) -> Any:
        """Many bonds have routes of their own."""
        if name == "discount" and self._domain_is_box and (prices := self._many(times, given)) is not None:
            return prices  # that route checks the input as it goes
        dates, others = self._operands(getattr(self._on_arrays, name), times, given, option)
        if name == "discount" and (prices := self._many(dates, others)) is not None:
            return prices
        if (
            name in ("discount", "spot", "forward")
            and _is_grid(dates, others)
            and (name != "spot" or dates[0].min() > 1e-8)  # shorter yields have a formula of their own
        ):
            finish = self._shortcuts.exponentiate if name == "discount" else None
            return _grid(self._grid_rows(name, *dates), self._basis(others), finish)
        return self._apply(name, dates, others)

    def _grid_rows(self, name: str, tau: Array, t: Array) -> Any:
        """What a bond's log price, yield or forward rate is, and what each entry of the basis adds.

        Batches of states often follow each other on the same maturities, so the last rows are kept. A user's curve
        may change, so on one they are not.
        """
        key = name, tau.shape, t.shape, tau.dtype, t.dtype, tau.tobytes(), t.tobytes()
        last, rows = self._c.cache.get("grid", (None, None))
        if key != last or not isinstance(self.curve, float | None):
            formula = self._on_arrays.fitted_slopes if name == "forward" else self._on_arrays.fitted_coefficients
            rows = _stack(formula(self._c, tau, t), tau, t)
            rows = -rows if name == "discount" else rows / tau if name == "spot" else rows
            self._c.cache["grid"] = (key, rows) if rows.size < _MANY else (None, None)
        return rows

    def _many(self, times: Sequence[Any], given: Sequence[Any]) -> Any:
        tau, t = times
        if type(tau) is not np.ndarray or tau.size < _MANY or self.basis != self.states or self._c.knotted:
            return None
        state = (today if x is None else x for x, today in zip(given, self._today, strict=True))
        return None if self.needs_curve and self.curve is None else self._shortcuts.many(tau, t, *state)

    @_lazy
    def _shortcuts(self) -> Any:
        return _Shortcuts(self)

    @_quiet
    def _forward_volatility(self, times: Sequence[Any], given: Sequence[Any]) -> Any:
        dates, state = self._operands(self._on_arrays.forward_volatility, times, given)
        if not self.shocks:
            return np.zeros((*np.broadcast(*dates, *state).shape, 0))
        return self._apply("forward_volatility", dates, state, len(self.shocks))

    # Options

    def _option(self, expiry: Any, maturity: Any, strike: Any, kind: str, t: Any, given: Sequence[Any]) -> Any:
        """As `_evaluate`, whose loops would take a quarter of the time of one Gaussian option in today's state."""
        put = 0 if kind == "call" else _choice("kind", kind, _KINDS)
        formula, c, types, longest = self._for_one_option
        for x in given:
            if x is not None:
                return self._evaluate("zero_option", (expiry, maturity, t), given, (strike, put))
        plain = type(expiry) in types and type(maturity) in types and type(t) in types and type(strike) is float
        in_range = plain and expiry >= 0.0 and maturity >= expiry and maturity < longest and t >= 0 and t < longest
        if not (in_range and strike > 0.0):
            return self._evaluate("zero_option", (expiry, maturity, t), given, (strike, put))
        try:
            price = formula(c, expiry, maturity, t, strike, put)
            if price < 1e300 and strike < 1e300:
                return price + 0.0
        except (ArithmeticError, ValueError):
            pass
        return self._evaluate_arrays("zero_option", (expiry, maturity, t), given, (strike, put))

    @_lazy
    def _for_one_option(self) -> tuple[Any, ...]:
        """The formula, with today's state as its defaults; the constants; and the types and limit of a time."""
        formula = self._on_floats.zero_option
        today = FunctionType(formula.__code__, formula.__globals__, argdefs=self._today)
        return today, self._c, *(({int}, _MAX_PERIODS + 1) if self.time == "discrete" else ({float, int}, 1e9))

    def _option_gradient(
        self, expiry: Any, maturity: Any, strike: Any, kind: str, t: Any, given: Sequence[Any]
    ) -> dict[str, Any]:
        return self._gradient("zero_option", (expiry, maturity, t), given, (strike, _choice("kind", kind, _KINDS)))

    # Transforms

    @_quiet
    def _transform(self, expiry: Any, loading: Any, t: Any, given: Sequence[Any]) -> Any:
        start, date = self._time("expiry", expiry), self._time("t", t)
        shift = np.zeros(date.shape)
        if self.curve is not None or self.needs_curve:
            shift = shift + self._shift(start, date)
        loading = _loading(loading, len(self.basis))
        turning = np.iscomplexobj(loading) and hasattr(self._on_arrays, "complex_transform")
        return _result(
            self._log_value("complex_transform" if turning else "transform", start, date, loading, given) - shift
        )

    @_quiet
    def _cgf(self, horizon: Any, loading: Any, measure: str, given: Sequence[Any], t: Any = 0) -> Any:
        name, start = self._derived("transform", measure), -_loading(loading, len(self.basis))
        return _result(self._log_value(name, self._time("horizon", horizon), self._time("t", t), start, given))

    def _log_value(self, name: str, horizon: Array, t: Array, loading: Array, given: Sequence[Any]) -> Any:
        """The log of the value of exp(-loading @ basis) at the horizon, by one of the transforms."""
        basis, start = self._basis(self._state(given)), np.moveaxis(loading, -1, 0)
        formula, times = self._from_date(name, horizon, t)
        rows = _stack(formula(self._c, *times, *start), *times, start[0])
        if not np.iscomplexobj(rows) and not np.isfinite(rows).all():
            raise _no_price("at this expiry")
        return -_at(rows, basis)

    # The law of the state

    @_quiet
    def transition(
        self, horizon: ArrayLike, *, measure: str = "real-world", integral: bool = False, t: ArrayLike = 0
    ) -> tuple[Array, Array, Array, Array]:
        """(c, M, V0, V1): from state x, the state at `horizon` has mean c + M @ x and covariance V0 + V1 @ x.

        Here the state stands for `basis`. With `integral` the future vector gains a last entry: the short rate
        accumulated over the horizon, without the shift that fits a curve. An infinite horizon gives the stationary law.
        """
        c, M, V0, V1 = map(_result, self._transition(self._c, self._on_arrays, horizon, t, measure, integral))
        return c, M, V0, V1

    def _transition(self, c: Any, formulas: Any, horizon: Any, t: Any, measure: str, integral: bool) -> list[Array]:
        M, V, _ = self._law_over(c, formulas, self._derived("law", measure), horizon, self._time("t", t), integral)
        size = 1 + len(self.basis)
        return [M[..., 1:, 0], M[..., 1:, 1:size], V[..., 0, 1:, 1:], np.moveaxis(V[..., 1:size, 1:, 1:], -3, -1)]

    def _law_over(self, c: Any, formulas: Any, name: str, horizon: Any, t: Array, integral: bool) -> Any:
        rate = formulas.rate_weights(c) if integral else ()
        laws = _laws(c, self._law_kind, getattr(formulas, name), 1 + len(self.basis), rate)
        if isinstance(horizon, float) and horizon == math.inf:
            K = laws.K.real.reshape(-1, *laws.K.shape[-2:])[0]
            horizon = _forgetting_time(K, self.time == "discrete", integral)
        else:
            horizon = self._time("horizon", horizon)
        return _at_horizons(laws, horizon + 0 * t if t.ndim else horizon)

    @_quiet
    def _moments(self, horizon: Any, measure: str, given: Sequence[Any], t: Any = 0) -> tuple[Array, Array]:
        today = _last(_stack(self._basis(self._state(given))))[..., None]
        constant, slope, variance, loading = self.transition(horizon, measure=measure, t=t)
        mean, covariance = constant + (slope @ today)[..., 0], variance + (loading @ today[..., None, :, :])[..., 0]
        if self.basis == self.states:
            return mean, covariance
        weights = np.array(self._on_arrays.state_weights(self._c), float)
        return mean @ weights.T, weights @ covariance @ weights.T

    # Derivatives: the same formulas, on numbers that carry their own by each state and then each parameter

    @_lazy
    def _dual_c(self) -> Any:
        return self._make_dual_constants()

    def _make_dual_constants(self) -> Any:
        return self._dual_constants(list(self._seeds().values()), len(self.domains))

    def _seeds(self) -> dict[str, _Dual]:
        """Each parameter, with its derivatives."""
        slopes = np.eye(len(self.states) + len(self.domains))[len(self.states) :]
        return {name: _Dual(np.float64(x), own) for (name, x), own in zip(self.parameters.items(), slopes, strict=True)}

    def _dual_constants(self, values: Sequence[_Dual], parameters: int) -> Any:
        """Without the textbook formula's, since its derivatives cancel even where it does not."""
        c = self._equipped(self._on_duals.constants(*values))
        c.primal, c.directions = self._c, (len(self.states) + parameters,)
        return c

    @_quiet
    def coefficient_gradients(self, tau: ArrayLike, *, t: ArrayLike = 0) -> tuple[Array, Array]:
        """The derivatives of `coefficients` with respect to `parameters`, along a new last axis."""
        c, dates = self._dual_c, (self._time("tau", tau), self._time("t", t))
        shape = np.broadcast(*dates).shape + c.directions
        A, *B = (
            _slopes_of(row, shape)[..., len(self.states) :] for row in self._on_duals.fitted_coefficients(c, *dates)
        )
        return _result(A.copy()), _result(np.stack(B, axis=-2))

    @_quiet
    def transition_gradients(
        self, horizon: ArrayLike, *, measure: str = "real-world", t: ArrayLike = 0
    ) -> tuple[Array, Array, Array, Array]:
        """The derivatives of `transition` with respect to `parameters`, along a new last axis."""
        parts = self._transition(self._dual_c, self._on_duals, horizon, t, measure, False)
        slopes = (np.moveaxis(part.imag / _IMAGINARY, max(np.ndim(horizon), np.ndim(t)), -1) for part in parts)
        c, M, V0, V1 = (_result(part[..., len(self.states) :]) for part in slopes)
        return c, M, V0, V1

    @_quiet
    def option_variance_gradients(
        self, expiry: ArrayLike, maturity: ArrayLike, *, t: ArrayLike = 0, measure: str = "real-world"
    ) -> Array:
        """The derivatives of `option_variance` at today's state with respect to `parameters`, along a new last axis."""
        c, formula = self._dual_c, getattr(self._on_duals, self._derived("variance", measure))
        dates = self._time("expiry", expiry), self._time("maturity", maturity), self._time("t", t)
        return self._by_parameter(formula(c, *dates, *self._on_duals.initial(c)), *dates)

    @_quiet
    def cgf_gradients(self, horizon: ArrayLike, loading: ArrayLike, *, measure: str = "real-world") -> Array:
        """The derivatives of today's `cgf` at a real `loading` with respect to `parameters`, along a new last axis."""
        c, formulas, name = self._dual_c, self._on_duals, self._derived("transform", measure)
        start = np.moveaxis(-_loading(_numbers("loading", loading), len(self.basis)), -1, 0)
        _, times = self._from_date(name, self._time("horizon", horizon), np.zeros(()))
        rows = getattr(formulas, f"{name}_at" if times[1:] else name)(c, *times, *start)
        today = formulas.initial(c) if self.basis == self.states else formulas.basis(c, *formulas.initial(c))
        if not np.isfinite(_value(found := -_at(rows, today))).all():
            raise _no_price("at this horizon")
        return self._by_parameter(found, *times, *start)

    def _by_parameter(self, found: Any, *operands: Array) -> Array:
        slopes = _slopes_of(found, np.broadcast(*operands).shape + self._dual_c.directions)
        return _without_nan(slopes[..., len(self.states) :].copy())

    @_quiet
    def _gradient(
        self, name: str, times: Sequence[Any], given: Sequence[Any], option: Sequence[Any] = ()
    ) -> dict[str, Any]:
        """A state that is left to its default moves with the parameters. A regime has no derivative."""
        c, formula, count = self._dual_c, getattr(self._on_duals, name), len(self.states)
        dates, others = self._operands(formula, times, given, option)
        terms, state = others[:-count], list(others[-count:])
        for i, (label, today) in enumerate(zip(self.states, self._on_duals.initial(c), strict=True)):
            if label not in self.regimes:
                state[i] = _Dual(0.0, np.eye(*c.directions)[i]) + (today if given[i] is None else state[i])
        found = formula(c, *dates, *terms, *state)
        if not np.isfinite(_value(found)).all():
            raise _beyond_floats()
        slopes = np.moveaxis(_slopes_of(found, np.broadcast(*dates, *others).shape + c.directions), -1, 0).copy()
        pairs = zip((*self.states, *self.domains), slopes, strict=True)
        return {label: _result(slope) for label, slope in pairs if label not in self.regimes}
