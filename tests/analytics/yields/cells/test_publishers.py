"""Publishers' layouts, written from memory with made-up numbers. Each holds the same four rates."""

import numpy as np
import pandas as pd
import pytest

DAYS = ["2020-01-02", "2020-01-03"]
RATES = [[0.05, 0.21], [0.06, 0.22]]
"""In percent, and so small that only the file's words or its publisher can show it."""


def wide(head, dates=DAYS, row="{},{},{}", foot=""):
    return "\n".join([head, *(row.format(date, *rates) for date, rates in zip(dates, RATES, strict=True)), foot])


def long(head, row, names, others=()):
    """One series after another. `others` come first, and are not wanted."""
    lines = [row.format(name, day, 1.5) for name in others for day in DAYS]
    lines += [row.format(name, day, RATES[n][m]) for m, name in enumerate(names) for n, day in enumerate(DAYS)]
    return "\n".join([head, *lines])


ECB = "KEY,FREQ,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,TIME_FORMAT,DECIMALS,UNIT"
ECB_ROW = "YC.B.U2.EUR.4F.G_N_A.SV_C_YM.{0},B,{0},{1},{2},P1D,6,PCPA"
BBK = "BBSIS.D.I.ZST.ZI.EUR.S1311.B.A604.R{}.R.A.A._Z._Z.A"
FILES = {
    "US Treasury, early in a month": (wide('Date,"1 Mo","1 Yr"', ["01/02/2020", "01/03/2020"]), [1 / 12, 1], "par"),
    "FRED, with other series": (wide("observation_date,DGS2,DGS10,T10Y2Y,DFF", row="{},{},{},1,1"), [2, 10], "par"),
    "New York Fed": (wide("DATE,ACMY01,ACMY10,ACMTP10", row="{},{},{},1"), [1, 10], "zero"),
    "ECB, SDMX": (long(ECB, ECB_ROW, ["SR_1Y", "SR_1Y6M"], ["BETA0", "PY_1Y", "SRS_10Y_1Y"]), [1, 1.5], "zero"),
    "Bundesbank": (
        wide(
            '"",{0},{0}_FLAGS,{1},{1}_FLAGS\nDecimals,2,,2,\nTime format code,P1D,,P1D,\nunit,percent,,percent,'.format(
                BBK.format("005X"), BBK.format("10XX")
            ),
            row="{},{},,{},",
            foot="2020-01-04,.,No value available,.,No value available",
        ),
        [0.5, 10],
        "zero",
    ),
    "Bank of England, curves": (
        wide(",UK nominal spot curve\n\nMaturity\nyears:,0.5,1", ["02 Jan 20", "03 Jan 20"]),
        [0.5, 1],
        "zero",
    ),
    "Bank of England, database": (long("DATE,SERIES,VALUE", "{1},{0},{2}", ["IUDSNPY", "IUDMNPY"]), [5, 10], "par"),
    "Bank of Canada, with a legend": (
        wide(
            "SERIES\nid,label,description\nV1,V1,Benchmark bond yield (%): 2 year\n"
            "V2,V2,Benchmark bond yield (%): 10 year\n\nOBSERVATIONS\ndate,V1,V2"
        ),
        [2, 10],
        "par",
    ),
    "RBA, where D is for daily": (
        wide("Title,Yield - 0.25 yrs,Yield - 10 yrs\nFrequency,Daily,Daily\n\nSeries ID,FZCY25D,FZCY1000D"),
        [0.25, 10],
        "zero",
    ),
    "unknown codes that end in D": (
        wide("Title,NSW 3 year bond,NSW 10 year bond\nUnits,Per cent,Per cent\nDate,FCMYGBNT3D,FCMYGBNT10D"),
        [3, 10],
        "zero",
    ),
    "SNB": (
        long("CubeId;rendoblid\n\nDate;D0;Value", "{1};{0};{2}", ["1J", "10J0"], ["E", "K", "P", "GK", "AAA"]),
        [1, 10],
        "zero",
    ),
    "Banque de France": (wide("Date;TEC 1;TEC 10", row="{};{};{}").replace(".", ","), [1, 10], "par"),
    "Riksbank": (wide("Date,SETB3MBENCH,SEGVB10YC"), [0.25, 10], "par"),
    "Norges Bank": (
        long(
            "FREQ;TENOR;Instrument Type;Unit;TIME_PERIOD;OBS_VALUE",
            "B;{};Prosent;{};{}",
            ["3M;Treasury bills", "10Y;Government bonds"],
        ),
        [0.25, 10],
        "par",
    ),
    "Banco de España": (
        wide(
            "CÓDIGO,D_A7,D_B2\nDESCRIPCIÓN,Euríbor a 3 meses,Euríbor a un año\nUNIDADES,Porcentaje,Porcentaje",
            ["02 ENE 2020", "03 ENE 2020"],
            foot="FUENTE,BCE,BCE",
        ),
        [0.25, 1],
        "zero",
    ),
}


@pytest.mark.parametrize("case", FILES)
def test_a_publishers_file_needs_no_option(read, case):
    text, maturities, rate_type = FILES[case]
    panel = read(text)
    assert (list(panel.index), list(panel.columns)) == (list(pd.to_datetime(DAYS)), maturities)
    np.testing.assert_allclose(100 * panel, RATES, rtol=1e-12)
    assert panel.attrs["rate_type"] == rate_type


@pytest.mark.parametrize(
    ("text", "years"),
    [
        (f"{ECB}\n{ECB_ROW.format('SR_5Y', DAYS[0], 1.5)}\n{ECB_ROW.format('SR_5Y', DAYS[1], 1.6)}", 5),
        (f",{BBK.format('10XX')}\nTime format code,P1D\n2020-01-02,1.5", 10),
        ("Title:  10-Year Treasury Rate\nDate Range:  2020-01-02 to 2020-01-03\n\nDATE  VALUE\n2020-01-02  1.5", 10),
        ("DATE,IRLTLT01DEM156N\n2020-01-02,1.5", 10),
        ("DATE,FEDFUNDS\n2020-01-02,1.5", 1 / 365),
    ],
)
def test_the_maturity_of_a_lone_series(read, text, years):
    assert read(text).iloc[0].to_dict() == {years: 0.015}


def test_series_that_come_long_after_the_top_of_a_stacked_file(read):
    days = pd.date_range("2020-01-01", periods=450).strftime("%Y-%m-%d")
    lines = [ECB_ROW.format(code, day, rate) for code, rate in [("BETA0", 3), ("SR_1Y", 2)] for day in days]
    panel = read("\n".join([ECB, *lines]))
    assert panel[1].tolist() == [0.02] * 450
    assert panel.attrs["skipped"]["BETA0"] == "no maturity"


def test_months_under_years(read):
    panel = read("Maturity,2019,,2020\n,Nov,Dec,Jan\n0.5,1.6,1.5,1.4\n1,1.7,1.8,1.9")
    assert panel[1].to_dict() == dict(
        zip(pd.date_range("2019-11", "2020-01", freq="MS"), [0.017, 0.018, 0.019], strict=True)
    )


def test_kim_and_wrights_yields_are_told_from_their_forwards_and_premia(read):
    panel = read("Date,THREEFF0100.B,THREEFY0100.B,THREEFY1000.B,THREEFYTP1000.B\n2021-03-01,4.01,3.01,4.09,0.9")
    assert panel.iloc[0].to_dict() == {1: 0.0301, 10: 0.0409}


def test_an_overnight_index_average_is_an_overnight_rate(read):
    panel = read('"Date","Daily Sterling overnight index average (SONIA) rate   IUDSOIA"\n"20 Mar 23","4.1023"')
    assert panel.loc["2023-03-20"].to_dict() == {1 / 365: 0.041023}
