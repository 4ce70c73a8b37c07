"""How a class reaches its module's formulas: on arrays, on floats or on duals, and with which constants."""

from collections.abc import Callable, Mapping
from types import FunctionType, SimpleNamespace
from typing import Any


class _lazy:
    """An attribute that is computed when first read. Threads may race to it, and all get the one that was stored."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self.compute = compute
        self.name = compute.__name__
        self.__doc__ = compute.__doc__

    def __get__(self, owner: Any, _: Any) -> Any:
        return self if owner is None else owner.__dict__.setdefault(self.name, self.compute(owner))


class _Constants:
    """The `c` of every formula: a model's derived constants, and what the numerical methods need beside them.

    Python reads the attributes of a class like this sooner than those of a `SimpleNamespace`.
    """

    def __init__(self, derived: Any, model: Any) -> None:
        self.__dict__ = vars(derived).copy()
        self.kind = type(model)
        self.curve = model.curve
        self.fitted = model.curve is not None
        is_own_curve = self.fitted and "_one_exponent" in vars(type(model.curve))  # a subclass may have other prices
        self.curves_own_exponent = model.curve._one_exponent if is_own_curve else None
        self.knotted = False
        self.reach = -1.0  # until the textbook formula has its constants
        self.cache: dict[Any, Any] = {}


def _arrays_only(*_: Any) -> Any:
    """The twin on floats of an intrinsic that has none. The error sends the caller to the arrays."""
    raise ArithmeticError


def _rebound(formulas: Mapping[str, Any], suffix: str) -> SimpleNamespace:
    """A module's own functions, calling the twins of their intrinsics. They go by their names, with no underscore."""
    scope = dict(formulas["_constants"].__globals__)
    own = {name: f for name, f in formulas.items() if type(f) is FunctionType and f.__module__ == scope["__name__"]}
    if suffix:
        for name in {name for formula in own.values() for name in formula.__code__.co_names if name[0] == "_"}:
            scope[name] = globals().get(name + suffix, _arrays_only if suffix == "_of_floats" else scope[name])
        own = {name: FunctionType(formula.__code__.replace(), scope) for name, formula in own.items()}
        scope.update(own)
    return SimpleNamespace(**{name[1:]: formula for name, formula in own.items()})
