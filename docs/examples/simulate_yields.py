"""Print simulated_yields.csv: twenty years of monthly yields from a known Vasicek model, with errors and gaps."""

import numpy as np
import pandas as pd

from affinery.generated import vasicek

MODEL = vasicek.Model(kappa=0.3, theta=0.04, sigma=0.012, lambda_=-0.25)
NOISE = 0.0005
MATURITIES = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1, "2Y": 2, "5Y": 5, "10Y": 10}

dates = pd.date_range("2000-01-31", "2019-12-31", freq="ME", name="date")
random = np.random.RandomState(1)  # NumPy promises that this generator's stream will never change
rates = [0.04]
for shock in random.standard_normal(len(dates) - 1):
    mean, covariance = MODEL.moments(1 / 12, r=rates[-1])
    rates.append(mean[0] + np.sqrt(covariance[0, 0]) * shock)
yields = MODEL.spot(list(MATURITIES.values()), r=np.array(rates)[:, None])
yields += NOISE * random.standard_normal(yields.shape)
table = pd.DataFrame(100 * yields, dates, list(MATURITIES))
table.loc["2004-03":"2004-08", "10Y"] = np.nan

print("SIMULATED zero yields in percent and continuously compounded. These are not market data.")
print("Vasicek with " + " ".join(f"{name}={value:g}" for name, value in MODEL.parameters.items() if name != "r0"))
print(table.to_csv(float_format="%.3f", lineterminator="\n"), end="")
