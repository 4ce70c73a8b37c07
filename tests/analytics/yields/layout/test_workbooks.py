import datetime

import openpyxl
import pytest
import xlwt
from openpyxl.utils.datetime import MAC_EPOCH

from affinery.analytics import read_yields

DAY = datetime.date(2020, 1, 15)


def saved(path, rows, epoch=None):
    book = openpyxl.Workbook()
    book.epoch = epoch or book.epoch
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("mac", [False, True])
def test_an_old_workbook_keeps_its_dates_and_percentages(tmp_path, mac):
    book = xlwt.Workbook()
    book.dates_1904 = mac
    sheet = book.add_sheet("Zero yields")
    for column, (label, value, layout) in enumerate(
        [("Date", DAY, "d-mmm-yy"), ("1Y", 0.001, "0.0%"), (" 2Y", 0.2, '0"%"')]
    ):
        sheet.write(0, column, label)
        sheet.write(1, column, value, xlwt.easyxf(num_format_str=layout))
    book.save(tmp_path / "old.xls")
    assert read_yields(tmp_path / "old.xls").loc[str(DAY)].to_dict() == {1: 0.001, 2: 0.002}


def test_day_numbers_count_from_the_workbooks_epoch(tmp_path):
    rows = [["Date", "1Y", "2Y"], [(DAY - datetime.date(1904, 1, 1)).days, 3.1, 3.2]]
    assert read_yields(saved(tmp_path / "mac.xlsx", rows, MAC_EPOCH)).index[0].date() == DAY


@pytest.mark.parametrize(
    ("rows", "place"),
    [
        ([[DAY, 3.1, "=B2+1"]], "row 2, column 3"),
        ([[DAY, 3.1, 3.2], [DAY.replace(day=16), "=B2", "=C2"]], "row 3, column 2"),
        ([[DAY, 3.1, 3.2], ["=A2+1", "=B2", "=C2"]], "row 3, column 1"),
    ],
)
def test_a_formula_with_no_saved_value_is_refused(tmp_path, rows, place):
    with pytest.raises(ValueError, match=f"{place}: is a formula with no saved value"):
        read_yields(saved(tmp_path / "a.xlsx", [["Date", "1Y", "10Y"], *rows]))


@pytest.mark.parametrize(
    "rows",
    [
        [["Date", 1, 10, "=C1+10"], [DAY, 3.1, 3.2, 3.3]],
        [["Maturity", DAY, "=B1+1"], ["1Y", 3.1, 3.2], ["2Y", 3.2, 3.3]],
        [["Date", "Tenor", "Rate"], [DAY, "1Y", 3.1], [DAY, "2Y", 3.2], [DAY, "=Z1", 3.3]],
    ],
)
def test_rates_are_not_dropped_for_such_a_heading(tmp_path, rows):
    with pytest.raises(ValueError, match="is a formula with no saved value"):
        read_yields(saved(tmp_path / "a.xlsx", rows))


def test_an_old_workbook_may_have_such_formulas(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Zero yields")
    for column, (label, value) in enumerate([("Date", str(DAY)), ("1Y", 3.1), ("2Y", xlwt.Formula("B2+1"))]):
        sheet.write(0, column, label)
        sheet.write(1, column, value)
    book.save(tmp_path / "old.xls")
    with pytest.raises(ValueError, match="row 2, column 3: is a formula with no saved value"):
        read_yields(tmp_path / "old.xls")


def test_a_maturity_without_rates_is_reported(read):
    assert "empty:       10Y" in read("Date,1Y,2Y,10Y\n2021-03-01,3.1,3.2,\n").attrs["report"]


def test_such_formulas_do_no_harm_outside_the_rates(tmp_path):
    rows = [["Date", "1Y", "10Y", "Slope"], [DAY, 3.1, 3.2, "=C2-B2"], ["Average", "=AVERAGE(B2)", "=AVERAGE(C2)"]]
    assert read_yields(saved(tmp_path / "a.xlsx", rows)).to_numpy().tolist() == [[0.031, 0.032]]


def test_maturities_that_were_added_up_from_months_are_whole(tmp_path):
    rows = [["years:", 0.49999998, 0.99999996, 1.08333329, 2.001], [DAY, 3.1, 3.2, 3.3, 3.4]]
    assert read_yields(saved(tmp_path / "a.xlsx", rows)).columns.tolist() == [0.5, 1, 13 / 12, 2.001]
