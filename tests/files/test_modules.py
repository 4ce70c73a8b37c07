import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

from affinery.analytics.simulation.streaming.cluster import mapper
from affinery.files.modules import SIGNATURE, import_file, import_text

PRICER = f"{SIGNATURE}\nfrom ._runtime import RATE\nclass Model:\n    def __call__(self, n):\n        yield n * RATE\n"


def built(folder, rate):
    folder.mkdir()
    (folder / "_runtime.py").write_text(f"{SIGNATURE}\nRATE = {rate}\n")
    (folder / "mine.py").write_text(PRICER)
    return import_file(folder / "mine.py").Model()


def test_each_build_keeps_its_own_runtime_here_and_in_workers(tmp_path):
    first, second = built(tmp_path / "a", 2), built(tmp_path / "b", 3)
    assert next(pickle.loads(pickle.dumps(first))(1)) == 2
    with mapper(2, None) as each:
        assert [next(parts) for model in (first, second) for parts in each(model, range(1, 3))] == [2, 4, 3, 6]


def test_a_missing_runtime_is_named(tmp_path):
    (tmp_path / "mine.py").write_text(PRICER)
    with pytest.raises(ValueError, match=r"needs _runtime\.py beside it"):
        import_file(tmp_path / "mine.py")


def test_no_thread_gets_a_module_half_made():
    with ThreadPoolExecutor(2) as threads:
        values = threads.map(lambda _: import_text("slow", "import time\ntime.sleep(0.05)\nvalue = 1").value, range(2))
    assert list(values) == [1, 1]
