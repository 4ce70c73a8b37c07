import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from affinery.analytics.curves import Curve
from affinery.analytics.yields import read_curve, zero_yields

PAR = "Par yields\nDate,6M,1Y,5Y\n2024-01-15,3,4,5\n2024-01-31,2,NA,4\n2024-02-01,5,4,3"


@pytest.mark.parametrize("interpolation", ["log-linear", "cubic"])
def test_each_date_reprices_its_own_par_bonds(interpolation):
    random = np.random.default_rng(1)
    years = np.array([0.25, 1, 2, 5, 10, 30])
    pars = random.uniform(-0.01, 0.1, (60, 1)) + random.uniform(0, 0.004, (60, 6))
    pars[random.random(pars.shape) < 0.2] = np.nan
    zeros = zero_yields(pd.DataFrame(pars, columns=years), rate_type="par", interpolation=interpolation)
    for row, par in zip(zeros.to_numpy(), pars, strict=True):
        quoted = ~np.isnan(par)
        assert np.array_equal(np.isnan(row), ~quoted)
        curve = Curve.from_zero_rates(years[quoted], row[quoted], interpolation=interpolation)
        assert_allclose(curve.par_yield(years[quoted]), par[quoted], rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    ("rate_type", "compounding", "prices"),
    [
        ("zero", "annual", [1.04**-0.5, 1.06**-1]),
        ("zero", "simple", [1 / 1.02, 1 / 1.06]),
        ("par", "annual", [1 / 1.02, 1 / 1.06]),
        ("par", None, [1 / 1.02, (1 - 0.03 / 1.02) / 1.03]),
        ("forward", "simple", [1 / 1.02, 1 / 1.02 / 1.03]),
        ("instantaneous", None, np.exp([-0.02, -0.045])),
        ("bill", None, [1 - 0.04 * 182.5 / 360, 1 - 0.06 * 365 / 360]),
        ("discount", None, [0.04, 0.06]),
    ],
)
def test_each_kind_of_rate(rate_type, compounding, prices):
    zeros = zero_yields(pd.DataFrame([[0.04, 0.06]], columns=[0.5, 1]), rate_type=rate_type, compounding=compounding)
    assert_allclose(np.exp(-zeros.iloc[0] * [0.5, 1]), prices, rtol=1e-14)


def test_converting_twice_changes_nothing(read):
    quotes = read(PAR)
    zeros = zero_yields(quotes)
    assert (quotes.attrs["rate_type"], zeros.attrs["rate_type"]) == ("par", "zero")
    assert "bootstrapped" in zeros.attrs["report"]
    assert_allclose(zero_yields(zeros), zeros, rtol=1e-15)


def test_a_date_that_cannot_be_bootstrapped_is_named(read):
    with pytest.raises(ValueError, match=r"on 2024-01-16, .* 30-year par quote of 0\.3"):
        zero_yields(read("Date,DGS10,DGS30\n2024-01-15,1,2\n2024-01-16,1,30"))


@pytest.mark.parametrize(
    ("date", "pars"), [(None, [0.05, 0.03]), ("2024-01", [0.02, 0.04]), (datetime.date(2024, 1, 15), [0.03, 0.05])]
)
def test_the_curve_of_one_date(write, date, pars):
    curve = read_curve(write(PAR), date, interpolation="cubic")
    assert curve.interpolation == "cubic"
    assert_allclose(curve.par_yield([0.5, 5]), pars, rtol=1e-13)


def test_a_file_of_maturities_and_rates(write):
    path = write("maturity,rate\n0,2.5\n5,3\n10,4")
    assert read_curve(path, compounding="annual").discount(10) == pytest.approx(1.04**-10, rel=1e-14)
    with pytest.raises(ValueError, match="no dates"):
        read_curve(path, "2024")


def test_an_absent_date_is_not_replaced_by_another(write):
    with pytest.raises(ValueError, match="no yields in 2024-01-16; the dates run from 2024-01-15 to 2024-02-01"):
        read_curve(write(PAR), "2024-01-16")
