"""Any model on today's curve, by a function of time that is added to its short rate."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from .instruments import zero_price
from .instruments.schedules import future_dates, plain, todays_state
from .protocol import DiscountCurve, Model, Values
from .simulation.dynamics import prices_on


def on_curve(model: Model, curve: float | DiscountCurve) -> Model:
    """The model, shifted so that today's state reprices `curve`, which may be a flat rate.

    For an affine model this is `model.replace(curve=curve)`. In any other the shift has no formula, so the result is
    for the calls of `affinery.analytics`, which find it on their lattice or paths. Its own dynamics stay unshifted.
    """
    if model.affine:
        return model.replace(curve=curve)
    prices_on(curve, np.ones(1))
    return cast(Model, _Shifted(model.replace(curve=None), curve))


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
        return plain(prices)
