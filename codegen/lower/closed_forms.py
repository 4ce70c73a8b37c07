"""Closed forms in continuous time, written so that they hold at every singular point."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from ...derive.affine.closed_forms import ClosedForm, Riccati, System, solve
from ...derive.algebra.exponentials import ExponentialSum
from ...derive.algebra.monomials import by_monomial, tidy
from .. import ir
from ..ir import Name
from .draft import Body, Draft
from .equations import Equations


@dataclass(frozen=True)
class SquareRoot:
    """b' = 1 - speed·b - curvature·b² from b = 0, for any speed and any curvature that is not negative.

    b is u'/(curvature·u), where u solves a linear equation with the rates `rise` and -`fall`. Written in those,
    nothing is subtracted, and nothing is divided by the speed or the curvature. The fields are constants.
    """

    speed: sp.Expr
    curvature: sp.Expr
    gamma: sp.Expr
    rise: sp.Expr
    fall: sp.Expr
    function: Name
    """From tau to b and b'."""
    suffix: str

    def solution(self, body: Body, tau: sp.Expr) -> tuple[sp.Symbol, ...]:
        return body.unpack([f"b{self.suffix}", f"db{self.suffix}"], ir.call(self.function, tau))

    def integral(self, draft: Draft, body: Body, tau: sp.Expr, b: sp.Expr) -> sp.Expr:
        """It is log(u)/curvature. Before u² can overflow, in a gradient, b has reached its limit to the last bit."""
        flat_from = ir.select(self.curvature > sp.Rational(1, 10**100), 300 / self.rise, 10**300)
        until = body.let(f"until{self.suffix}", ir.held_fixed(ir.minimum(tau, draft.let("flat_from", flat_from))))
        area = body.let(f"area{self.suffix}", ir.exp_difference(until, 0, self.rise, -self.fall))
        return area * ir.log1p_ratio(self.curvature * area) + b * (tau - until)


@dataclass(frozen=True)
class Closed:
    forms: Sequence[ClosedForm]
    roots: Mapping[Riccati, SquareRoot]
    explosive: sp.Basic
    """Where a curvature is negative. A solver then serves, and finds where the solution explodes."""


def exp_difference(nodes: Sequence[sp.Expr], draft: Draft, tau: sp.Expr) -> sp.Expr:
    """E[nodes]. At successive multiples of one node it is a power of an annuity, which is far cheaper."""
    order = len(nodes) - 1
    if len(set(nodes)) == 1:
        return tau**order / sp.factorial(order) * sp.exp(draft.multiple(nodes[0], "node") * tau)
    for step, first in ((node, first) for node in nodes if node != 0 for first in (0, 1)):
        if set(nodes) == {sp.expand((first + k) * step) for k in range(order + 1)}:
            rate = draft.multiple(step, "node")
            return sp.exp(first * rate * tau) * ir.annuity(-rate, tau) ** order / sp.factorial(order)
    return ir.exp_difference(tau, *(draft.multiple(node, "node") for node in nodes))


def stable_sum(draft: Draft, total: ExponentialSum, tau: sp.Expr, role: str) -> sp.Expr:
    """A sum of divided differences, whose weights may hold variables."""
    ordered = sorted(total.terms, key=lambda nodes: (len(nodes), sp.default_sort_key(nodes)))
    return sp.Add(*(draft.hoist(total.terms[nodes], role) * exp_difference(nodes, draft, tau) for nodes in ordered))


def lower_closed_forms(equations: Equations) -> Closed | None:
    """`coefficients`, `loadings` and `slopes`; or nothing, if some coefficient has no form free of cancellation."""
    draft, derivation = equations.draft, equations.draft.derivation
    unknowns = derivation.pricing.unknowns
    if draft.spec.discrete or len(derivation.closed_forms) < len(unknowns):
        return None
    forms = [derivation.closed_forms[y] for y in unknowns]
    if forms[0].solutions or any(form.integrals for form in forms[1:]):
        return None
    riccatis = list(dict.fromkeys(riccati for form in forms for riccati in (*form.solutions, *form.integrals)))
    roots = {r: _square_root(draft, r, str(i) if riccatis[1:] else "") for i, r in enumerate(riccatis, 1)}
    explosive = sp.Or(*(roots[r].curvature < 0 for r in riccatis if not r.curvature.is_nonnegative))
    tau = sp.Dummy("tau")

    def value(
        form: ClosedForm, name: str, derivative: int, body: Body, solutions: Mapping[Riccati, Sequence[sp.Expr]]
    ) -> sp.Expr:
        total = stable_sum(draft, form.exponentials.derivative() if derivative else form.exponentials, tau, name)
        for riccati, weight in form.solutions.items():
            total += draft.constant(tidy(weight), name) * solutions[riccati][derivative]
        for riccati, weight in form.integrals.items():
            b = solutions[riccati][0]
            total += draft.constant(tidy(weight), name) * (
                b if derivative else roots[riccati].integral(draft, body, tau, b)
            )
        return body.let(f"{'d' * derivative}{name}", total) if total.has(ir.Intrinsic) else total

    def define(name: str, about: str, first: int, derivative: int = 0) -> None:
        body = Body()
        if explosive is not sp.false:
            body.shortcut(explosive, ir.call(_by_solver(equations, name, first, derivative), tau))
        solutions = {riccati: root.solution(body, tau) for riccati, root in roots.items()}
        pairs = list(zip(forms, draft.rows(), strict=True))[first:]
        draft.define(name, about, [tau], tuple(value(*pair, derivative, body, solutions) for pair in pairs), body)

    define("coefficients", "A and each B, with -log P = A + B·state.", 0)
    define("loadings", "Each B alone.", 1)
    define("slopes", "The derivatives of A and each B in maturity.", 0, derivative=1)
    return Closed(forms, roots, explosive)


def _by_solver(equations: Equations, name: str, first: int, derivative: int) -> Name:
    draft, body, tau = equations.draft, Body(), sp.Dummy("tau")
    rows = body.unpack(draft.rows(), equations.run(tau, [0] * len(draft.labels)))
    result = ir.call(equations.functions[0], *rows[1:]) if derivative else rows[first:]
    return draft.define(f"solved_{name}", "For parameters at which a solution may explode.", [tau], result, body)


def _square_root(draft: Draft, riccati: Riccati, suffix: str) -> SquareRoot:
    speed, curvature = draft.constant(riccati.speed, "speed"), draft.constant(riccati.curvature, "curvature")
    written = riccati.curvature if riccati.curvature.is_polynomial() else curvature
    gamma = draft.let(f"gamma{suffix}", sp.sqrt(speed**2 + 4 * written))
    # This is (gamma - |speed|)/2. At gamma = 0 that form keeps rise + fall = gamma in their derivatives too.
    lesser = ir.select(gamma > 0, 2 * curvature / (gamma + abs(speed)), (gamma - abs(speed)) / 2)
    lesser = draft.let(f"lesser{suffix}", lesser)
    rise = draft.let(f"rise{suffix}", ir.select(speed >= 0, lesser, lesser - speed))
    fall = draft.let(f"fall{suffix}", ir.select(speed >= 0, lesser + speed, lesser))
    body, tau = Body(), sp.Dummy("tau")
    decay, annuity = body.let("decay", sp.exp(-gamma * tau)), body.let("annuity", ir.annuity(gamma, tau))
    denominator = body.let("denominator", decay + fall * annuity)
    result = annuity / denominator, body.let("share", decay / denominator) / denominator
    equation = f"b' = 1 - {_text(speed)}*b - {_text(curvature)}*b^2"
    about = f"b and b', where {equation}. rise and fall are (gamma ∓ {_text(speed)})/2."
    return SquareRoot(
        speed, curvature, gamma, rise, fall, draft.define(f"riccati{suffix}", about, [tau], result, body), suffix
    )


def _text(constant: sp.Expr) -> str:
    return str(constant) if constant.is_Symbol else f"({constant})"


@dataclass(frozen=True)
class Factor:
    """One of several independent factors: B' = level - speed·B - half_variance·B², and A' gains feed·B."""

    level: sp.Expr
    speed: sp.Expr
    half_variance: sp.Expr
    feed: sp.Expr

    @property
    def riccati(self) -> Riccati:
        return Riccati(self.speed, tidy(self.level * self.half_variance))


def square_root_factors(equations: Equations) -> list[Factor]:
    """The factors, if each B has an equation to itself with a square in it, and A is linear in them."""
    B, zero = equations.draft.derivation.B, sp.S.Zero
    feeds, *rates = (by_monomial(rate, B) for rate in equations.rates)
    alone = all(b**2 in terms and terms.keys() <= {sp.S.One, b, b**2} for b, terms in zip(B, rates, strict=True))
    if equations.draft.spec.discrete or not alone or feeds.keys() - {sp.S.One, *B}:
        return []
    return [
        Factor(*map(tidy, (terms.get(sp.S.One, zero), -terms.get(b, zero), -terms[b**2], feeds.get(b, zero))))
        for b, terms in zip(B, rates, strict=True)
    ]


def closed_gain(
    equations: Equations, closed: Closed, body: Body, tau: sp.Expr, start: Sequence[sp.Symbol]
) -> tuple[sp.Expr, ...] | None:
    """What A and each B gain at `tau` if B is `start` at maturity and not 0; None if that has no closed form."""
    draft, derivation = equations.draft, equations.draft.derivation
    if factors := square_root_factors(equations):
        known = all(factor.level == 0 or factor.riccati in closed.roots for factor in factors)
        return _square_root_gain(draft, factors, closed, body, tau, start) if known else None
    if closed.roots:
        return None
    forms = solve(System(derivation.pricing.unknowns, equations.rates, (sp.S.Zero, *start), discrete=False))
    if len(forms) < len(equations.rates) or any(form.solutions or form.integrals for form in forms.values()):
        return None

    def gain(y: sp.Symbol, name: str) -> sp.Expr:
        terms = forms[y].exponentials.terms.items()
        moving = ((nodes, sp.Add(*(c * m for m, c in by_monomial(w, start).items() if m != 1))) for nodes, w in terms)
        return body.let(name, stable_sum(draft, ExponentialSum.of(moving, discrete=False), tau, name))

    return tuple(map(gain, derivation.pricing.unknowns, draft.rows()))


def _square_root_gain(
    draft: Draft, factors: Sequence[Factor], closed: Closed, body: Body, tau: sp.Expr, start: Sequence[sp.Symbol]
) -> tuple[sp.Expr, ...]:
    """Past an explosion the logarithm is a NaN, so it is kept in view even where nothing feeds A."""
    total, loadings = sp.S.Zero, []
    for factor, u in zip(factors, start, strict=True):
        if factor.level == 0:
            speed = draft.constant(factor.speed, "speed")
            b, slope = body.let("b", ir.annuity(speed, tau)), sp.exp(-speed * tau)
        else:
            b, slope = closed.roots[factor.riccati].solution(body, tau)
        spread = body.let("spread", draft.constant(factor.half_variance, "half_variance") * b * u)
        total += draft.constant(factor.feed, "feed") * b * u * ir.log1p_ratio(spread)
        loadings.append(slope * u * (1 / (1 + spread) if factor.feed != 0 else sp.exp(-ir.log1p(spread))))
    return total, *loadings
