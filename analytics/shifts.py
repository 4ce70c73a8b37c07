"""Any model on today's curve, by a function of time that is added to its short rate."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .curves import prices_on
from .inputs import float_or_array, warn_of_percent
from .instruments import term_structure, zero_price
from .instruments.schedules import future_dates, todays_state
from .protocol import DiscountCurve, Model, Values


def on_curve(model: Model, curve: float | DiscountCurve) -> Model:
    """The model, shifted so that today's state reprices `curve`, which may be a flat rate or QuantLib's.

    For an affine model this is `model.replace(curve=curve)`. In any other the shift has no formula, so the result is
    for the calls of `affinery.analytics`, which find it on their lattice or paths. Its own dynamics stay unshifted.
    """
    if hasattr(curve, "referenceDate"):
        curve = _YearlyCurve(curve, model.period)
    if model.affine:
        return model.replace(curve=curve)
    prices_on(curve, np.ones(1))
    if not hasattr(curve, "discount"):
        warn_of_percent("curve", curve, period=model.period)
    return cast(Model, _Shifted(model.replace(curve=None), curve))


@dataclass(frozen=True)
class ModelCurve:
    """The curve that any model gives today."""

    model: Model

    def discount(self, tau: ArrayLike) -> Values:
        return zero_price(self.model, tau)

    def forward(self, tau: ArrayLike) -> Values:
        return term_structure(self.model, tau).forward


@dataclass(frozen=True)
class _YearlyCurve:
    """A term structure in QuantLib's manner, which takes one time in years at a call."""

    source: Any
    period: float

    def discount(self, tau: ArrayLike) -> Values:
        try:
            return float_or_array(np.vectorize(self.source.discount, otypes=[float])(np.multiply(tau, self.period)))
        except RuntimeError as error:
            raise ValueError(f"curve: {error}") from None

    def forward(self, tau: ArrayLike) -> Values:
        step = 1e-5 / self.period
        return np.log(self.discount(tau) / self.discount(np.add(tau, step))) / step


@dataclass(frozen=True)
class _Shifted:
    unshifted: Model
    curve: float | DiscountCurve

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # pickle asks for such names before there is a model
            raise AttributeError(name)
        return getattr(self.unshifted, name)

    def replace(self, **changes: Any) -> Model:
        curve = changes.pop("curve", self.curve)
        model = self.unshifted.replace(**changes)
        return model if curve is None else on_curve(model, curve)

    def discount(self, tau: ArrayLike, **state: Any) -> Values:
        """Today's prices of zeros. Another state moves them off the curve as it moves the model's own."""
        model = self.unshifted
        prices = prices_on(self.curve, future_dates(model, "tau", tau))
        if todays_state(model, state) != model.initial:
            prices = prices * zero_price(model, tau, state=state) / zero_price(model, tau)
        return float_or_array(prices)
