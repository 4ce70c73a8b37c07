"""Redraw Figures 1 to 3 of Backus, Foresi and Telmer (1998): mean yields in three models and in US data.

    python backus_figures.py [--yields FILE] [--out FOLDER]

The models are fitted to the moments that the paper prints, or to those of a monthly yield file over its sample.
The estimates compare with the paper's as follows; the data are McCulloch and Kwon's yields from 1952 to 1991.

    Section          Parameter    Paper      From its moments   From the data
    4.1, Vasicek     theta        0.004428   0.004428           0.004428
                     phi          0.976      0.976              0.9761
                     sigma        0.000556   0.000556           0.000555
                     lambda      -0.0824    -0.0823            -0.0822
    4.2, CIR         sigma        0.008356   0.008356           0.008337
                     lambda      -1.07      -1.07              -1.07
    7, jumps         sqrt(tau1)   0.7720     0.7721             0.7703
                     sqrt(tau2)   2.945      2.946              2.939
                     lambda      -0.0817    -0.0816            -0.0818
    8.1, two factors phi1         0.997      0.997              0.997
                     sigma1       0.000177   0.000177           0.000170
                     lambda1     -0.0240    -0.0240            -0.0241
                     phi2         0.858      0.858              0.858
                     sigma2       0.000511   0.000511           0.000512
                     lambda2     -0.2884    -0.2884            -0.2881

The last column differs because the data's moments are not quite the printed ones; sigma1 has a standard error of
0.00014. Section 7's lambda is -0.0817 when its other parameters are held at their printed digits.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from affinery.analytics.calibration import fit_moments, read_moments, yield_moments
from affinery.analytics.yields import read_yields, resample
from affinery.generated import cir_discrete, vasicek_discrete, vasicek_two_factor_discrete

MONTHS = np.arange(1, 121)


def draw(title, fits):
    figure = Figure(figsize=(5.6, 3.6), dpi=110, layout="constrained")
    axes = figure.subplots()
    for (label, fit), style in zip(fits.items(), ("-", "--"), strict=False):
        axes.plot(MONTHS, 1200 * yield_moments(fit.model, MONTHS)["mean"], style, color="#1f5fa8", label=label)
    means = fit.comparison["data"].filter(regex=r"^mean:\d+[MY]$")
    months = [int(moment[5:-1]) * (12 if moment.endswith("Y") else 1) for moment in means.index]
    axes.plot(months, 100 * means, "*", color="#222222", markersize=8, label="US data, 1952 to 1991")
    axes.set(xlabel="Maturity, months", ylabel="Mean yield, % a year", ylim=(5.2, 6.8))
    axes.set_title(title, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="lower right")
    return figure


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--yields", type=Path)
    parser.add_argument("--out", type=Path, default=Path())
    arguments = parser.parse_args()
    if arguments.yields:
        data = resample(read_yields(arguments.yields), "monthly", "1952-01", "1991-02")
    else:
        data = read_moments(Path(__file__).with_name("backus_moments.csv"))
    modules = vasicek_discrete, cir_discrete, vasicek_two_factor_discrete
    vasicek, cir, two_factor = (fit_moments(module.Model(), data) for module in modules)
    figures = [
        draw("Figure 1: Vasicek", {"Vasicek": vasicek}),
        draw("Figure 2: Cox-Ingersoll-Ross", {"Cox-Ingersoll-Ross": cir}),
        draw("Figure 3: Vasicek with one factor and with two", {"two factors": two_factor, "one factor": vasicek}),
    ]
    arguments.out.mkdir(parents=True, exist_ok=True)
    for number, figure in enumerate(figures, 1):
        figure.savefig(arguments.out / f"backus-{number}.png")


if __name__ == "__main__":
    main()
