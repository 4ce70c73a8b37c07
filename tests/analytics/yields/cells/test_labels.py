"""Single cells: dates, maturities, numbers and gaps."""

import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from affinery.analytics.yields.cells.dates import is_date, parse_dates
from affinery.analytics.yields.cells.maturities import PER_YEAR, judge_unit, maturity_label, parse_term
from affinery.analytics.yields.cells.text import is_gap, is_number, normalise, number


def dates(*cells, order=None):
    return parse_dates(np.array(cells, dtype=object), order, str).astype(str).tolist()


def years(label):
    term = parse_term(label)
    return term.count / PER_YEAR[term.unit]


DAYS = """
2004-03-16|2004/3/16|2004.03.16|20040316|2004-03-16T23:30:00-05:00|2004-03-16 00:00:00|3/16/2004 12:00 AM|16/03/2004
16.3.2004|16. 3. 2004|3/16/04|16 Mar 2004|16-Mar-04|16MAR2004|March 16, 2004|Mar. 16 2004|16th March 2004
Tuesday, March 16, 2004|Tue 16 Mar 2004|2004-Mar-16|16. März 2004|16 mars 2004|16 de marzo de 2004|16 maart 2004
16 de março de 2004|16 marca 2004|2004年3月16日|H16.3.16
"""
PERIODS = "1946-10|1946M10|194610|10/1946|1946:10|Oct 1946|Oct-46|oct. 1946|Okt 46|1946 Oct|1946Q4|1946-Q4|Q4 1946"


@pytest.mark.parametrize("cell", DAYS.strip().replace("\n", "|").split("|"))
def test_spellings_of_a_day(cell):
    assert dates(cell) == ["2004-03-16"]


@pytest.mark.parametrize("cell", PERIODS.split("|"))
def test_a_period_stands_for_its_first_day(cell):
    assert dates(cell) == ["1946-10-01"]


@pytest.mark.parametrize(
    "names",
    [
        "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan fev mar abr mai jun jul ago set out nov dez",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
        "sty lut mar kwi maj cze lip sie wrz paź lis gru",
    ],
)
def test_month_names(names):
    assert dates(*(f"{name} 2020" for name in names.split())) == [f"2020-{month:02}-01" for month in range(1, 13)]


@pytest.mark.parametrize("cell", ["2023-02-30", "13/13/2020", "03-Jan", "1990.25", "4.25", "10Y", "jui 2020", "120"])
def test_what_is_not_a_date(cell):
    assert not is_date(cell)


def test_a_week_stands_for_its_monday():
    assert dates("2020-W01") == ["2019-12-30"]


def test_the_first_of_each_month_is_not_the_start_of_each_january():
    months = [(2020 + n // 12, n % 12 + 1) for n in range(14)]
    for form in ("{1}/1/{0}", "1/{1}/{0}"):
        assert dates(*(form.format(*month) for month in months)) == [f"{y}-{m:02}-01" for y, m in months]


def test_one_date_decides_the_order_of_all():
    assert dates("01/02/2024", "13/02/2024") == ["2024-02-01", "2024-02-13"]
    assert dates("01/02/2024", "01/13/2024") == ["2024-01-02", "2024-01-13"]
    assert dates("01/02/2024", order="dmy") == dates("01.02.2024") == ["2024-02-01"]
    assert dates("23-01-31", "23-02-28", order="ymd") == ["2023-01-31", "2023-02-28"]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], "the day or the month comes first in '01/02/2024'.*--date-order"),
        (["23-01-31", "23-02-28"], "the year comes first"),
        (["13/01/2024", "01/14/2024"], "'01/14/2024' is not a date in the order dmy"),
    ],
)
def test_an_order_in_doubt_is_refused(cells, message):
    with pytest.raises(ValueError, match=message):
        dates(*cells)


@given(
    st.lists(st.dates(datetime.date(1950, 1, 1), datetime.date(2024, 12, 31)), min_size=1, max_size=5),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d.%m.%Y", "%Y%m%d", "%d %b %Y", "%B %d, %Y"]),
)
def test_dates_are_read_rightly_or_not_at_all(days, form):
    try:
        assert dates(*(day.strftime(form) for day in days)) == list(map(str, days))
    except ValueError:
        assert max(day.day for day in days) <= 12


@pytest.mark.parametrize(
    ("expected", "labels"),
    [
        (0.25, "3M|3 Mo|3-month|m3|3 Monate|3 mois|3 meses|3 mesi|3 maanden|three-month bill|0,25 Jahre|1/4 year|¼ yr"),
        (0.25, "DGS3MO|DTB3|TB3MS|RIFLGFCM03_N.B|BC_3MONTH|ZC025YR|USGG3M Index|SR_3M"),
        (
            10,
            "10Y|10 Yr|y_10y|120M|10 Jahre|10 ans|10 años|10 anni|10 anos|10 jaar|10 år|10 lat|10A|10年",
        ),
        (
            10,
            "DGS10|GS10|SVENY10|RIFLGFCY10_N.B|ZC1000YR|US10YT=RR|BD.CDN.10YR.DQ.YLD|I.ZST.ZI.EUR.S1311.B.A604.R10XX.R",
        ),
        (1.5, "18M|1.5Y|1Y6M|1 year 6 months|1½ years|Spot rate, 1-year 6-month maturity (YC.SR_1Y6M)"),
        (10, "Year 10|10Y (%)|10-year maturity"),
        (1 / 365, "ON|O/N|overnight|1D|1 Tag"),
        (14 / 365, "2W|2 weeks|14 jours|2 semaines"),
    ],
)
def test_spellings_of_a_maturity(expected, labels):
    assert {label: years(label) for label in labels.split("|")} == pytest.approx(
        dict.fromkeys(labels.split("|"), expected)
    )


@pytest.mark.parametrize(
    "label",
    [
        "10Y-2Y",
        "T10Y2Y",
        "5y5y",
        "1Yx2Y",
        "1-3 years",
        "9 to 10 years",
        ">10Y",
        "1_5Y",
        "2s10s",
        "Over 10 years",
        "AVG.1YTO3Y",
        "SVEN1F01",
        "-1",
        "5%",
    ],
)
def test_what_is_not_a_maturity(label):
    assert parse_term(label) is None


@pytest.mark.parametrize("maturity", [1 / 365, 7 / 365, 0.125, 0.25, 1, 1.5, 2.4, 30])
def test_labels_read_back(maturity):
    assert years(maturity_label(maturity)) == pytest.approx(maturity)


@pytest.mark.parametrize(
    ("counts", "unit"),
    [
        ([1, 2, 3, 5, 6, 11, 12, 36, 60, 120], "months"),
        ([1, 2, 5, 10, 30], "years"),
        ([0.25, 1, 2], "years"),
        ([30, 365, 1825], "days"),
    ],
)
def test_bare_maturities_with_one_likely_unit(counts, unit):
    assert judge_unit(counts, "file") == unit


@pytest.mark.parametrize("counts", [[1, 2, 3], [1, 3, 6, 12], range(1, 13), range(1, 121), [30, 90, 180, 360], [10]])
def test_bare_maturities_in_doubt(counts):
    with pytest.raises(ValueError, match=r"months or years.*--maturity-unit"):
        judge_unit(counts, "file")


@pytest.mark.parametrize(
    ("cell", "value"),
    [("4,5", 4.5), ("−0.5", -0.5), ("4.5\xa0%", 4.5), ("4.5E-2", 0.045), ("４.５", 4.5), ("4.5¹", 4.5)],
)
def test_numbers(cell, value):
    assert number(normalise(cell)) == value


def test_gaps_and_what_is_neither():
    assert all(
        map(is_gap, ["", ".", "..", "-", ":", "NA", "n/a", "n.d.", "n.v.t.", "ND", "NaN", "#N/A", "#DIV/0!", "-999.99"])
    )
    assert not any(is_gap(cell) or is_number(cell) for cell in ["inf", "1_000", "1,23.4", "4.5*", "(0.5)", "4 5"])
