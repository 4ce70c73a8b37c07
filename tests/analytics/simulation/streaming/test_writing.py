import json
import os
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from affinery.analytics.curves import Curve
from affinery.analytics.simulation import KeyYields, adjust, martingale_report, scenarios, write_scenarios
from affinery.analytics.simulation.streaming import formats as tables
from affinery.codegen.backends.python.emit import emit
from affinery.derive import derive
from affinery.files.modules import import_text
from affinery.generated import cir, dothan, vasicek

CURVE = Curve.from_zero_rates([1, 5, 10], [0.03, 0.035, 0.04])
SPEC = """
time = "continuous"
state = ["dpath = kappa*(0.04 - path)*dt + 0.1*sqrt(path)*dW"]
kernel = "dm/m = -path*dt"
parameters = { kappa = 0.3 }
shocks = { dW = "Brownian" }
initial = { path = 0.02 }
"""


def read(path):
    return pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, dtype=str).astype(float)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize("sampling", ["plain", "sobol"])
def test_a_file_holds_the_paths_of_scenarios(tmp_path, suffix, sampling):
    out, done = tmp_path / f"paths.{suffix}", []
    arguments = cir.Model(curve=CURVE), 4200, 0.25, 3, 7, "real-world"
    run = write_scenarios(out, *arguments, sampling=sampling, maturities=[10, 0.5], progress=done.append)
    paths, table = scenarios(*arguments, sampling=sampling), read(out)
    assert list(table) == ["path", "time", "r", "short_rate", "deflator", "yield_0.5", "yield_10"]
    wide = table.pivot(index="path", columns="time")
    np.testing.assert_array_equal(wide["r"], paths.states["r"])
    np.testing.assert_array_equal(wide["deflator"], paths.deflator)
    np.testing.assert_allclose(wide["yield_10"], paths.yields(10), rtol=1e-14)
    pd.testing.assert_frame_equal(run.martingales, martingale_report(paths, [0.5, 10]), rtol=1e-7)
    assert done == [4096, 104]


def test_the_record_is_enough_to_repeat_a_run(tmp_path):
    parquet = pytest.importorskip("pyarrow.parquet")
    write_scenarios(tmp_path / "a.parquet", vasicek.Model(kappa=0.7, curve=0.02), 10, 2, 4, state={"r": 0.1})
    record = json.loads((tmp_path / "a.parquet.json").read_text())
    assert record == json.loads(parquet.read_schema(tmp_path / "a.parquet").metadata[b"affinery"])
    assert (record["model"], record["version"]) == ("vasicek", 1)
    model = vasicek.Model(**record["parameters"], curve=record["curve"])
    settings = {key: record[key] for key in ("paths", "horizon", "steps", "seed", "measure", "sampling", "state")}
    np.testing.assert_array_equal(read(tmp_path / "a.parquet").deflator, scenarios(model, **settings).deflator.ravel())


def test_two_passes_make_the_adjustment_of_all_paths_at_once(tmp_path):
    write_scenarios(tmp_path / "a.parquet", dothan.Model(), 5000, 0.5, 2, 1, maturities=[0.5], adjust=CURVE)
    wide = read(tmp_path / "a.parquet").pivot(index="path", columns="time")
    paths = adjust(scenarios(dothan.Model(), 5000, 0.5, 2, 1), CURVE)
    np.testing.assert_allclose(wide["deflator"].mean(), CURVE.discount(paths.times), rtol=1e-13)
    np.testing.assert_allclose(wide["yield_0.5"], paths.yields(0.5), atol=1e-12)
    np.testing.assert_allclose(wide["short_rate"], paths.short_rate, atol=1e-12)


def test_tilleys_drifts_are_solved_once_and_replayed_by_block():
    run = write_scenarios(None, KeyYields(CURVE, [0.5, 2, 5], 0.1, 0.1, 0.98), 9000, 2, 4, maturities=[2, 5])
    assert run.martingales.eval("simulated - curve").abs().max() < 1e-12
    assert run.pathologies.curves == 36_000


def test_memory_does_not_grow_with_the_paths(tmp_path):
    peaks = []
    for paths in (100, 8192, 65_536):
        tracemalloc.start()
        write_scenarios(tmp_path / "a.parquet", vasicek.Model(), paths, 1, 12)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


def test_an_interrupted_run_leaves_the_earlier_files(tmp_path):
    def interrupt(paths):
        raise KeyboardInterrupt

    write_scenarios(tmp_path / "a.csv", vasicek.Model(), 3, 1, 1)
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write_scenarios(tmp_path / "a.csv", vasicek.Model(), 9000, 1, 1, plot=tmp_path / "fan.png", progress=interrupt)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_csv_needs_no_extra_and_parquet_names_its_own(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "find_spec", lambda name: None)
    write_scenarios(tmp_path / "a.csv", vasicek.Model(), 3, 1, 2, seed=1)
    np.testing.assert_array_equal(
        read(tmp_path / "a.csv").r, scenarios(vasicek.Model(), 3, 1, 2, 1).states["r"].ravel()
    )
    with pytest.raises(ImportError, match=r"\[parquet\]"):
        write_scenarios(tmp_path / "a.parquet", vasicek.Model(), 3, 1, 2)


def test_a_cluster_gives_the_same_file_from_a_users_module_though_a_worker_is_killed(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "mine.toml").write_text(SPEC)
    arguments = import_text("mine", emit(derive(tmp_path / "mine.toml")).text).Model(curve=CURVE), 30_000, 1, 4, 1
    alone = write_scenarios(tmp_path / "alone.parquet", *arguments, adjust=True)
    assert alone.record["columns"][:3] == ["path", "time", "path_"]
    write_scenarios(tmp_path / "one.parquet", *arguments, adjust=True, workers=2)
    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"}}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, dashboard_address=None, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        done, victim = [], cluster.workers[0].pid

        def kill_midway(paths):
            done.append(paths)
            if len(done) == 10:
                os.kill(victim, 9)

        address = cluster.scheduler_address
        write_scenarios(tmp_path / "two.parquet", *arguments, adjust=True, scheduler=address, progress=kill_midway)
        assert victim not in client.run(os.getpid, on_error="ignore").values()
    assert len({(tmp_path / f"{name}.parquet").read_bytes() for name in ("alone", "one", "two")}) == 1
