"""Itô's lemma for functions of a model's state, and the binomial tree of a one-factor diffusion."""

from collections.abc import Sequence
from functools import cache, cached_property

import sympy as sp

from ..affine.derivation import Derivation, Measure
from ..affine.expectation import NoExpectationError, brownian_loadings, jump_in, levy_rate, mean_at_jump
from ..algebra.monomials import tidy
from ..language.laws import Jumps, Levy
from ..language.spec import DATE, Spec
from .calculus import Max, Min, UnavailableError
from .lamperti import unit_volatility

MAX_TREE_STEPS = 8


def ito_drift(
    function: sp.Expr, states: Sequence[sp.Symbol], drifts: Sequence[sp.Expr], loadings: sp.Matrix, spec: Spec
) -> sp.Expr:
    """The `dt` coefficient of a function of `DATE` and of `states`, which have a row of Brownian `loadings` each."""
    if any(kink.has(*states) for kink in function.atoms(Max, sp.Abs)):
        raise UnavailableError("Itô's lemma needs a smooth function, and this has a kink")
    covariance = loadings * spec.correlation * loadings.T
    moves = (drifts[i] != 0 or loadings.row(i).todok() for i in range(len(states)))
    slopes = [function.diff(x) if moving else sp.S.Zero for x, moving in zip(states, moves, strict=True)]
    second = (entry * slopes[i].diff(states[j]) / 2 for (i, j), entry in covariance.todok().items())
    return sp.Add(function.diff(DATE), *(slope * drift for slope, drift in zip(slopes, drifts, strict=True)), *second)


def state_drift(
    derivation: Derivation, function: sp.Expr, measure: Measure, provisos: list[sp.Expr] | None = None
) -> sp.Expr:
    """The expected rate of change of a function of the state and the date, jumps included.

    What must be positive for it to be finite is added to `provisos`.
    """
    spec = derivation.spec
    provisos = [] if provisos is None else provisos
    loadings = sp.Matrix.vstack(*(brownian_loadings(move, spec) for move in spec.motion))
    rate = ito_drift(function, spec.states, list(derivation.drift(measure)), loadings, spec)
    for shock in spec.shocks:
        if isinstance(shock.law, Jumps | Levy):
            after = {x: x + jump_in(move, shock, spec) for x, move in zip(spec.states, spec.motion, strict=True)}
            weight = 1 + (jump_in(spec.kernel, shock, spec) if measure == "risk-neutral" else 0)
            change = weight * (function.xreplace(after) - function)
            try:
                if isinstance(shock.law, Levy):
                    rate += levy_rate(change, shock.symbol, shock.law, provisos)
                else:
                    rate += shock.law.intensity * mean_at_jump(change, shock, spec, provisos)
            except NoExpectationError as error:
                raise UnavailableError(f"the mean effect of a jump has no closed form, because of {error}") from None
    return rate


class BinomialTree:
    """The recombining tree whose nodes are evenly spaced in the state's transformation to unit volatility.

    Everything is in terms of today's state and a step of time. Probabilities match the risk-neutral drift.
    """

    def __init__(self, derivation: Derivation) -> None:
        spec = derivation.spec
        found = None if spec.discrete or len(spec.states) != 1 or derivation.has_jumps else unit_volatility(derivation)
        if found is None:
            raise UnavailableError("only a one-factor diffusion has a transformation to unit volatility")
        if found.inverse is None:
            raise UnavailableError("the transformation to unit volatility has a closed form only for a power law")
        self.derivation, self.state = derivation, spec.states[0]
        self._forward, self._y, self._inverse = found.forward, found.y, found.inverse

    def to_unit_volatility(self, state: sp.Expr) -> sp.Expr:
        return self._forward.xreplace({self.state: state})

    def from_unit_volatility(self, y: sp.Expr) -> sp.Expr:
        return self._inverse.xreplace({self._y: y})

    @cached_property
    def _drift(self) -> sp.Expr:
        return self.derivation.drift("risk-neutral")[0]

    def node(self, moves: sp.Expr, step: sp.Expr) -> sp.Expr:
        """The state after `moves` more rises than falls."""
        if moves == 0:
            return self.state
        return tidy(self.from_unit_volatility(self._forward + moves * sp.sqrt(step)))

    def up_probability(self, step: sp.Expr, moves: int = 0) -> sp.Expr:
        """That which matches the drift. It may lie outside [0, 1], and the tree then uses the nearer end."""
        down, here, up = (self.node(sp.Integer(moves + side), step) for side in (-1, 0, 1))
        return (self._drift.xreplace({self.state: here}) * step + here - down) / (up - down)

    def _weights(self, step: sp.Expr, moves: int) -> tuple[sp.Expr, sp.Expr]:
        up = Max(0, Min(1, self.up_probability(step, moves)))
        return up, 1 - up

    def mean(self, function: sp.Expr, step: sp.Expr) -> sp.Expr:
        """Of a function of the state after one step."""
        values = (function.xreplace({self.state: self.node(sp.Integer(side), step)}) for side in (1, -1))
        return sp.Add(*(weight * value for weight, value in zip(self._weights(step, 0), values, strict=True)))

    def discount(self, steps: sp.Expr, step: sp.Expr) -> sp.Expr:
        """The price of a zero by backward induction."""
        if not (steps.is_Integer and 0 <= steps <= MAX_TREE_STEPS):
            raise UnavailableError(f"a tree in symbols takes a whole number of steps, up to {MAX_TREE_STEPS}")

        @cache
        def price(left: int, moves: int) -> sp.Expr:
            rate = self.derivation.short_rate.xreplace({self.state: self.node(sp.Integer(moves), step)})
            if left <= 1:
                return sp.exp(-rate * step * left)
            up, down = self._weights(step, moves)
            return sp.exp(-rate * step) * (up * price(left - 1, moves + 1) + down * price(left - 1, moves - 1))

        return price(int(steps), 0)
