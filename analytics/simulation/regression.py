"""The functions of the state on which later cash flows are regressed, to estimate what they are worth on each path."""

from itertools import combinations_with_replacement

import numpy as np

from ..protocol import Array


def polynomials(state: Array, degree: int) -> Array:
    """Products of the rows of `state`, shaped `(regressors, paths)`.

    Of many states, only the three main components enter the higher powers.
    """
    factors = linear = standardised(state)
    if len(linear) > 3:
        factors = standardised(np.linalg.eigh(linear @ linear.T)[1][:, -3:].T @ linear)
    products: dict[tuple[int, ...], Array] = {(): np.ones(state.shape[1])}
    for power in range(1, degree + 1):
        for term in combinations_with_replacement(range(len(factors)), power):
            products[term] = products[term[:-1]] * factors[term[-1]]
    higher = [product for term, product in products.items() if len(term) != 1]
    return np.vstack([*higher, linear] if degree else higher)


def standardised(rows: Array) -> Array:
    """Rows with a mean of 0 and a deviation of 1; a row that is constant, to rounding, becomes 0."""
    centre, spread = rows.mean(axis=1, keepdims=True), rows.std(axis=1, keepdims=True)
    standard: Array = (rows - centre) / np.where(spread > 1e-12 * np.abs(centre), spread, np.inf)
    return standard


def compress_tails(rows: Array) -> Array:
    """Standardised rows with their tails drawn in, so that a few far paths do not decide a polynomial."""
    return np.arcsinh(standardised(rows))


def least_squares(basis: Array, values: Array) -> Array:
    """The weights on the rows of `basis` that come nearest to `values`. Rows may be dependent, or 0.

    The normal equations are ten times faster than a factorisation of so many paths, and their rounding is far below
    the sampling error.
    """
    gram = basis @ basis.T
    sizes = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    return np.asarray(np.linalg.lstsq(gram / np.outer(sizes, sizes), basis @ values / sizes, rcond=1e-12)[0] / sizes)
