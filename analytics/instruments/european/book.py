"""European options in an affine model, any number of them as one array.

A swaption, a caplet and an option on a bond are each a *leg*: the right, at an expiry, to take some dated flows, of
which the strike is a negative one. `gaussian` and `skewed` price legs, according to the model.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...lattices.states import State
from ...protocol import Array, Model, is_gaussian
from .gaussian import gaussian_prices, with_alignment
from .legs import MOST_ERROR, Found, Gradients, Leg, blocks_of, by_parameter
from .skewed import skewed_prices


class Book:
    """Legs laid out to be priced again and again, in `model` or in one that differs from it in its parameters alone."""

    def __init__(self, model: Model, state: State, legs: Sequence[Leg]) -> None:
        self._state = state
        self._blocks = [(places, with_alignment(model, block)) for places, block in blocks_of(legs)]
        self._count = sum(len(places) for places, _ in self._blocks)
        # On a curve, and from the default state, no parameter moves the price of a zero.
        held = model.curve is not None and not state
        self._held = [block.flows * model.discount(block.dates) if held else None for _, block in self._blocks]
        self._latest: tuple[Model | None, list[Gradients]] = None, []

    def prices(self, model: Model, *, tolerance: float = 1e-14, magnified: float = 1.0) -> Found:
        """Each leg's price and error, or NaN if no formula is sure of it.

        In a Gaussian model, `tolerance` is that of the quadrature, and `magnified` multiplies every volatility.
        """
        prices = np.empty(self._count)
        errors = np.empty(self._count)
        gradients = []
        for index, (places, block) in enumerate(self._blocks):
            values = self._values(model, index)
            if is_gaussian(model):
                price, error, gradient = gaussian_prices(model, self._state, block, values, tolerance, magnified)
            else:
                price, error, gradient = skewed_prices(model, self._state, block, values)
            sure = error <= MOST_ERROR * np.abs(values).sum(axis=1)
            prices[places] = np.where(sure, price, np.nan)
            errors[places] = error
            gradients.append(gradient)
        self._latest = model, gradients
        return prices, errors

    def gradients(self, model: Model) -> Array:
        """The derivatives of each leg's price (rows) by each parameter, or NaN where the module derives none.

        A boundary of exercise is optimal, so it may be held still. The chain rule then leads from a price to the
        module's own gradients: of the state's law in a Gaussian model, and of options on zeros in any other.
        """
        if self._latest[0] is not model:
            self.prices(model)
        result = np.full((self._count, len(model.domains)), np.nan)
        for (places, block), held, gradient in zip(self._blocks, self._held, self._latest[1], strict=True):
            with suppress(ValueError):  # the module has no such gradient, or none at these parameters
                of_values = None
                if held is None:
                    of_zeros = by_parameter(model, model.discount_gradient(block.dates, **self._state))
                    of_values = block.flows[..., None] * of_zeros
                result[places] = gradient(of_values)
        return result

    def _values(self, model: Model, index: int) -> Array:
        """Today's values of a block's flows."""
        block, held = self._blocks[index][1], self._held[index]
        values: Array = block.flows * model.discount(block.dates, **self._state) if held is None else held
        return values
