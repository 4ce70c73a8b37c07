"""One workload, several contenders: their answers are compared, and only then are they timed."""

import os
import platform
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
from measure import best_times, peak_bytes

Call = Callable[[], object]


@dataclass(frozen=True)
class Contender:
    prepare: Callable[[int], Call]
    """From a number of items to the call that is timed. The first items are the same whatever their number."""
    share: float = 1
    """Of the workload's size. A loop in Python runs fewer items, as times are reported for each item."""
    tolerance: float | None = 1e-12
    """Of its answers' distance from the first contender's; None for the floor, which answers another question."""


def describe_machine(*packages: str) -> None:
    details = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", details.read_text()) if details.is_file() else None
    versions = ", ".join(f"{package} {version(package)}" for package in packages)
    processor = named[1] if named else platform.processor()
    print(f"{processor}, {os.cpu_count()} cores; Python {platform.python_version()}, {versions}")


def contest(
    title: str, size: int, contenders: Mapping[str, Contender], digest: Callable[[np.ndarray], object] = np.ravel
) -> dict[str, float]:
    """Print and return the seconds for each item. `digest` turns an answer into the numbers that must agree."""
    sizes = [round(size * contender.share) for contender in contenders.values()]
    calls = [contender.prepare(count) for contender, count in zip(contenders.values(), sizes, strict=True)]
    answers = [np.asarray(digest(np.asarray(call()))) for call in calls]
    for (name, contender), answer in zip(contenders.items(), answers, strict=True):
        count = min(len(answer), len(answers[0]))
        gap = abs(answer[:count] - answers[0][:count]).max() if contender.tolerance else 0
        if not gap <= (contender.tolerance or 0):
            raise SystemExit(f"{title}: {name} differs from {next(iter(contenders))} by {gap:.1e}, so nothing is timed")

    seconds = np.divide(best_times(*calls), sizes)
    print(f"\n{title}\n{'':32}{'ns each':>12}{'time / first':>14}{'peak bytes each':>17}{'time at 10x':>13}")
    for (name, contender), call, count, each in zip(contenders.items(), calls, sizes, seconds, strict=True):
        usual, tenfold = best_times(call, contender.prepare(10 * count), rounds=2)
        memory, growth = peak_bytes(call) / count, tenfold / usual
        print(f"  {name:30}{1e9 * each:12,.1f}{each / seconds[0]:14.2f}{memory:17,.1f}{growth:13.1f}", flush=True)
    return dict(zip(contenders, seconds, strict=True))
