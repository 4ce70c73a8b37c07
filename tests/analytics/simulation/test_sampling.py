from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from affinery.analytics.simulation.estimates import Tally
from affinery.analytics.simulation.sampling import Design

SAMPLERS = ["plain", "antithetic", "stratified", "antithetic-stratified", "sobol"]


def normals(design, steps, width=1):
    """Shaped (steps, width, paths)."""
    return np.concatenate([np.array([z for z, _ in design.draws(b, steps, width)]) for b in design.blocks], axis=-1)


@pytest.mark.parametrize("sampling", SAMPLERS)
def test_every_sampler_gives_independent_standard_normals(sampling):
    z = normals(Design.choose(9001, 7, 1, sampling), 7, 2).reshape(14, 9001)
    assert np.abs(np.cov(z) - np.eye(14)).max() < 0.075
    assert min(stats.kstest(row[::2], "norm").pvalue for row in z) > 1e-4


def test_the_bridge_is_a_brownian_motion_beyond_the_sobol_dimensions():
    z = normals(Design.choose(2000, 150, 1, "sobol"), 150)[:, 0]
    assert np.abs(z.var(axis=1) - 1).max() < 0.13
    assert abs(np.diag(np.cov(z), 1).mean()) < 0.01


@pytest.mark.parametrize("sampling", ["antithetic", "antithetic-stratified"])
def test_neighbours_mirror_each_other(sampling):
    z = normals(Design.choose(1000, 3, 1, sampling), 3)
    assert np.array_equal(z[..., ::2], -z[..., 1::2])


@pytest.mark.parametrize("sampling", ["stratified", "antithetic-stratified"])
def test_each_group_has_one_normal_in_each_stratum(sampling):
    design = Design.choose(2048, 3, 1, sampling)
    strata = np.floor(stats.norm.cdf(normals(design, 3)) * 64).reshape(-1, design.group)
    assert (np.sort(strata) == np.arange(64)).all()


@pytest.mark.parametrize("sampling", SAMPLERS)
def test_standard_errors_are_the_scatter_of_repeated_runs(sampling):
    """A call on a normal is worth 1/sqrt(2 pi). The last group is short, and the last pair broken."""
    runs = []
    for seed in range(120):
        design = Design.choose(651, 2, seed, sampling)
        payoff = np.maximum(normals(design, 2).sum(axis=(0, 1)) / np.sqrt(2), 0)
        runs.append(Tally.of(payoff, design.group).estimate())
    values, errors = np.transpose(runs)
    actual = np.sqrt(np.mean((values - (2 * np.pi) ** -0.5) ** 2))
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(actual, rel=0.2)


def test_what_one_step_takes_does_not_shift_the_next():
    design = Design.choose(10, 3, 1, "plain")
    greedy = [rng.random(100)[0] for _, rng in design.draws(0, 3, 1)]
    assert greedy == [rng.random() for _, rng in design.draws(0, 3, 1)]
    assert len(set(greedy)) == 3


@given(st.sampled_from([1, 2, 8]), st.lists(st.integers(1, 4), min_size=1, max_size=4), st.integers(1, 9))
def test_tallies_of_blocks_add_up_to_that_of_all_paths(group, blocks, rest):
    ends = [0, *np.cumsum(blocks) * 8, sum(blocks) * 8 + rest]
    values = 1e6 + np.random.default_rng(rest).normal(size=(2, ends[-1]))
    first, *others = (Tally.of(values[:, a:b], group) for a, b in pairwise(ends))
    np.testing.assert_allclose(sum(others, first).estimate(), Tally.of(values, group).estimate(), rtol=1e-8)


def test_the_error_of_plain_sampling_is_the_textbook_one():
    values = np.random.default_rng(0).exponential(size=50)
    assert Tally.of(values, 1).estimate() == pytest.approx((values.mean(), stats.sem(values)))
    assert np.isnan(Tally.of(values[:1], 1).estimate().error)
