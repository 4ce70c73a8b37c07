"""The topics of a fact sheet in vectors and matrices, for a model whose state is one vector.

The derivation is in scalars, so the sheet searches for short products of the spec's arrays that equal the derived
entries. It then reads its pricing equations and dynamics back, and checks them against the scalar ones.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp
from sympy import ImmutableMatrix as Matrix

from ..affine.derivation import Derivation, Measure
from ..algebra.monomials import by_monomial
from ..language.intermediates import cancels
from .blocks import Arrays, Block, word
from .draft import Draft
from .layout import Formula
from .options_and_futures import gaussian_call, gaussian_futures
from .prices import Entries
from .words import under


@dataclass(frozen=True)
class Line:
    """intercept + slope·x."""

    intercept: Block
    slope: Block

    def at(self, x: Block) -> Block:
        return self.intercept + self.slope * x


class MismatchError(ValueError):
    """The derived scalars have no form in the spec's arrays."""


def vector_state(derivation: Derivation) -> str | None:
    """The name of the vector that is the whole basis, if there is one."""
    spec = derivation.spec
    names = (name for name, a in spec.arrays.items() if a.role == "state" and a.entries == derivation.basis)
    if not spec.affine or len(spec.states) < 2:
        return None
    kinked = sp.Tuple(*derivation.increments, *spec.definitions.values()).has(sp.Abs, sp.Max, sp.Min)
    return None if kinked else next(names, None)


class MatrixForm:
    """The pricing equations in blocks. Raises `MismatchError` unless, read back, they are the derived ones."""

    def __init__(self, derivation: Derivation, draft: Draft, state: str) -> None:
        self.derivation, self.draft, self.discrete = derivation, draft, derivation.spec.discrete
        self.arrays = Arrays(derivation.spec, {"B": derivation.B})
        self.state, self.eye = word(state), word(f"eye({len(derivation.B)})")
        self._blocks: dict[Matrix, Block] = {}
        first, *rest = derivation.increments
        B, slopes = Matrix(derivation.B), Matrix(rest)
        self.level = self.scalar(derivation.at_zero(first))
        self.weights = self.block(derivation.at_zero(slopes), "delta")
        gradient = Matrix([first]).jacobian(B)
        persistence = derivation.at_zero(slopes.jacobian(B))
        self.priced = Line(self.block(derivation.at_zero(gradient).T, "mu_star"), self.slope(persistence.T, "star"))
        self.covariance = self.block(-derivation.at_zero(gradient.jacobian(B)), "Omega")
        self.squares = self._squares(slopes - derivation.at_zero(slopes) - persistence * B)
        self.checked(self.growth(word("B")), first)
        self.checked(self.loadings(word("B")), slopes)

    def growth(self, B: Block) -> Block:
        """A[n+1] - A[n], or A'."""
        return self.level + self.priced.intercept.T * B - (B.T * self.covariance * B).over(2)

    def loadings(self, B: Block) -> Block:
        """B[n+1], or B'."""
        squares = Block(tuple((sign, text.replace("{B}", str(B))) for sign, text in self.squares.terms))
        return self.weights + self.priced.slope.T * B - squares.over(2)

    def _squares(self, rest: Matrix) -> Block:
        """What square-root volatility adds: some matrix times the squares of the exposures to the shocks."""
        matrices = [name for name, array in self.derivation.spec.arrays.items() if len(array.shape) == 2]
        exposures = ["B", *(f"{name}'*B" for name in matrices)]
        rest = rest.applyfunc(lambda entry: sp.Add(*(c * m for m, c in by_monomial(entry, self.derivation.B).items())))
        found = self.arrays.fitted(-2 * rest, [f"diag({exposure})*{exposure}" for exposure in exposures])
        if found is None:
            raise MismatchError
        return Block(tuple((sign, _with_placeholder(text)) for sign, text in found.terms))

    def checked(self, block: Block, target: sp.Expr | Matrix) -> Block:
        if not (self.arrays.agrees(str(block), target) if block else all(e == 0 for e in Matrix([target]))):
            raise MismatchError
        return block

    def scalar(self, value: sp.Expr) -> Block:
        terms = (self.draft.text(term) for term in sp.Add.make_args(value) if term != 0)
        block = Block(tuple((-1, text[1:]) if text.startswith("-") else (1, text) for text in terms))
        return block if len(block.terms) < 3 else word(self._named(Matrix([value]), self.draft.text(value), "c1"))

    def block(self, target: Matrix, wish: str) -> Block:
        """In the spec's arrays if it can be, and else by its entries."""
        if target not in self._blocks:
            found = self.arrays.fitted(target)
            if found is None:
                entries = (target if target.cols > 1 else target.T).tolist()
                rows = [f"[{', '.join(map(self.draft.text, row))}]" for row in entries]
                text = f"[{', '.join(rows)}]" if target.cols > 1 else rows[0]
                found = word(self._named(target, text, wish))
            self._blocks[target] = found
        return self._blocks[target]

    def _named(self, value: Matrix, text: str, wish: str) -> str:
        name = self.draft.define_text(text, wish)
        self.arrays.name(name, value)
        return name

    def slope(self, target: Matrix, label: str) -> Block:
        """Papers name the persistence in discrete time, and minus the slope of the drift in continuous time."""
        return self.block(target, f"Phi_{label}") if self.discrete else -self.block(-target, f"K_{label}")

    def line(self, vector: Matrix, label: str) -> Line:
        """A vector that is affine in the state."""
        rows = Matrix([self.derivation.parts(entry)[0] for entry in vector])
        line = Line(self.block(rows[:, 0], f"mu_{label}"), self.slope(rows[:, 1:], label))
        self.checked(line.at(self.state), vector)
        return line

    def mean(self, measure: Measure) -> Line:
        """The state's mean after a period, or its drift."""
        return self.line(self.derivation.step_moments(measure).mean, "star" if measure == "risk-neutral" else "p")

    def compensation(self) -> Block:
        """The real-world mean less the risk-neutral one."""
        real, priced = (self.derivation.step_moments(measure).mean for measure in ("real-world", "risk-neutral"))
        return self.line(real - priced, "premium").at(self.state)

    def at(self, name: str, time: object) -> Block:
        """A or B at a maturity."""
        return word(f"{name}[{str(time).replace(' ', '')}]" if self.discrete else f"{name}({time})")

    def change(self, name: str, time: sp.Expr) -> Block:
        """Over the period that starts at `time`, or the derivative there."""
        if self.discrete:
            return self.at(name, time + 1) - self.at(name, time)
        return word(f"derivative({self.at(name, time)}, {time})")

    def stable(self, slope: Block) -> tuple[str, ...]:
        return (f"spectral_radius({slope}) < 1" if self.discrete else f"spectral_abscissa({slope}) < 0",)

    def steady(self, line: Line) -> Block:
        """The point that a line leaves where it is."""
        gap = self.eye - line.slope if self.discrete else -line.slope
        return self.arrays.by_name(word(f"inv({gap})") * line.intercept)

    def may_converge(self, slope: Matrix) -> bool:
        """False if its zeros leave it a unit root for all parameters."""
        gap = slope - sp.eye(slope.rows) if self.discrete else slope
        lines = (*gap.tolist(), *gap.T.tolist())
        return not any(all(cancels(entry, self.derivation.spec) for entry in line) for line in lines)


def _with_placeholder(text: str) -> str:
    return text.replace("(B)", "({B})").replace("*B)", "*{B})").removesuffix("B") + "{B}"


def is_gaussian(derivation: Derivation) -> bool:
    """Under both measures, and with one covariance, so that every topic below holds."""
    if not (derivation.gaussian and derivation.has_transform("real-world")):
        return False
    real, priced = (derivation.step_moments(measure).covariance for measure in ("real-world", "risk-neutral"))
    terms = by_monomial(derivation.exponent("real-world").value, derivation.B)
    quadratic = all(term.is_polynomial(*derivation.B) and sp.total_degree(term, *derivation.B) <= 2 for term in terms)
    return quadratic and all(sp.expand(gap) == 0 for gap in real - priced)


def pricing_equations(form: MatrixForm) -> Entries:
    tau = form.draft.tau
    A, B = form.at("A", tau), form.at("B", tau)
    yield "The model is affine. These equations were derived entry by entry, and agree with that as they are printed."
    if form.discrete:
        about = "Recursions, from 0 at maturity"
        yield Formula(str(form.at("A", tau + 1)), str(A + form.growth(B)), about)
        yield Formula(str(form.at("B", tau + 1)), str(form.loadings(B)), about)
    else:
        about = "Riccati equations, from 0 at maturity"
        yield Formula(str(form.change("A", tau)), str(form.growth(B)), about)
        yield Formula(str(form.change("B", tau)), str(form.loadings(B)), about)


def rates(form: MatrixForm) -> Entries:
    tau, X = form.draft.tau, form.state
    exponent = form.at("A", tau) + form.at("B", tau).T * X
    rate = form.checked(form.level + form.weights.T * X, form.derivation.short_rate)
    yield Formula("short_rate", str(rate), "Short rate")
    yield Formula(f"discount({tau})", f"exp({-exponent})", "Price of a zero")
    yield Formula(f"spot({tau})", str(exponent.over(tau)), "Yield")
    yield Formula(f"forward({tau})", str(form.change("A", tau) + form.change("B", tau).T * X), "Forward rate")


def long_rate(form: MatrixForm) -> Entries:
    derivation = form.derivation
    if not form.may_converge(Matrix(derivation.increments[1:]).jacobian(derivation.B)):
        yield "B grows without bound, so in general yields have no finite limit."
        return
    limit = form.draft.define_text(str(form.steady(Line(form.weights, form.priced.slope.T))), "B_inf")
    about = "Long rate, the limit of yields and forward rates"
    yield Formula("long_rate", str(form.growth(word(limit))), about, form.stable(form.priced.slope))


def dynamics(form: MatrixForm) -> Entries:
    X = form.state
    measures: tuple[Measure, ...] = ("risk-neutral", "real-world")
    for measure in measures:
        left = f"mean({X}[t+1])" if form.discrete else f"drift({X})"
        about = f"Over one period, under the {measure} measure" if form.discrete else f"{measure.capitalize()} drift"
        yield Formula(under(measure, left), str(form.mean(measure).at(X)), about)
    if form.discrete:
        yield Formula(f"variance({X}[t+1])", str(form.covariance), "Covariance matrix, under either measure")


def risk_premium(form: MatrixForm) -> Entries:
    tau = form.draft.tau
    about = f"A zero's {'log expected return' if form.discrete else 'expected return'} less the short rate"
    yield Formula(f"risk_premium({tau})", str(-form.at("B", tau - int(form.discrete)).T * form.compensation()), about)


def volatilities(form: MatrixForm) -> Entries:
    derivation, tau = form.derivation, form.draft.tau
    if derivation.loadings.has(*derivation.spec.states):
        return
    aged = tau - int(form.discrete)
    exposure = form.block(derivation.loadings, "S").T
    for name, subject, value in (
        ("forward", "the forward rate", exposure * form.change("B", aged)),
        ("bond", "a zero's log price", -exposure * form.at("B", aged)),
        ("spot", "the yield at a constant maturity", (exposure * form.at("B", tau)).over(tau)),
    ):
        yield Formula(f"{name}_volatility({tau})", str(value), f"Volatility of {subject}, by shock", claim=False)


def forward_drift(form: MatrixForm) -> Entries:
    tau = form.draft.tau
    B = form.at("B", tau)
    convexity = (form.covariance * (B + form.at("B", tau - 1))).over(2) if form.discrete else form.covariance * B
    right = form.change("B", tau - int(form.discrete)).T * (form.compensation() + convexity)
    yield Formula(f"forward_drift({tau})", str(right), "Drift of the forward rate, by absence of arbitrage")


def _spreading(form: MatrixForm, variance: Block) -> Block:
    """The covariance after one more period, or its rate of change."""
    slope = form.mean("real-world").slope
    return form.covariance + (slope * variance * slope.T if form.discrete else slope * variance + variance * slope.T)


def conditional_moments(form: MatrixForm) -> Entries:
    X, s = form.state, form.draft.horizon
    mean, variance = word(f"mean(later({X}, {s}))"), word(f"variance(later({X}, {s}))")
    rights = {"mean": form.mean("real-world").at(mean), "variance": _spreading(form, variance)}
    for name, right in rights.items():
        left = f"{name}(later({X}, {s} + 1))" if form.discrete else f"derivative({name}(later({X}, {s})), {s})"
        yield Formula(left, str(right), f"At the horizon {s}, from today's state and no variance")


def _is_stationary(form: MatrixForm) -> bool:
    derivation = form.derivation
    return form.may_converge(derivation.step_moments("real-world").mean.jacobian(derivation.spec.states))


def stationary_moments(form: MatrixForm) -> Entries:
    if not _is_stationary(form):
        yield "The state has no stationary law."
        return
    X = form.state
    line = form.mean("real-world")
    about = "In the stationary law"
    variance = word(f"variance({X})")
    provided = form.stable(line.slope)
    zeros = f"[{', '.join('0' * len(form.derivation.B))}]"
    yield Formula(f"mean({X})", str(form.steady(line) or zeros), about, provided)
    if form.discrete:
        yield Formula(str(variance), str(_spreading(form, variance)), about, provided)
    else:
        yield Formula(str(-line.slope * variance - variance * line.slope.T), str(form.covariance), about, provided)


def autocovariances(form: MatrixForm) -> Entries:
    if _is_stationary(form):
        X, lag, slope = form.state, form.draft.lag, form.mean("real-world").slope
        lagged = f"autocovariance({X}, {X}, {lag})"
        left = f"autocovariance({X}, {X}, {lag} + 1)" if form.discrete else f"derivative({lagged}, {lag})"
        about = f"Between the state and what it was {lag} earlier, in the stationary law"
        yield Formula(left, str(slope * word(lagged)), about, form.stable(slope))


def _yields(form: MatrixForm, rate: str, state: str, about: str, provided: tuple[str, ...] = ()) -> Entries:
    tau = form.draft.tau
    A, B = form.at("A", tau), form.at("B", tau)
    yield Formula(f"mean({rate})", str((A + B.T * word(f"mean({state})")).over(tau)), about, provided)
    yield Formula(f"variance({rate})", str((B.T * word(f"variance({state})") * B).over(f"{tau}^2")), about, provided)


def stationary_yields(form: MatrixForm) -> Entries:
    if _is_stationary(form):
        provided = form.stable(form.mean("real-world").slope)
        about = "Of a yield, in the stationary law"
        yield from _yields(form, f"spot({form.draft.tau})", str(form.state), about, provided)


def future_yields(form: MatrixForm) -> Entries:
    tau, s = form.draft.tau, form.draft.horizon
    about = f"Of the yield at the horizon {s}, given today's state"
    yield from _yields(form, f"later(spot({tau}), {s})", f"later({form.state}, {s})", about)


def options(form: MatrixForm) -> Entries:
    draft = form.draft
    B = form.at("B", draft.tau)
    s = draft.horizon
    right = B.T * word(f"variance(later({form.state}, {s}))") * B
    left = draft.of("option_variance", s, s + draft.tau)
    yield Formula(left.name, str(right), f"Variance of a zero's log price at the expiry {s}")
    yield gaussian_call(draft)


def futures(form: MatrixForm) -> Entries:
    yield gaussian_futures(form.draft)


TOPICS: dict[str, Callable[[MatrixForm], Entries]] = {
    "the pricing equations": pricing_equations,
    "prices and rates": rates,
    "the long rate": long_rate,
    "the dynamics": dynamics,
    "the risk premium": risk_premium,
    "the volatilities": volatilities,
    "the forward rate's drift": forward_drift,
    "conditional moments": conditional_moments,
    "stationary moments": stationary_moments,
    "autocovariances": autocovariances,
    "stationary yields": stationary_yields,
    "future yields": future_yields,
    "options": options,
    "futures": futures,
}
"""What takes the place of each scalar topic in a Gaussian model. In any other, only the first two do."""
