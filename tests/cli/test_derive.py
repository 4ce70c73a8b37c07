import json
import os
import subprocess
import sys

import pytest

from affinery.generated import cir


def test_text_is_the_default(run):
    status, out, err = run("derive", "merton")
    assert (status, err) == (0, "")
    assert out.startswith("Merton")
    assert "    derivative(B(tau), tau) = 1\n" in out


def test_latex_is_a_whole_document_which_a_file_may_ask_for_by_its_name(run, tmp_path):
    status, out, _ = run("derive", "merton", "--format", "latex")
    assert status == 0
    assert run("derive", "merton", "--out", tmp_path / "sheet.tex")[:2] == (0, "")
    assert (tmp_path / "sheet.tex").read_text(encoding="utf-8") == out
    assert out.startswith(r"\documentclass")
    assert out.rstrip().endswith(r"\end{document}")


def test_json_holds_formulas_that_agree_with_the_pricer(run):
    from affinery.derive.claims import verify_formula

    status, out, _ = run("derive", "cir", "--format", "json")
    record = json.loads(out)
    assert (status, record["version"], record["left_out"]) == (0, 1, [])
    formulas = {f["left"]: f for section in record["sections"] for f in section["formulas"] if not f["at"]}
    assert formulas["B(tau)"]["latex"].startswith(r"B(\tau")
    intercept, (loading,) = cir.Model().coefficients(7)
    for left, value in (("A(tau)", intercept), ("B(tau)", loading)):
        claim = f"{formulas[left]['right']} = {value:.11f}"
        assert verify_formula("cir", claim, where=record["where"], at={"tau": 7}).holds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["vasicec"], "vasicek"),
        (["missing.toml"], "no file"),
        (["cir", "--time-limit", "0"], "time limit"),
        (["cir", "--out", "."], "is a folder"),
    ],
)
def test_bad_input_gets_status_2(run, arguments, message):
    status, out, err = run("derive", *arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_control_characters_from_a_spec_do_not_reach_the_terminal(run, tmp_path):
    (spec := tmp_path / "own.toml").write_text(
        'title = "a\\u001b[2Jb"\ntime = "continuous"\nstate = ["dr = 0.01*dW"]\nkernel = "dm/m = -r*dt"\n'
        'shocks = { dW = "Brownian" }'
    )
    status, out, _ = run("derive", spec)
    assert status == 0
    assert out.startswith("a [2Jb")


def test_the_output_does_not_depend_on_the_hash_seed():
    command = [sys.executable, "-m", "affinery.cli", "derive", "cir_two_factor"]
    first, second = (subprocess.check_output(command, env=os.environ | {"PYTHONHASHSEED": seed}) for seed in "12")
    assert first == second
