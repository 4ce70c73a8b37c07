"""The random numbers behind a set of paths.

Paths are drawn in blocks, each from streams of its own, so a block is the same whoever computes it and whenever.
Within a block they fall into *groups*, which are independent of each other however their members are tied: single
paths, mirrored pairs, or whole stratified samples. Standard errors come from the scatter of the groups.
"""

import secrets
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, Self, get_args

import numpy as np

from ..protocol import Array

Sampling = Literal["plain", "antithetic", "stratified", "antithetic-stratified", "sobol"]
Seed = int | np.random.Generator | np.random.SeedSequence | None

MOST_PATHS = 10**10
BLOCK = 4096
"""Paths in a block: enough to hide NumPy's overhead, and few enough for a step's arrays to stay in cache."""
REPLICATES = 32
"""The fewest independent stratified or Sobol samples, where the paths allow. Fewer would make errors uncertain."""
SOBOL_DIMENSIONS = 128
"""The bridge's coarsest points hold nearly all of a path's variance. Finer ones are pseudo-random."""


@dataclass(frozen=True)
class Design:
    """How many paths there are, and how they are drawn. `group` divides `block`; the last of each may be short."""

    paths: int
    seed: int
    sampling: Sampling
    block: int
    group: int

    @classmethod
    def choose(cls, paths: int, steps: int, seed: Seed, sampling: Sampling) -> Self:
        paths = whole(paths, "paths", 1, MOST_PATHS)
        if sampling not in get_args(Sampling):
            raise ValueError(f"sampling must be one of {', '.join(get_args(Sampling))}, not {sampling!r}")
        block = min(BLOCK, _power_of_two(400 * BLOCK // steps))
        if sampling in ("plain", "antithetic"):
            group = 1 if sampling == "plain" else 2
        else:
            group = min(block, max(2, _power_of_two(paths // REPLICATES)))
        return cls(paths, fix_seed(seed), sampling, block, group)

    @property
    def blocks(self) -> range:
        return range(-(-self.paths // self.block))

    def size(self, block: int) -> int:
        return min(self.block, self.paths - block * self.block)

    def draws(self, block: int, steps: int, width: int) -> Iterator[tuple[Array, np.random.Generator]]:
        """For each step: standard normals shaped `(width, paths in the block)`, and a generator for anything more.

        The generator is reseeded at each step, so what one step takes from it does not shift the next one's numbers.
        """
        spare, *seeds = np.random.SeedSequence(self.seed, spawn_key=(block,)).spawn(1 + width)
        streams = [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]
        size = self.size(block)
        groups = -(-size // self.group)
        if self.sampling == "sobol" and width:
            normals = _bridged_sobol(streams[0], steps, width, groups, self.group)
        else:
            normals = (self._one_step(streams, groups) for _ in range(steps))
        bits = np.random.SFC64(spare)
        rng, state = np.random.Generator(bits), bits.state
        for step, words in zip(normals, bits.random_raw((steps, 4)), strict=True):
            state["state"]["state"] = words
            bits.state = state
            yield step[:, :size], rng

    def _one_step(self, streams: list[np.random.Generator], groups: int) -> Array:
        mirrored = self.sampling.startswith("antithetic")
        free = self.group // 2 if mirrored else self.group
        normals = np.empty((len(streams), groups * free))
        for row, stream in zip(normals, streams, strict=True):
            if self.sampling.endswith("stratified"):
                row[:] = _stratified(stream, groups, free, folded=mirrored)
            else:
                stream.standard_normal(out=row)
        return np.stack([normals, -normals], axis=-1).reshape(len(streams), 2 * groups * free) if mirrored else normals


def fix_seed(seed: Seed) -> int:
    """A whole number that reproduces the run. A fresh one has 53 bits, which any reader of JSON keeps."""
    if seed is None:
        return secrets.randbits(53)
    if isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return int(np.random.default_rng(seed).integers(2**53))
    return whole(seed, "seed", 0, 2**128)


def whole(value: object, name: str, least: int, most: int) -> int:
    """`value` as an `int`; `1e6` will do."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} must be at most {most:,}, not {int(value):,}")
    return int(value)


def _power_of_two(limit: int) -> int:
    return 1 << max(limit.bit_length() - 1, 0)


def _within(stream: np.random.Generator, strata: Array, count: int) -> Array:
    """A random probability in each of the numbered `strata`, of `count` in all; never 0 or 1."""
    return np.clip((strata + stream.random(strata.shape)) / count, 2.0**-60, 1 - 2.0**-53)


def _stratified(stream: np.random.Generator, groups: int, strata: int, *, folded: bool) -> Array:
    """In each group, one normal from each of `strata` equally likely ranges: of its size alone, if `folded`.

    Tilley takes each range's midpoint. A random point leaves every path exactly normal, and so the mean unbiased.
    """
    from scipy.special import ndtri

    order = stream.permuted(np.broadcast_to(np.arange(strata, dtype=float), (groups, strata)), axis=1).ravel()
    levels = _within(stream, order, strata)
    normals: Array = np.copysign(ndtri(levels / 2), stream.random(order.size) - 0.5) if folded else ndtri(levels)
    return normals


def _bridged_sobol(stream: np.random.Generator, steps: int, width: int, groups: int, group: int) -> Iterator[Array]:
    """Increments of Brownian motions built from the end inwards, from one scrambled Sobol sequence a group."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    leading = min(steps, max(1, SOBOL_DIMENSIONS // width))
    samples = [Sobol(leading * width, seed=stream).random(group) for _ in range(groups)]
    # A linear scramble's errors have heavy tails. Fresh digits within each stratum keep the net and thin those tails.
    strata = np.floor(np.concatenate(samples).T * group)
    coarse = ndtri(_within(stream, strata, group)).reshape(leading, width, groups * group)
    motion = np.zeros((steps + 1, width, groups * group))
    motion[steps] = np.sqrt(steps) * coarse[0]
    gaps, rank = deque([(0, steps)]), 1
    while gaps:
        left, right = gaps.popleft()
        if right - left > 1:
            middle = (left + right) // 2
            share = (middle - left) / (right - left)
            normals = coarse[rank] if rank < leading else stream.standard_normal(coarse.shape[1:])
            motion[middle] = (1 - share) * motion[left] + share * motion[right]
            motion[middle] += np.sqrt(share * (right - middle)) * normals
            gaps += [(left, middle), (middle, right)]
            rank += 1
    return (motion[step + 1] - motion[step] for step in range(steps))
