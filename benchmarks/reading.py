"""Reading and bootstrapping yield files: `python benchmarks/reading.py [FILE ...]`.

The file is made up, in the shape and size of the Federal Reserve's H.15 history. Any files given are timed too.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_times, peak_bytes, report

from affinery.analytics.curves import Curve
from affinery.analytics.yields import read_yields, zero_yields

CODES = [f"RIFLGFC{term}_N.B" for term in ("M01", "M03", "M06", *(f"Y{n:02}" for n in (1, 2, 3, 5, 7, 10, 20, 30)))]
ROWS = 16_000


def write_history(path: Path, rows: int) -> Path:
    random = np.random.default_rng(0)
    level = 5 + 3 * np.sin(np.arange(rows) / 900)[:, None]
    table = pd.DataFrame(level + np.linspace(-1, 1, 11) + random.normal(0, 0.03, (rows, 11)), columns=CODES)
    table.iloc[: rows // 2, 0] = np.nan
    table.iloc[::25] = np.nan
    table.index = pd.Index((np.datetime64("1700-01-01") + np.arange(rows)).astype(str), name="Time Period")
    path.write_text("Unit:" + ",Percent:_Per_Year" * 11 + "\n" + table.to_csv(float_format="%.2f", na_rep="ND"))
    return path


def bootstrap_each(panel: pd.DataFrame) -> list[Curve]:
    rows = (row.dropna() for _, row in panel.iterrows())
    return [Curve.from_par_yields(row.index, row) for row in rows]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write_history(Path(folder, f"{rows}.csv"), rows) for rows in (ROWS, 10 * ROWS))
        read_small, read_large = partial(read_yields, small), partial(read_yields, large)
        told = partial(pd.read_csv, small, skiprows=1, index_col=0, parse_dates=True, na_values="ND")
        seconds, longer, plain = best_times(read_small, read_large, told, rounds=3)
        report(f"read {ROWS:,} dates by 11 maturities, seconds", seconds, "about 1")
        report("  against pandas.read_csv, told the layout", seconds / plain)
        report("ten times the rows: time", longer / seconds, "about 10")
        report("ten times the rows: memory", peak_bytes(read_large) / peak_bytes(read_small), "about 10")
        panel = read_small()
    sample = panel.iloc[::50]
    together, apart = best_times(partial(zero_yields, panel), partial(bootstrap_each, sample), rounds=3)
    report(f"bootstrap {len(panel):,} dates, seconds", together)
    report("  times faster than a Curve for each date", apart / len(sample) * len(panel) / together)
    for name in sys.argv[1:]:
        report(f"read {Path(name).name}, seconds", best_times(partial(read_yields, name), rounds=3)[0])


if __name__ == "__main__":
    main()
