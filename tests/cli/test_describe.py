import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from affinery.cli.yield_options import Reading

DATES = pd.date_range("2020-01-01", periods=200, freq="B", name="Date")
PERCENT = pd.DataFrame(
    3 + 0.05 * np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=0), DATES, ["3M", "2Y", "10Y"]
)


@pytest.fixture
def file(tmp_path):
    PERCENT.to_csv(tmp_path / "yields.csv")
    return tmp_path / "yields.csv"


def test_results_go_to_output_and_the_report_to_error(run, file):
    status, out, err = run("describe", file)
    assert status == 0
    for title in ("2020-01-01 to 2020-10-06", "Spreads over the 3M", "252 a year", "199 changes", "loadings", "10Y-3M"):
        assert title in out
    assert "ASSUMED" in err and "ASSUMED" not in out


def test_one_table_as_csv_over_a_range(run, file):
    options = "--from 2020-03 --to 2020-08 --frequency monthly --table changes --format csv"
    table = pd.read_csv(io.StringIO(run("describe", file, *options.split())[1]), index_col="maturity")
    moves = PERCENT.resample("ME").last().diff()["2020-03":"2020-08"]
    assert list(table["count"]) == [6, 6, 6]
    np.testing.assert_allclose(table[["mean", "sd"]].T, moves.agg(["mean", "std"]), rtol=1e-10)


def test_all_tables_as_json(run, file):
    records = json.loads(run("describe", file, "--format", "json", "--components", 2, "--standardise", "--adjusted")[1])
    values = {(record["table"], record["row"], record["column"]): record["value"] for record in records}
    assert values["yields", "10Y", "mean"] == pytest.approx(PERCENT["10Y"].mean())
    assert {row for table, row, _ in values if table == "variance"} == {"1", "2"}
    assert 0 < values["regressions", "2 10Y-3M", "r_squared"] < 1


def test_the_data_table_reads_back(run, file, tmp_path):
    (tmp_path / "zeros.csv").write_text(
        run("describe", file, "--rate-type", "par", "--table", "data", "--format", "csv")[1]
    )
    again = Reading().panel(tmp_path / "zeros.csv")
    np.testing.assert_allclose(again[0.25], 4 * np.log1p(PERCENT["3M"] / 400), rtol=1e-12)


def test_out_takes_its_format_from_its_name_and_spares_the_input(run, file, tmp_path):
    assert run("describe", file, "--table", "yields", "--out", tmp_path / "moments.csv")[:2] == (0, "")
    assert pd.read_csv(tmp_path / "moments.csv")["mean"].to_list() == pytest.approx(PERCENT.mean().to_list())
    status, _, err = run("describe", file, "--out", file)
    assert status == 2 and "would be overwritten" in err


@pytest.mark.parametrize(("name", "start"), [("fit.png", b"\x89PNG"), ("fit.SVG", b"<?xml")])
def test_plots(run, file, tmp_path, name, start):
    assert run("describe", file, "--plot", tmp_path / name)[0] == 0
    assert (tmp_path / name).read_bytes().startswith(start)


def test_a_single_curve_is_shown(run, tmp_path):
    (tmp_path / "curve.csv").write_text("Tenor,Rate\n1Y,3\n5Y,4")
    status, out, _ = run("describe", tmp_path / "curve.csv", "--format", "json")
    assert (status, json.loads(out)) == (0, [{"maturity": "1Y", "yield": 3}, {"maturity": "5Y", "yield": 4}])


def test_two_dates_have_moments_but_no_components(run, file):
    status, out, err = run("describe", file, "--to", "2020-01-02")
    assert status == 0 and "Spreads" in out and "Principal" not in out and "principal components need" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--from 2021", "no yields from 2021"),
        ("--to tomorrow", "not a date"),
        ("--units pc", "units must be one of"),
        ("--plot fit.txt", "must end in .png"),
        ("--sheet 2", "not a workbook"),
        ("--maturity 3M --maturity 6M", "name each one's column"),
        ("--to 2020-01-02 --table loadings", "three dates"),
    ],
)
def test_bad_input(run, file, options, message):
    status, out, err = run("describe", file, *options.split())
    assert (status, out) == (2, "")
    assert message in err


def test_the_shared_options_give_panels_and_curves(file, capsys):
    reading = Reading(end="2020-02", frequency="weekly", select=["3M", "2Y"], maturity=["2Y=30M"])
    assert list(reading.panel([file]).columns) == [0.25, 2.5]
    assert reading.curve(file).spot(2.5) == pytest.approx(PERCENT.loc["2020-02-28", "2Y"] / 100)
    assert "the curve is that of 2020-02-28" in capsys.readouterr().err


def test_declaring_the_command_imports_nothing_slow():
    code = "import sys, affinery.cli.commands.describe; sys.exit(bool({'pandas', 'matplotlib'} & {*sys.modules}))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
