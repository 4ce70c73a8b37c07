"""Joint estimation on a panel of yields: the likelihood of the Kalman filter."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..protocol import Array, Model, Values
from ..yields.maturities import maturity_label
from . import kalman, tangents
from .charts import Chart, by_maturity
from .fit import Filtered, Fit, conclude, degenerate, root_mean_square, tabulate
from .observations import Calendar, calendar, in_units, maturities_of, require_affine, require_own_curve, zero_panel
from .search import likelihood, search
from .unknowns import Names, Point, Unknown, at, choose, remembered

LEAST_NOISE = 1e-5
"""The smallest standard deviation of a measurement error that a fit may reach: a tenth of a basis point."""
_WIDE = 0.2
"""Without a stationary law, each state starts at 0 with a spread that moves yields by this much."""


@dataclass(frozen=True)
class Panel:
    yields: pd.DataFrame
    tau: Array
    calendar: Calendar
    stationary: bool
    """Whether the filter starts from the stationary law. One search keeps to one choice, or its likelihood jumps."""

    @classmethod
    def of(cls, model: Model, yields: pd.DataFrame, interval: float | None) -> "Panel":
        require_affine(model, "panel")
        require_own_curve(model, "panel")
        yields = zero_panel(yields)
        dates = calendar(model, yields.index, interval)
        return cls(yields, in_units(model, yields.columns), dates, tangents.is_stationary(model.transition(1)[1]))

    def system(self, model: Model, variances: Array, lifted: bool = False) -> kalman.System:
        d, H = (piece / model.period for piece in tangents.loadings(model, self.tau, lifted))
        c, M, V0, V1 = steps = tangents.transitions(model, self.calendar.lengths, lifted)
        if self.stationary:
            mean, covariance = tangents.stationary(*(piece.take(-1, axis=int(lifted)) for piece in steps))
        else:
            reach = np.mean(H * H, axis=-2)
            mean, covariance = 0 * reach, np.eye(H.shape[-1]) * (_WIDE**2 / np.where(reach == 0, 1, reach))[..., None]
        return kalman.System(d, H, variances, c, M, V0, V1, mean, covariance)

    def run(self, model: Model, noise: Array) -> kalman.Pass:
        bounds = np.array([model.state_bounds[name] for name in model.states]).T
        gaps = np.append(self.calendar.gaps, 0)
        return kalman.run(self.system(model, noise**2), self.yields.to_numpy(), gaps, bounds)

    def slopes(self, model: Model, variance_slopes: Array, names: Sequence[str]) -> kalman.System:
        lifted = self.system(model, variance_slopes, lifted=True)._asdict()
        del lifted["R"]
        pieces = {
            key: np.moveaxis(tangents.slopes(piece, model, names), -1, int(key in ("c", "M", "V0", "V1")))
            for key, piece in lifted.items()
        }
        return kalman.System(R=variance_slopes, **pieces)

    def report(self, model: Model, result: kalman.Pass) -> Filtered:
        dates, states = self.yields.index, result.states
        fitted = result.system.d + states @ result.system.H.T
        tau: Values = np.maximum(self.tau, tangents.shortest(model))
        c, M, _, _ = model.transition(tau, integral=True)
        expected = (c[:, -1] + states @ M[:, -1].T) / tau / model.period
        spreads = np.sqrt(np.einsum("tij,tji->ti", result.N, result.P).clip(0))
        return Filtered(
            float(result.loglikelihoods.sum()),
            pd.DataFrame(states, dates, list(model.states)),
            pd.DataFrame(spreads, dates, list(model.states)),
            pd.DataFrame(fitted, dates, self.yields.columns),
            pd.DataFrame(fitted - expected, dates, self.yields.columns),
        )


def filter_yields(model: Model, yields: pd.DataFrame, noise: ArrayLike, *, interval: float | None = None) -> Filtered:
    """Run the Kalman filter at the model's parameters.

    `noise` is the standard deviation of the measurement errors, as an annual decimal: one number, or one for each
    maturity in ascending order. The other arguments are those of `fit_panel`.
    """
    panel = Panel.of(model, yields, interval)
    return panel.report(model, panel.run(model, _noise(noise, len(panel.tau))))


def fit_panel(
    model: Model,
    yields: pd.DataFrame,
    *,
    noise: Literal["common", "each"] | float = "common",
    interval: float | None = None,
    fixed: Names = (),
    free: Names | None = None,
    starts: int = 1,
    seed: int | None = 0,
) -> Fit:
    """Estimate an affine model from a history of yield curves, by maximum likelihood through the Kalman filter.

    `yields` is dates by maturities in years, as `read_yields` returns it, and may have gaps. Each yield is observed
    with an independent error, whose standard deviation `noise` is common to the maturities, estimated for each, or
    a given number. The likelihood is exact for a Gaussian model, and otherwise a quasi-likelihood from the state's
    first two conditional moments. The standard errors hold in both cases.
    """
    panel = Panel.of(model, yields, interval)
    labels = [f"noise:{maturity_label(years) if noise == 'each' else 'all'}" for years in maturities_of(panel.yields)]
    if noise in ("common", "each"):
        error = Unknown(0.002, LEAST_NOISE, role="free")
    else:
        error = Unknown(_noise(noise, 1)[0], role="fixed")
    unknowns = choose(model, fixed, free) | dict.fromkeys(labels, error)

    @remembered
    def filtered(point: Point) -> kalman.Pass:
        return panel.run(at(model, point), np.array([point[label] for label in labels]))

    def loglikelihood(point: Point) -> float:
        return float(filtered(point).loglikelihoods.sum())

    def derivatives(point: Point, names: Sequence[str]) -> tuple[float, Array, Array]:
        variance_slopes = np.array([[2 * point[label] * (label == name) for label in labels] for name in names])
        slopes = panel.slopes(at(model, point), variance_slopes, names)
        return loglikelihood(point), *kalman.differentiate(filtered(point), slopes)

    count = int(panel.yields.count().sum())
    # A quasi-likelihood has a kink wherever a filtered state meets its bound, and its optimum may lie on one.
    criterion = likelihood(loglikelihood, derivatives, count, 1e-3 if model.gaussian else 0.1)
    solution = search(criterion, unknowns, starts, seed)
    result = filtered(solution.point)
    found = panel.report(at(model, solution.point), result)
    misses = panel.yields - found.yields
    centred = misses - misses.mean()
    comparison = pd.DataFrame(
        {
            "data_mean": panel.yields.mean(),
            "model_mean": found.yields.where(misses.notna()).mean(),
            "rmse": (misses**2).mean() ** 0.5,
            "error_autocorrelation": (centred * centred.shift()).sum() / (centred**2).sum(),
            "term_premium": found.term_premia.mean(),
        }
    ).rename_axis("maturity")
    statistics = {"loglikelihood": found.loglikelihood, "rmse": root_mean_square(misses.to_numpy())}
    estimates = tabulate(solution, solution.sandwich_errors(derivatives))
    return conclude(
        "panel",
        model,
        solution,
        estimates,
        comparison,
        statistics | {"dates": len(misses), "observations": count},
        _charts(panel.yields, found, comparison),
        state=dict(zip(model.states, result.clipped[-1].tolist(), strict=True)),
        filtered=found,
        doubts=[*degenerate(model, estimates), *_strained(model, result)],
    )


def _strained(model: Model, result: kalman.Pass) -> list[str]:
    outside = result.impossible()
    complaint = (
        f"on {outside.sum():,} of {len(outside):,} dates the yields call for a state that {model.name} does not "
        "allow, since it makes a variance negative; the model does not suit these data"
    )
    return [complaint] if outside.mean() > 0.05 else []


def _noise(noise: ArrayLike, count: int) -> Array:
    try:
        sizes = np.broadcast_to(np.asarray(noise, dtype=float), count)
    except ValueError:
        sizes = np.zeros(1)
    if not np.all((sizes >= 1e-7) & (sizes < 1)):
        raise ValueError(
            f"noise must be a standard deviation from 1e-7 to 1, such as 0.001 for 10 basis points, not {noise!r}; "
            'the filter takes one for each maturity too, and a fit takes "common" or "each"'
        )
    return sizes


def _charts(yields: pd.DataFrame, found: Filtered, comparison: pd.DataFrame) -> list[Chart]:
    ends = list(dict.fromkeys(yields.columns[[0, -1]]))
    some = list(dict.fromkeys(yields.columns[[0, yields.shape[1] // 2, -1]]))
    return [
        *(
            Chart(
                f"{maturity_label(float(years))} yield, % a year",
                "",
                100 * yields[years].to_frame("data"),
                100 * found.yields[years].to_frame("model"),
            )
            for years in ends
        ),
        by_maturity("Mean yield, % a year", comparison["data_mean"], comparison["model_mean"]),
        Chart(
            "Term premium, % a year", "", pd.DataFrame(), 100 * found.term_premia[some].rename(columns=maturity_label)
        ),
    ]
