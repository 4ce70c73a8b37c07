"""Files as their publishers wrote them, against pandas told exactly where to look."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from affinery.analytics.yields import describe_yields, read_curve, read_yields, zero_yields

EIOPA = "EIOPA_RFR_20250228_Term_Structures.xlsx"


@pytest.mark.parametrize(
    ("name", "skip", "form", "columns", "months", "rate_type"),
    [
        ("mcculloch_kwon.csv", 0, "%Y-%m", ".", [1, 3, 6, 9, 12, 24, 36, 48, 60, 84, 120], "zero"),
        ("Irates.csv", 0, "%b %Y", ".", [1, 2, 3, 5, 6, 11, 12, 36, 60, 120], "zero"),
        ("ust_par_2023.csv", 0, "%m/%d/%Y", ".", [1, 2, 3, 4, 6, 12, 24, 36, 60, 84, 120, 240, 360], "par"),
        ("FRB_H15.csv", 5, "%Y-%m-%d", ".", [1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360], "par"),
        ("feds200628_head_1961.csv", 9, "%Y-%m-%d", "SVENY", range(12, 361, 12), "zero"),
        ("ecb_aaa_spot_5Y.csv", 0, "%Y-%m-%d", "spot", [60], "zero"),
        ("jgbcme_all.csv", 1, "%Y/%m/%d", ".", [*range(12, 121, 12), 180, 240, 300, 360, 480], "par"),
    ],
)
def test_every_cell(real_data, name, skip, form, columns, months, rate_type):
    table = pd.read_csv(real_data / name, skiprows=skip, index_col=0, na_values=["ND", "-"]).filter(regex=columns)
    expected = table.set_axis(pd.to_datetime(table.index, format=form)).dropna(how="all").sort_index()
    panel = read_yields(real_data / name)
    assert list(panel.index) == list(expected.index)
    assert_allclose(panel.columns * 12, months)
    assert_allclose(panel, expected / 100, rtol=0, atol=1e-15)
    assert panel.attrs["rate_type"] == rate_type
    assert zero_yields(panel).isna().equals(panel.isna())


def test_the_ecb_files_join(real_data):
    panel = read_yields(real_data.glob("ecb_aaa_spot_*.csv"))
    assert panel.loc["2004-09-06"].to_dict() == {1: 0.02298838, 5: 0.03457222}
    assert panel.min().max() < 0


def test_bootstrapping_the_feds_par_yields_gives_its_zero_yields(real_data):
    path = real_data / "feds200628_head_1961.csv"
    ours = zero_yields(read_yields(path, select="par"), interpolation="cubic")
    assert_allclose(ours, read_yields(path), rtol=0, atol=2e-5)  # the six-month price has to be interpolated


def test_eiopa(real_data):
    with pytest.raises(ValueError, match=r"--select.*Euro, Austria"):
        read_yields(real_data / EIOPA, sheet="RFR_spot_no_VA")
    panel = read_yields(real_data / EIOPA, sheet="RFR_spot_no_VA", select="Euro")
    assert (list(panel.index), list(panel.columns)) == ([pd.Timestamp("2025-02-28")], list(range(1, 151)))
    curve = read_curve(real_data / EIOPA, sheet="RFR_spot_with_VA", select="Bulgaria")
    assert_allclose(curve.discount([1, 150]), [1 / 1.02269, 1.03113**-150], rtol=1e-13)


# Backus, Foresi and Telmer (1998), tables 1 and 2: months, mean, sd, skewness, kurtosis, autocorrelation.
PRINTED = {
    "yields": [
        (1, 5.314, 3.064, 0.886, 0.789, 0.976),
        (3, 5.640, 3.143, 0.858, 0.691, 0.981),
        (6, 5.884, 3.178, 0.809, 0.574, 0.982),
        (9, 6.003, 3.182, 0.776, 0.480, 0.982),
        (12, 6.079, 3.168, 0.730, 0.315, 0.983),
        (24, 6.272, 3.124, 0.660, 0.086, 0.986),
        (36, 6.386, 3.087, 0.621, -0.066, 0.988),
        (48, 6.467, 3.069, 0.612, -0.125, 0.989),
        (60, 6.531, 3.056, 0.599, -0.200, 0.990),
        (84, 6.624, 3.043, 0.570, -0.349, 0.991),
        (120, 6.683, 3.013, 0.532, -0.477, 0.992),
    ],
    "spreads": [
        (3, 0.326, 0.303, 2.036, 7.079, 0.353),
        (6, 0.570, 0.437, 1.457, 5.350, 0.556),
        (9, 0.689, 0.521, 1.362, 5.032, 0.630),
        (12, 0.765, 0.593, 1.271, 4.964, 0.686),
        (24, 0.959, 0.796, 0.531, 2.606, 0.793),
        (36, 1.073, 0.927, 0.275, 1.988, 0.831),
        (48, 1.154, 1.011, 0.098, 1.554, 0.851),
        (60, 1.217, 1.078, 0.032, 1.333, 0.864),
        (84, 1.305, 1.178, -0.001, 1.092, 0.879),
        (120, 1.369, 1.237, -0.087, 0.815, 0.885),
    ],
    "changes": [
        (1, 0.008, 0.644, -1.172, 10.224, 0.023),
        (3, 0.009, 0.575, -1.751, 14.008, 0.110),
        (6, 0.009, 0.570, -1.619, 15.618, 0.150),
        (9, 0.009, 0.571, -1.240, 14.680, 0.148),
        (12, 0.010, 0.547, -0.783, 12.824, 0.152),
        (24, 0.011, 0.487, -0.398, 11.474, 0.132),
        (36, 0.011, 0.441, -0.032, 8.128, 0.100),
        (48, 0.011, 0.409, 0.052, 6.359, 0.087),
        (60, 0.011, 0.382, 0.077, 5.142, 0.077),
        (84, 0.012, 0.340, 0.040, 3.548, 0.069),
        (120, 0.012, 0.309, -0.205, 3.288, 0.068),
    ],
}


@pytest.mark.parametrize("part", PRINTED)
def test_the_tables_of_backus_foresi_and_telmer(real_data, part):
    description = describe_yields(100 * read_yields(real_data / "mcculloch_kwon.csv"), start="1952-01", end="1991-02")
    ours, printed = getattr(description, part), np.array(PRINTED[part])
    assert_allclose(ours.index * 12, printed[:, 0])
    assert set(ours.pop("count")) == {470}
    if part == "spreads":  # the 84-month mean is printed as 1.305, but table 1 itself gives 6.624 - 5.314
        printed[printed[:, 0] == 84, 1] = 6.624 - 5.314
    # The data have three decimals, which moves the last printed digit, and the kurtosis of small changes by more.
    allowed = np.array([0.001, 0.001, 0.0015, 0.01 if part == "changes" else 0.0015, 0.0015])
    np.testing.assert_array_less(np.abs(ours.to_numpy() - printed[:, 1:]) / allowed, 1)
