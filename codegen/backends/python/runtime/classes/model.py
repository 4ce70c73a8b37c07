"""What every model has: parameters, constants, a state and a simulation scheme."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType, SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np

from ..arrays import Array, _blocks, _elementwise, _last, _quiet, _result, _stack, _State
from ..curves import _checked_curve
from ..inputs import _MAX_PERIODS, _MEASURES, _SCALARS, _choice, _Domain, _numbers, _parameter, _periods, _years
from ..simulation.steps import _Motion, _paced, _step_dates, _Steps
from .binding import _Constants, _lazy, _rebound

_EDITION = ""


class _Model:
    """A subclass is a frozen dataclass of the parameters and `curve`, and names its derived formulas."""

    name: ClassVar[str]
    time: ClassVar[str]
    period: ClassVar[float]
    affine: ClassVar[bool]
    gaussian: ClassVar[bool]
    has_jumps: ClassVar[bool]
    needs_curve: ClassVar[bool]
    states: ClassVar[tuple[str, ...]]
    basis: ClassVar[tuple[str, ...]]
    shocks: ClassVar[tuple[str, ...]]
    domains: ClassVar[Mapping[str, _Domain]]
    regimes: ClassVar[Mapping[str, int]] = MappingProxyType({})
    arrays: ClassVar[Mapping[str, tuple[int, ...]]] = MappingProxyType({})
    stepped: ClassVar[tuple[str, ...]] = ()
    curve: Any
    _steps_a_unit: ClassVar[int] = 0
    _initial_names: ClassVar[str] = "the parameters"
    _optional: ClassVar[set[str]]
    _on_arrays: ClassVar[Any]
    _on_floats: ClassVar[Any]
    _on_duals: ClassVar[Any]

    def __init_subclass__(cls, formulas: Mapping[str, Any] | None = None, edition: str = "") -> None:
        if not formulas:
            return
        if edition != _EDITION:
            raise ImportError(f"{cls.name} was built with another _runtime.py than the one beside it: build it again")
        cls._on_arrays, cls._on_floats, cls._on_duals = (_rebound(formulas, s) for s in ("", "_of_floats", "_of_duals"))
        cls._optional = vars(cls._on_arrays).keys() & {"check_parameters", "check_state", "textbook_constants"}

    def __post_init__(self) -> None:
        fields = self.__dict__
        for name, domain in self.domains.items():
            if type(value := fields[name]) is not float or not domain[0] < value < domain[1]:
                fields[name] = _parameter(name, value, domain)
        if self.curve is not None:
            if not self.affine:
                raise ValueError(
                    "curve fits affine models only; for this one use affinery.analytics.on_curve(model, curve)"
                )
            fields["curve"] = _checked_curve(self.curve, self.period)
        if "check_parameters" in self._optional:
            self._on_floats.check_parameters(self._c)
        if "check_state" in self._optional and self._float_state(self._today) is None:
            try:
                _quiet(self._state)(self._today)
            except ValueError as error:
                raise ValueError(f"with {self._initial_names} as given, {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters or another curve."""
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    @property
    def parameters(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in self.domains}

    @property
    def initial(self) -> dict[str, float]:
        """Today's state."""
        return dict(zip(self.states, self._today, strict=True))

    @property
    def state_bounds(self) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each state."""
        bounds = zip(self.states, self._on_floats.bounds(self._c), strict=True)
        return {name: (low + 0.0, high + 0.0) for name, (low, high) in bounds}

    @property
    def knots(self) -> tuple[float, ...]:
        """The dates at which a parameter steps or a dated jump falls."""
        return ()

    @_lazy
    def _c(self) -> Any:
        return self._make_constants()

    def _make_constants(self) -> Any:
        """The constants. Where one has a pole, NumPy's numbers give it an infinity and the others their values."""
        values = [self.__dict__[name] for name in self.domains]
        try:
            derived = self._on_floats.constants(*values)
        except (ArithmeticError, ValueError):
            found = _quiet(self._on_arrays.constants)(*map(np.float64, values))
            derived = SimpleNamespace(**{name: float(value) for name, value in vars(found).items()})
        c = self._equipped(derived)
        if "textbook_constants" in self._optional:
            try:
                self._on_floats.textbook_constants(c)
            except (ArithmeticError, ValueError):
                c.reach = -1.0
        return c

    def _equipped(self, derived: Any) -> Any:
        return _Constants(derived, self)

    @_lazy
    def _today(self) -> tuple[float, ...]:
        return tuple(map(float, self._on_floats.initial(self._c)))

    def _time(self, name: str, value: Any) -> Array:
        return _periods(name, value) if self.time == "discrete" else _years(name, value)

    def _state(self, given: Sequence[Any]) -> _State:
        values = zip(self.states, given, self._today, strict=True)
        state = tuple(np.asarray(today) if x is None else _numbers(name, x) for name, x, today in values)
        for part in _blocks(*state) if "check_state" in self._optional else ():
            self._on_arrays.check_state(self._c, *part)
        return state

    def _float_state(self, given: Sequence[Any]) -> tuple[float, ...] | None:
        """None unless each is one number, and all are in the domain."""
        state: list[float] = []
        for x in given:
            x = self._today[len(state)] if x is None else x
            if type(x) not in _SCALARS or not -1e300 < x < 1e300:
                return None
            state.append(float(x))
        if "check_state" in self._optional:
            try:
                self._on_floats.check_state(self._c, *state)
            except (ArithmeticError, ValueError):
                return None
        return tuple(state)

    def _basis(self, state: _State) -> _State:
        return tuple(_stack(self._on_arrays.basis(self._c, *state))) if self.basis != self.states else state

    @_quiet
    def basis_values(self, **state: Any) -> Array:
        """The value of each entry of `basis`, along the last axis."""
        for name in state.keys() - set(self.states):
            raise TypeError(f"basis_values() got an unexpected keyword argument {name!r}")
        return _last(_stack(self._basis(self._state([state.get(name) for name in self.states]))))

    @_lazy
    def _for_one_price(self) -> tuple[Any, ...]:
        """What one price needs, in one look-up. It ends with what a time must stay below, as a float and as an int."""
        limits = (0.0, _MAX_PERIODS + 1) if self.time == "discrete" else (math.inf, 10**9)
        return vars(self._on_floats), (self._c,), self._today, *limits

    def _evaluate(self, name: str, times: tuple[Any, ...], given: Sequence[Any], option: tuple[Any, ...] = ()) -> Any:
        """A formula of some times, the state, and an option's strike and kind if there is one.

        Plain numbers go through `math`. Whatever that cannot vouch for, valid or not, is left to the arrays.
        """
        formulas, c, state, years, periods = self._for_one_price
        for x in times:
            if not (x >= 0.0 and x < years if type(x) is float else type(x) is int and x >= 0 and x < periods):
                return self._evaluate_others(name, times, given, option)
        if option and not (type(strike := option[0]) is float and strike > 0.0 and strike < 1e300):
            return self._evaluate_others(name, times, given, option)
        for x in given:
            if x is not None:
                state = self._float_state(given)
                break
        if state is not None:
            try:
                value = formulas[name](*c + times + option + state)
                if value == value:
                    return value + 0.0
            except (ArithmeticError, ValueError):
                pass
        return self._evaluate_arrays(name, times, given, option)

    def _evaluate_others(self, name: str, times: Sequence[Any], given: Sequence[Any], option: Sequence[Any]) -> Any:
        """Valid numbers of other types become floats, or whole periods. All else is left to the arrays."""
        discrete = self.time == "discrete"
        for x in times:
            if type(x) not in _SCALARS or not 0 <= x <= _MAX_PERIODS or (discrete and x % 1):
                return self._evaluate_arrays(name, times, given, option)
        if option:
            strike, put = option
            if type(strike) not in _SCALARS or not 0 < strike < 1e300:
                return self._evaluate_arrays(name, times, given, option)
            option = float(strike), put
        return self._evaluate(name, tuple(map(int if discrete else float, times)), given, tuple(option))

    def _operands(
        self, formula: Any, times: Sequence[Any], given: Sequence[Any], option: Sequence[Any] = ()
    ) -> tuple[Any, Any]:
        """The checked times, and the rest of a formula's arguments."""
        state = self._state(given)
        dates = [self._time(*pair) for pair in zip(formula.__code__.co_varnames[1:], times, strict=False)]
        if not option:
            return dates, state
        strike, put = option
        return dates, [_numbers("strike", strike, 0), np.asarray(put), *state]

    @_quiet
    def _evaluate_arrays(
        self, name: str, times: Sequence[Any], given: Sequence[Any], option: Sequence[Any] = ()
    ) -> Any:
        formula = getattr(self._on_arrays, name)
        return self._apply(name, *self._operands(formula, times, given, option))

    def _apply(self, name: str, dates: Sequence[Array], others: Sequence[Array], count: int = 0) -> Any:
        """A formula of checked arrays. `count` results go along a new last axis."""
        formula = getattr(self._on_arrays, name)
        found = _elementwise(lambda *operands: formula(self._c, *operands), dates, others, count)
        return _result(_last(found) if count else found)

    # Simulation

    @_quiet
    def steps(
        self, horizon: float, count: int, *, measure: str = "risk-neutral", deflator: bool = True, t: float = 0
    ) -> Any:
        """A scheme through `count` equally spaced dates up to `horizon`, for `affinery.analytics.scenarios` to run."""
        _choice("measure", measure, _MEASURES)
        times, start = _step_dates(self._time("horizon", horizon), count, self._steps_needed()), self._time("t", t)
        fitted = deflator and (self.curve is not None or self.needs_curve)
        shifts = np.exp(-np.diff(self._shift(times, start))) if fitted else None
        return self._scheme(start + times, measure, deflator, shifts)

    def _steps_needed(self) -> int:
        """The fewest in a unit of time."""
        if hasattr(self._on_arrays, "paces"):
            return _paced(self._steps_a_unit, max(self._on_arrays.paces(self._c)))
        return self._steps_a_unit

    def _scheme(self, dates: Array, measure: str, deflator: bool, shifts: Array | None) -> Any:
        return _Steps(dates, self._motion(measure, deflator), shifts)

    def _motion(self, measure: str, deflator: bool) -> _Motion:
        raise NotImplementedError

    def _shift(self, tau: Array, t: Array) -> Any:
        """What the fit to a curve adds to A."""
        coefficients, times = self._from_date("coefficients", tau, t)
        return self._on_arrays.fitted_coefficients(self._c, tau, t)[0] - coefficients(self._c, *times)[0]

    def _from_date(self, name: str, tau: Array, t: Array) -> tuple[Any, Sequence[Array]]:
        """A formula of the time to run, and the times that it takes: the date too, where knots make that matter."""
        return getattr(self._on_arrays, name), (tau,)
