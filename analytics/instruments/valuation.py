"""Prices together with how sure they are, and the form in which a caller gets them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..inputs import float_or_array, warn
from ..protocol import Array, Model, Values

_WATCHERS: ContextVar[tuple[list["Valuation"], ...]] = ContextVar("watchers", default=())


class SimulationWarning(UserWarning):
    """A price was simulated though no method was named, and so has a sampling error."""


class Simulated(float):
    """A price that was simulated. `error` is its standard error."""

    error: float


class SimulatedArray(np.ndarray):
    """Prices that were simulated. `error` holds their standard errors; an array made from this one has none."""

    error: Array

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return np.asarray(array)[()]


@contextmanager
def simulations() -> Iterator[list["Valuation"]]:
    """List the valuations that are simulated within the block. A sum of prices no longer shows that any was."""
    seen: list[Valuation] = []
    token = _WATCHERS.set((*_WATCHERS.get(), seen))
    try:
        yield seen
    finally:
        _WATCHERS.reset(token)


def entries(prices: Values) -> list[float]:
    """The prices in an array as floats, each with its own `error` if they were simulated."""
    if not hasattr(prices, "error"):
        return [float(price) for price in prices]
    listed = [Simulated(price) for price in prices]
    for price, error in zip(listed, prices.error, strict=True):
        price.error = float(error)
    return list(listed)


@dataclass(frozen=True)
class Valuation:
    """Prices of any shape."""

    prices: Array
    bounds: Array
    """Estimates of the errors of formulas and lattices."""
    noise: Array
    """Each independent group of paths' share of the sampling error, along a last axis that is otherwise empty."""

    @classmethod
    def exact(cls, prices: Array, bound: float = 0.0) -> Self:
        return cls(prices, np.full(prices.shape, bound), np.empty((*prices.shape, 0)))

    @classmethod
    def of_groups(cls, sums: Array, sizes: Array) -> Self:
        """From the sums over independent groups of paths, along the last axis, and the groups' `sizes`."""
        means = sums.sum(axis=-1) / sizes.sum()
        noise = (sums - means[..., None] * sizes) * np.sqrt(len(sizes) / (len(sizes) - 1)) / sizes.sum()
        return cls(means, np.zeros(means.shape), noise)

    @property
    def simulated(self) -> bool:
        return bool(self.noise.shape[-1])

    @property
    def errors(self) -> Array:
        """Standard errors."""
        return np.asarray(np.linalg.norm(self.noise, axis=-1))

    def mapped(self, linear: Callable[[Array], Array]) -> Self:
        """The valuation of a `linear` function of a list of prices, which leaves any further axis alone."""
        prices = np.asarray(linear(self.prices))
        noise = linear(self.noise) if self.simulated else np.empty((*prices.shape, 0))
        return type(self)(prices, np.abs(linear(self.bounds)), noise)

    def shaped(self, shape: tuple[int, ...]) -> Self:
        return self.mapped(lambda prices: prices.reshape((*shape, *prices.shape[1:])))

    def plus(self, other: "Valuation", sign: float = 1.0) -> Self:
        """With prices from other paths added, or taken off."""
        noise = np.concatenate([self.noise, other.noise], axis=-1)
        return type(self)(self.prices + sign * other.prices, self.bounds + other.bounds, noise)

    def result(self, model: Model, asked: bool) -> Values:
        """A float or an array. A simulated one has an `error`, and a warning unless simulation was `asked` for."""
        if not self.simulated:
            return float_or_array(self.prices)
        for seen in _WATCHERS.get():
            seen.append(self)
        if not asked:
            warn(
                f"no formula or lattice gives this price in {model.name}, so it was simulated, with a standard error of"
                f" {self.errors.max(initial=0):.1e} (the result's .error)",
                SimulationWarning,
            )
        result = self.prices.view(SimulatedArray) if self.prices.ndim else Simulated(self.prices)
        result.error = float_or_array(self.errors)
        return result
