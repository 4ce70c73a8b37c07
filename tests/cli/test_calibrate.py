import csv
import io
import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from affinery.analytics.calibration.search import descent
from affinery.cli.options import load_model, load_state
from affinery.files.parameters import read_parameters

YIELDS, MOMENTS, QUOTES = "simulated_yields.csv", "backus_moments.csv", "simulated_quotes.csv"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in (YIELDS, MOMENTS, QUOTES):
        shutil.copy(Path(__file__).parents[2] / "docs" / "examples" / name, tmp_path)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def calibrate(run):
    def call(*arguments):
        status, output, error = run("calibrate", *arguments, "--format", "json")
        assert status == 0, error
        whole = json.loads(output, parse_constant=pytest.fail)
        return whole | {row["parameter"]: row for row in whole["estimates"]}

    return call


@pytest.mark.parametrize("name", ["vasicek", "vasicek_discrete"])
def test_from_a_yield_file_to_a_pricer(run, name):
    status, output, error = run("calibrate", name, YIELDS, "--out", "fit.toml", "--filtered", "states.csv")
    assert status == 0
    assert "loglikelihood" in output
    assert "by the panel method" in error
    model = load_model(name, params=Path("fit.toml"))
    ten_years = model.spot(round(10 / model.period), **load_state(model, params=Path("fit.toml"))) / model.period
    assert ten_years == pytest.approx(pd.read_csv("states.csv")["yield:10Y"].iloc[-1], rel=1e-12)
    assert ten_years == pytest.approx(pd.read_csv(YIELDS, skiprows=2)["10Y"].iloc[-1] / 100, abs=0.0015)
    assert read_parameters("fit.toml").fit["data"] == [YIELDS]


@pytest.mark.parametrize(
    ("arguments", "method"),
    [
        (["vasicek", YIELDS, "--from", "2015", "--noise", "0.05%"], "panel"),
        (["vasicek", YIELDS, "--date", "2010-06", "--fix", "sigma", "--starts", "1"], "curve"),
        (["vasicek", YIELDS, "--maturities", "3M", "--frequency", "quarterly"], "short-rate"),
        (["hjm_vasicek", YIELDS], "volatility"),
        (["cir_discrete", "--moments", MOMENTS], "moments"),
        (["vasicek", YIELDS, "--quotes", QUOTES, "--free", "sigma"], "quotes"),
    ],
)
def test_each_method_is_chosen_saved_and_drawn(calibrate, arguments, method):
    fit = calibrate(*arguments, "--plot", "fit.svg", "--out", "fit.toml")
    assert fit["method"] == read_parameters("fit.toml").fit["method"] == method
    assert f"{method} fit" in Path("fit.svg").read_text(encoding="utf-8")


def test_fixed_values_and_chosen_moments(calibrate):
    match = "mean:1M,sd:1M,mean:120M"
    fit = calibrate("vasicek_discrete", "--moments", MOMENTS, "--match", match, "--fix", "phi=0.9", "--set", "theta=0")
    assert (fit["phi"]["value"], fit["phi"]["status"]) == (0.9, "fixed")
    assert fit["sigma"]["value"] == pytest.approx(3.064 / 1200 * (1 - 0.9**2) ** 0.5)


def test_the_shipped_quotes_give_back_their_model(calibrate):
    fit = calibrate("vasicek", "--quotes", QUOTES, "--curve", "3%")
    assert (fit["kappa"]["value"], fit["sigma"]["value"]) == pytest.approx((0.05, 0.01), rel=0.01)


def test_csv_holds_the_estimates(run):
    _, output, _ = run("calibrate", "vasicek_discrete", "--moments", MOMENTS, "--format", "csv")
    rows = {row["parameter"]: float(row["value"]) for row in csv.DictReader(io.StringIO(output))}
    assert rows["lambda"] == pytest.approx(-0.0823, abs=5e-5)


def test_doubts_go_to_standard_error(run, monkeypatch):
    status, _, error = run("calibrate", "vasicek", YIELDS, "--date", "2010", "--free", "theta,lambda,r0")
    assert status == 0
    assert "warning: not identified" in error
    monkeypatch.setattr(descent, "_EVALUATIONS", 1)
    monkeypatch.setattr(descent, "_ROUNDS", 1)
    status, _, error = run("calibrate", "vasicek", YIELDS)
    assert status == 1
    assert "warning: did not converge" in error


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vasicek"], "give yield files"),
        (["vasicek", "missing.csv"], "missing.csv"),
        (["vasicek", YIELDS, "--out", YIELDS], "already uses"),
        (["vasicek", YIELDS, "--plot", "fit.doc"], ".png, .svg or .pdf"),
        (["vasicek", YIELDS, "--fix", "sigma=-1"], "sigma"),
        (["vasicek", YIELDS, "--maturities", "4Y"], "no 4Y yield"),
        (["vasicek", YIELDS, "--method", "moments", "--noise", "each"], "--noise does not apply"),
        (["vasicek", YIELDS, "--method", "quotes"], "needs --quotes"),
        (["vasicek", "--quotes", QUOTES], "line 3: a volatility"),
        (["acm", YIELDS, "--method", "regression", "--fix", "mu"], "--fix does not apply"),
        (["hull_white", YIELDS, "--set", "sigma=[0.01,0.02],sigma_knots=[2]"], "use the curve or quotes method"),
        (["ckls", YIELDS, "--method", "panel"], "not affine"),
    ],
)
def test_bad_input(run, arguments, message):
    status, output, error = run("calibrate", *arguments)
    assert (status, output) == (2, "")
    assert message in error


@pytest.mark.parametrize(("name", "parameter"), [("vasicek", "kappa"), ("vasicek_discrete", "phi")])
def test_a_matrix_that_price_wrote(run, calibrate, name, parameter):
    run("price", name, "volatilities", "--set", f"{parameter}=0.95", "--curve", "3%", "--out", "matrix.csv")
    assert calibrate(name, "--quotes", "matrix.csv", "--curve", "3%")[parameter]["value"] == pytest.approx(0.95)


def test_maturities_and_rates_are_printed_as_describe_prints_them(run):
    options = "--maturities", "3m,1y:2y:1y,10 years"
    _, fitted, _ = run("calibrate", "vasicek", YIELDS, *options, "--interval", "1m", "--free", "theta")
    _, described, _ = run("describe", YIELDS, "--table", "yields")
    header, *rows = (line.split() for line in described.splitlines()[1:])
    means = {row[0]: row[header.index("mean")] for row in rows}
    lines = [line.split()[:2] for line in fitted.splitlines()]
    assert [term for term, mean in means.items() if [term, mean] in lines] == ["3M", "1Y", "2Y", "10Y"]


def test_arrays_and_entries_are_held_set_and_saved(calibrate):
    fit = calibrate("afns", YIELDS, "--free", "theta=[0.05,-0.01,0],K2_2", "--starts", "1", "--out", "fit.toml")
    estimated = [row["parameter"] for row in fit["estimates"] if row["status"] == "estimated"]
    assert estimated == ["K2_2", "theta1", "theta2", "theta3", "noise:all"]
    assert load_model("afns", params=Path("fit.toml")).parameters["theta2"] == fit["theta2"]["value"]
    assert fit["theta2"]["value"] != fit["state"]["X2"]
