"""The part of a fit's report that every estimator on a history of curves shares."""

from typing import NamedTuple

import pandas as pd

from ...charts import Chart, by_maturity
from ...yields.cells.maturities import maturity_label
from .filtered import Filtered


class Report(NamedTuple):
    comparison: pd.DataFrame
    charts: list[Chart]
    remarks: list[str]


def report(yields: pd.DataFrame, found: Filtered) -> Report:
    misses = yields - found.yields
    centred = misses - misses.mean()
    comparison = pd.DataFrame(
        {
            "data_mean": yields.mean(),
            "model_mean": found.yields.where(misses.notna()).mean(),
            "rmse": (misses**2).mean() ** 0.5,
            "error_autocorrelation": (centred * centred.shift()).sum() / (centred**2).sum(),
            "term_premium": found.term_premia.mean(),
        }
    ).rename_axis("maturity")
    shortest = yields.columns[0]
    charts = [
        Chart(
            f"{maturity_label(float(shortest))} yield, % a year",
            "",
            100 * yields[shortest].to_frame("data"),
            100 * found.yields[shortest].to_frame("model"),
        ),
        by_maturity("Mean yield, % a year", comparison["data_mean"], comparison["model_mean"]),
    ]
    constant = (
        "the term premium cannot move in this model, so every change of yields is read as a change of expected rates; "
        "to let it move, use a model whose prices of risk depend on the state"
    )
    return Report(comparison, charts, [] if found.premium_moves else [constant])
