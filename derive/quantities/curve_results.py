"""The results of a forward-rate model that has no finite state, and the choice between the two kinds of results."""

import os
from collections.abc import Callable, Sequence
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ..affine.derivation import Derivation, Measure, derive
from ..affine.expectation import brownian_loadings, exponent
from ..language.read_equations import SHORT_RATE
from ..language.spec import DATE, TAU, N, Spec
from .calculus import UnavailableError, Unknown, unknown
from .ito import ito_drift
from .results import Quantities, any_curve
from .schedule import Schedule
from .state_law import Vector
from .steady_states import Provided

_MATURITY, _MOMENT = sp.Dummy("y", real=True), sp.Dummy("v", real=True)


class CurveQuantities(Quantities):
    """The results of a forward-rate model whose volatility is an unknown function, so that it has no finite state.

    Its state is the curve itself. That is the unknown function `Y`, with log P(t, T) = Y(t) - Y(T).
    """

    def _coefficients(self, tau: sp.Expr, date: sp.Expr = DATE) -> Vector:
        raise UnavailableError("a model whose volatility is a function has no finite state, and so no A or B")

    def log_discount(self, tau: sp.Expr) -> sp.Expr:
        if self.curve is not None and self.curve is not any_curve:
            return self.curve(DATE) - self.curve(DATE + tau)
        return unknown("Y", DATE) - unknown("Y", DATE + tau)

    def at_the_start(self, expression: sp.Expr) -> sp.Expr:
        def on_the_first_curve(part: Unknown) -> sp.Expr:
            return any_curve(_MATURITY).diff(_MATURITY, *part.orders).xreplace({_MATURITY: part.args[0]})

        started = expression.xreplace({DATE: sp.S.Zero})
        return started.replace(lambda part: isinstance(part, Unknown) and part.label == "Y", on_the_first_curve)

    @property
    def long_rate(self) -> Provided:
        raise UnavailableError("the long rate of a model whose state is a curve depends on that curve")

    @property
    def short_rate(self) -> sp.Expr:
        return self.forward(sp.S.Zero)

    def later(self, expression: sp.Expr, horizon: sp.Expr) -> sp.Expr:
        raise UnavailableError("a model whose volatility is a function has no finite state to look ahead in")

    def forward_volatility(self, tau: sp.Expr) -> Vector:
        assert self.spec.volatilities is not None
        values = (volatility.xreplace({TAU: tau, N: tau}) for volatility in self.spec.volatilities)
        return tuple(
            value.replace(lambda e: isinstance(e, AppliedUndef), lambda e: unknown(e.name, *e.args)) for value in values
        )

    def _total(self, term: Callable[[sp.Expr], sp.Expr], start: sp.Expr, end: sp.Expr, date: sp.Dummy) -> sp.Expr:
        """The integral over the dates from `start` to `end`, or the sum over those before `end`."""
        if self.spec.discrete:
            return sp.Sum(term(date), (date, start, end - 1))
        return sp.Integral(term(date), (date, start, end))

    def bond_volatility(self, tau: sp.Expr) -> Vector:
        first = DATE + int(self.spec.discrete)
        return tuple(
            -self._total(lambda date, k=k: self.forward_volatility(date - DATE)[k], first, DATE + tau, _MATURITY)  # type: ignore[misc]
            for k in range(len(self.spec.shocks))
        )

    def spot_volatility(self, tau: sp.Expr) -> Vector:
        return tuple(-loading / tau for loading in self.bond_volatility(tau + int(self.spec.discrete)))

    def _exponent(self, tau: sp.Expr, kernel: sp.Expr) -> sp.Expr:
        """The log of the mean of a kernel times the shocks' effect on a zero's price, or its rate."""
        weights = [sp.Dummy(real=True) for _ in self.spec.shocks]
        totals = tuple(sp.Dummy(real=True) for _ in self.spec.shocks)
        value = exponent(replace(self.spec, states=totals, motion=self.spec.shock_symbols), weights, kernel).value
        return sp.expand(value).xreplace(dict(zip(weights, self.bond_volatility(tau), strict=True)))

    def accumulated_drift(self, tau: sp.Expr) -> sp.Expr:
        """The forward rates' drifts, summed up to `tau`: that which makes kernel times price a martingale."""
        return self._exponent(tau, self.spec.kernel.xreplace({SHORT_RATE: sp.S.Zero}))

    def forward_drift(self, tau: sp.Expr) -> sp.Expr:
        return sp.factor_terms(self._change(self.accumulated_drift, tau))

    def risk_premium(self, tau: sp.Expr) -> sp.Expr:
        return self._exponent(tau, sp.S.Zero) - self.accumulated_drift(tau)

    def _as_diffusion(
        self, expression: sp.Expr
    ) -> tuple[sp.Expr, dict[sp.Symbol, sp.Expr], Sequence[sp.Expr], sp.Matrix]:
        """The expression in symbols for its log prices and forward rates, and their drifts and loadings."""
        if self.spec.discrete:
            raise UnavailableError("this needs continuous time or a finite state")
        origin = unknown("Y", DATE)
        symbols = {origin: sp.S.Zero}
        meanings, drifts, rows = {}, [], []
        for part in sp.ordered(p for p in expression.atoms(Unknown) if p.label == "Y" and p != origin):
            tau = part.args[0] - DATE
            (order,) = part.orders
            if order > 1 or part.args[0].has(DATE):
                raise UnavailableError("only prices and forward rates for fixed dates, T - t away, have dynamics here")
            symbols[part] = symbol = sp.Dummy(real=True)
            meanings[symbol] = part if order else part - origin
            drifts.append(self.forward_drift(tau) if order else self.accumulated_drift(tau) - self.short_rate)
            rows.append(self.forward_volatility(tau) if order else tuple(-v for v in self.bond_volatility(tau)))
        function = expression.xreplace(symbols)
        return function, meanings, drifts, sp.Matrix(len(rows), len(self.spec.shocks), [v for row in rows for v in row])

    def volatility(self, expression: sp.Expr) -> Vector:
        function, meanings, _, loadings = self._as_diffusion(expression)
        return tuple((sp.Matrix(1, len(meanings), [function.diff(x) for x in meanings]) * loadings).xreplace(meanings))

    def drift(
        self, expression: sp.Expr, measure: Measure = "real-world", provisos: list[sp.Expr] | None = None
    ) -> sp.Expr:
        function, meanings, drifts, loadings = self._as_diffusion(expression)
        if measure == "risk-neutral":
            prices_of_risk = brownian_loadings(self.spec.kernel, self.spec).T
            drifts = sp.Matrix(drifts) + loadings * self.spec.correlation * prices_of_risk
        return ito_drift(function, list(meanings), list(drifts), loadings, self.spec).xreplace(meanings)

    def _covariation(self, loadings: Callable[[sp.Expr], tuple[Vector, Vector]], expiry: sp.Expr) -> sp.Expr:
        """Accumulated up to `expiry`, of two vectors of loadings that are given by the time elapsed."""
        spec = self.spec
        elapsed = sp.Dummy(real=True)
        scales = [getattr(shock.law, "sd", sp.S.One) for shock in spec.shocks]
        first, second = (sp.diag(*scales) * sp.Matrix(vector) for vector in loadings(elapsed))
        rate = (spec.correlation * first).dot(second)
        return self._total(lambda date: rate.xreplace({DATE: date, elapsed: date - DATE}), DATE, DATE + expiry, _MOMENT)

    def option_variance(self, expiry: sp.Expr, maturity: sp.Expr, measure: Measure = "real-world") -> sp.Expr:
        e, m = sp.Dummy(real=True), sp.Dummy(real=True)
        total = self._covariation(lambda gone: (self.forward_price_volatility(e - gone, m - gone),) * 2, e)
        return total.xreplace({e: expiry, m: maturity})

    def futures(self, expiry: sp.Expr, maturity: sp.Expr) -> sp.Expr:
        """The forward price, corrected by its covariation with the zero that matures at `expiry`."""
        e, m = sp.Dummy(real=True), sp.Dummy(real=True)
        total = self._covariation(
            lambda gone: (self.bond_volatility(e - gone), self.forward_price_volatility(e - gone, m - gone)), e
        )
        log_forward = self.log_discount(maturity) - self.log_discount(expiry)
        return sp.exp(log_forward - total.xreplace({e: expiry, m: maturity}))

    @property
    def gaussian(self) -> bool:
        return True


def quantities(model: str | os.PathLike[str] | Spec | Derivation, *, symbolic: bool = False) -> Quantities:
    """The symbolic results of a shipped model, a spec's path or a derivation. A forward-rate model has `any_curve`.

    With `symbolic` they are those between two knots, where each parameter is a constant, and named steps stay symbols.
    """
    derivation = model if isinstance(model, Derivation) else derive(model)
    spec = derivation.spec
    if spec.functions and (spec.knots or spec.intermediates) and not symbolic:
        raise UnavailableError("a volatility that is a function has results only with plain constant parameters")
    kind = CurveQuantities if spec.functions else Quantities
    return kind(derivation, None if spec.volatilities is None else any_curve, Schedule(spec, symbolic))
