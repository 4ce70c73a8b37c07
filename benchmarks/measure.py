"""Timing and memory for the benchmarks, which report ratios within one run."""

import time
import tracemalloc
from collections.abc import Callable


def best_times(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """The fastest of several runs of each call, in seconds. Runs alternate, so that a busy spell slows all alike."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for index, call in enumerate(calls):
            start = time.perf_counter()
            call()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def peak_bytes(call: Callable[[], object]) -> int:
    """The most memory that Python and NumPy hold at once during a call, its result included."""
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def report(label: str, ratio: float, target: str = "") -> None:
    print(f"{label:<72}{ratio:>10.3g}   {target}".rstrip())
