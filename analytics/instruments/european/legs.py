"""Options as *legs*, laid out in padded arrays."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...protocol import (
    Array,
    Model,
    Values,
    knots_of,
)

Indices = NDArray[np.intp]
Found = tuple[Array, Array]
"""Prices, and estimates of their errors."""
Gradients = Callable[[Array | None], Array]
"""`Book.gradients` for one block, from those of its flows' values today if any parameter moves them."""
MOST_ERROR = 1e-5
"""As a share of a leg's gross value. A price that is less sure than this is left to another method."""
_BLOCK_CELLS = 20_000


class Leg(NamedTuple):
    """The right, at `expiry`, to take all the `flows` that fall on `dates`.

    Several legs of one length, such as the caplets of a cap, may be stacked along a first axis.
    """

    expiry: Values
    dates: Array
    flows: Array


@dataclass(frozen=True)
class Block:
    """Legs as rows, padded with flows of 0 at their expiries."""

    expiries: Array
    dates: Array
    flows: Array
    aligned: bool = False
    """Whether all the zeros move the same way with one Gaussian factor, so that only their variances matter."""

    def rows(self, chosen: Indices | NDArray[np.bool_]) -> "Block":
        return Block(self.expiries[chosen], self.dates[chosen], self.flows[chosen])

    @cached_property
    def tenors(self) -> Array:
        return self.dates - self.expiries[:, None]

    @cached_property
    def distinct_tenors(self) -> tuple[Array, Indices]:
        tenors, places = np.unique(self.tenors, return_inverse=True)
        return tenors, places.reshape(self.dates.shape)

    @cached_property
    def distinct_expiries(self) -> tuple[Array, Indices]:
        expiries, places = np.unique(self.expiries, return_inverse=True)
        return expiries, places

    @cached_property
    def distinct_pairs(self) -> tuple[Array, Array, Indices]:
        pairs, places = np.unique(self.expiries[:, None] + 1j * self.dates, return_inverse=True)
        return pairs.real.copy(), pairs.imag.copy(), places.reshape(self.dates.shape)

    def distinct_terms(self, model: Model) -> tuple[Array, Array | float, Indices]:
        """The tenors whose loadings differ, the dates from which they count, and each flow's place among them."""
        if knots_of(model):
            starts, dates, places = self.distinct_pairs
            return dates - starts, starts, places
        tenors, places = self.distinct_tenors
        return tenors, 0.0, places


def by_parameter(model: Model, gradient: Mapping[str, Array]) -> Array:
    return np.stack([gradient[name] for name in model.domains], axis=-1)


def blocks_of(legs: Sequence[Leg]) -> Iterator[tuple[Indices, Block]]:
    """The legs in order of length, in blocks that keep the padding small, each with its legs' places in the list."""
    if not legs:
        return
    lengths = np.repeat([leg.dates.shape[-1] for leg in legs], [leg.dates.size // leg.dates.shape[-1] for leg in legs])
    every_expiry, every_date, every_flow = (np.concatenate(parts, axis=None) for parts in zip(*legs, strict=True))
    firsts, order = np.cumsum(lengths) - lengths, np.argsort(lengths, kind="stable")
    while len(order):
        count = max(int(np.searchsorted(lengths[order] * np.arange(1, len(order) + 1), _BLOCK_CELLS)), 1)
        places, order = order[:count], order[count:]
        columns = np.arange(max(lengths[places[-1]], 2))
        filled, sources = columns < lengths[places, None], firsts[places, None] + columns
        expiries = every_expiry[places].astype(float)
        dates = np.where(filled, every_date.take(sources, mode="clip"), expiries[:, None])
        flows = np.where(filled, every_flow.take(sources, mode="clip"), 0.0)
        yield places, Block(expiries, dates, flows)
