import multiprocessing
import os
import subprocess
import sys
import time

import pytest

from affinery.files.pool import pool


def test_results_come_in_order_and_then_an_error_in_its_turn():
    with pool(2, batch=3, ahead=2) as each:
        assert list(each(abs, range(0, -20, -1))) == list(range(20))
        results = each(int, "123x")
        assert [next(results) for _ in range(3)] == [1, 2, 3]
        with pytest.raises(ValueError, match="'x'"):
            next(results)


def test_a_dead_worker_is_an_error():
    with pytest.raises(ChildProcessError, match="a worker process ended with status 3"), pool(2) as each:
        list(each(os._exit, [3]))


def test_leaving_does_not_wait_for_a_task():
    before = set(multiprocessing.active_children())
    with pool(2) as each:
        next(each(time.sleep, [0, 1000]))
    assert set(multiprocessing.active_children()) <= before


def test_forked_tasks_need_not_pickle_and_the_first_error_is_raised():
    """In a new interpreter, since a test runner's threads would keep the tasks in its own process."""
    script = """
import os, sys
from affinery.files.pool import forked
places = forked([lambda n=n: (n, os.getpid()) for n in range(6)], 2)
assert [n for n, _ in places] == list(range(6))
assert len({pid for _, pid in places} - {os.getpid()}) == 2 * (sys.platform == "linux")
forked([lambda: 1, lambda: 1 / 0, lambda: int("x")], 2)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ZeroDivisionError" in done.stderr
    assert "ValueError" not in done.stderr
