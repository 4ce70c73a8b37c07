import math

import numpy as np
import pytest
from scipy.integrate import quad

from affinery.analytics import read_curve, read_yields, zero_yields

VALUES = {"BETA0": 4.1, "BETA1": -2.0, "BETA2": 1.5, "BETA3": -3.0, "TAU1": 2.1, "TAU2": 12.0}
DAYS = ["2021-03-01", "2021-03-02", "2021-03-03"]


def expected(years, second_hump=-3.0):
    """The mean of Svensson's forward rate."""

    def forward(t):
        return 4.1 + (-2 + 1.5 * t / 2.1) * math.exp(-t / 2.1) + second_hump * t / 12 * math.exp(-t / 12)

    return [quad(forward, 0, end)[0] / end / 100 for end in years]


def wide(labels, values):
    return "\n".join([",".join(["Date", *labels]), *(",".join([day, *map(str, values)]) for day in DAYS)])


def stacked(curves):
    rows = [
        f"YC.B.U2.EUR.4F.{curve}.SV_C_YM.{name},B,{curve},{name},{day},{value + shift * (name == 'BETA0')}"
        for curve, shift in curves.items()
        for name, value in VALUES.items()
        for day in DAYS
    ]
    return "\n".join(["KEY,FREQ,INSTRUMENT_FM,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE", *rows])


def bundesbank(name):
    code = f"BBSIS.D.I.ZST.{name[0]}{name[-1]}.EUR.S1311.B.A604._Z.R.A.A._Z._Z.A"
    header = f'"";{code};{code}_FLAGS\n"";Zinsstrukturkurve / Parameter {name.title()} / Tageswerte;\n'
    rows = "".join(f"{day};{str(VALUES[name]).replace('.', ',')};\n" for day in DAYS)
    return f"{header}Dezimalstellen;5;\nFormat der Zeitangabe;P1D;\n{rows}2021-03-06;.;Kein Wert vorhanden\n"


LAYOUTS = {
    "a row a date": wide(VALUES, VALUES.values()),
    "short names": wide(["b0", "b1", "b2", "b3", "t1", "t2"], VALUES.values()),
    "decimals": wide(["β0", "β1", "β2", "β3", "τ1", "τ2"], [0.041, -0.02, 0.015, -0.03, 2.1, 12]),
    "codes in titles": wide([f"Parameter (YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{name})" for name in VALUES], VALUES.values()),
    "stacked": stacked({"G_N_A": 0}),
    "one curve": "parameter,value\n" + "\n".join(f"{name},{value}" for name, value in VALUES.items()),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_parameters_give_their_curve_at_any_maturities(read, layout):
    panel = read(LAYOUTS[layout], maturities=["1M", 2.5, "30Y"])
    assert panel.attrs["parametric"] == "Svensson"
    assert zero_yields(panel).iloc[-1].tolist() == pytest.approx(expected([1 / 12, 2.5, 30]), abs=1e-14)


@pytest.mark.parametrize(
    "text",
    [wide(VALUES, [4.1, -2, 1.5, 0, 2.1, -999.99]), wide(["beta0", "beta1", "beta2", "tau"], [4.1, -2, 1.5, 2.1])],
)
def test_nelson_and_siegels_curve_has_one_hump(read, text):
    panel = read(text)
    assert panel.iloc[0].tolist() == pytest.approx(expected(panel.columns, 0), abs=1e-14)


def test_the_bundesbanks_six_files_give_annually_compounded_yields(write):
    panel = zero_yields(read_yields([write(bundesbank(name), f"{name}.csv") for name in VALUES]))
    assert len(panel) == 3
    assert panel.iloc[0].tolist() == pytest.approx(np.log1p(expected(panel.columns)), abs=1e-14)


def test_one_of_several_curves_must_be_selected(read):
    text = stacked({"G_N_C": 1, "G_N_A": 0})
    with pytest.raises(ValueError, match=r"beta0 .* is repeated.*select"):
        read(text)
    assert read(text, select="G_N_A")[10].iloc[0] == pytest.approx(*expected([10]))


def test_a_curve_follows_the_formula_between_its_knots(write):
    years = np.array([0.3, 1.37, 7.77, 28.3])
    discounts = read_curve(write(LAYOUTS["a row a date"])).discount(years)
    assert -np.log(discounts) / years == pytest.approx(expected(years), abs=3e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (bundesbank("TAU1"), "holds tau1 of a Svensson.*not yields"),
        (wide(["beta0", "beta1", "beta2", "lambda"], [4, -2, 1, 0.0609]), "also needs tau1"),
        (wide(VALUES, [4, -2, 1, 1, -2, 9]), "on 2021-03-01, a tau is not positive"),
        (wide(VALUES, [4, -2, 1, 1, 2, "NA"]), "no date has all"),
        (wide([*VALUES, "BETA4", "TAU3"], [*VALUES.values(), 2, 5]), "formula has no BETA4, TAU3"),
        (wide(["beta0", "beta1", "beta2", "tau"], [4, -2, 1, 766]), "long for years; set maturity_unit"),
        ("Frequency: 1 day\n" + wide(["Value"], [1.5]), "no maturity shows"),
        ("Time format code: P1D\n" + wide(["Value"], [1.5]), "no maturity shows"),
        (",XY.Z\nSampling,1M\n2021-03-01,1.5\n2021-04-01,1.6", "no maturity shows"),
        (",AA,BB\nScale,1,10\n2021-03-01,1.5,2\n2021-04-01,1.6,2", "no maturity shows"),
        ('"",XY.Z\nDecimals,5\nTime format code,P1D\n2021-03-01,1.5\n2021-03-02,1.6', "no maturity shows"),
    ],
)
def test_what_defines_no_yield_is_refused(read, text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_the_formula_gives_the_yields_that_the_federal_reserve_prints_beside_it(real_data):
    printed = read_yields(real_data / "feds200628_head_1961.csv").dropna(axis=1)
    computed = read_yields(real_data / "feds200628_head_1961.csv", maturities=printed.columns)
    assert computed.attrs["parametric"] == "Nelson-Siegel"
    np.testing.assert_allclose(computed, printed, atol=5.1e-7, rtol=0)


@pytest.mark.parametrize(
    "text",
    [
        wide(["beta0", "beta1", "beta2", "tau (months)"], [4.1, -2, 1.5, 25.2]),
        wide(["beta0", "beta1", "beta2", "tau1_days"], [4.1, -2, 1.5, 766.5]),
        "Maturities in months\n" + wide(["beta0", "beta1", "beta2", "tau1"], [4.1, -2, 1.5, 25.2]),
        "Date,beta0,beta1,beta2,tau1\n,%,%,%,months\n2021-03-01,4.1,-2,1.5,25.2",
        wide(["beta0", "beta1", "beta2", "tau1, end of month"], [4.1, -2, 1.5, 2.1]),
        wide(["beta0", "beta1", "beta2", "tau1"], ["4.1%", "-2%", "1.5%", "210%"]),
        wide(["beta0", "beta1", "beta2", "tau1"], ["410bp", "-200bp", "150bp", 2.1]),
    ],
)
def test_parameters_are_in_the_units_that_the_file_gives(read, text):
    panel = read(text)
    assert panel.iloc[0].tolist() == pytest.approx(expected(panel.columns, 0), abs=1e-14)


def test_a_second_hump_is_not_lost_with_its_files(write):
    paths = [write(bundesbank(name), f"{name}.csv") for name in ("BETA0", "BETA1", "BETA2", "TAU1")]
    with pytest.raises(ValueError, match="also needs beta3, tau2"):
        read_yields(paths)
    paths += [write(bundesbank(name).replace(DAYS[2], "2021-02-26"), f"{name}.csv") for name in ("BETA3", "TAU2")]
    assert read_yields(paths).index.astype(str).tolist() == DAYS[:2]


def test_the_bundesbanks_parameters_are_known_without_their_codes(read):
    rows = [f"BBK:BBSIS(1.0);ZST;{name[0]}{name[-1]};{day};{value}" for name, value in VALUES.items() for day in DAYS]
    panel = zero_yields(read("\n".join(["DATAFLOW;BBK_SEIS_ITEM;BBK_SEIS_VALUATION;TIME_PERIOD;OBS_VALUE", *rows])))
    assert panel.iloc[0].tolist() == pytest.approx(np.log1p(expected(panel.columns)), abs=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        wide(["B3 swap 1Y", "B3 swap 5Y"], [5.1, 6.1]),
        "Date,Rating,Tenor,Yield\n" + "".join(f"{day},B1,1Y,5.1\n{day},B1,5Y,6.1\n" for day in DAYS),
    ],
)
def test_a_rating_or_an_exchange_is_no_beta(read, text):
    assert read(text).iloc[0].to_dict() == {1: 0.051, 5: 0.061}
