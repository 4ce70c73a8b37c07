"""A limit on the processor time of a piece of work, in any thread and on any platform.

The working thread watches its own clock, so nothing is thrown into it from outside. Where the system has an interval
timer and this is the main thread, the timer's signal prompts the look. Elsewhere a tracing hook looks after every so
many calls, which makes the work slower but needs no other thread or process.
"""

import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")

_TICK = 0.01
"""Seconds between the timer's signals."""
_CALLS_A_LOOK = 2_000


class _Expired(BaseException):
    """Not an `Exception`, so that libraries let it through."""

    def __init__(self, end: float) -> None:
        self.end = end

    def __del__(self) -> None:
        """Python drops a hook that raises. It is put back here, in case a bare `except` has swallowed this."""
        if _limits.traced and _limits.ends:
            _trace_calls()


class _Limits(threading.local):
    """One thread's limits."""

    def __init__(self) -> None:
        self.ends: tuple[float, ...] = ()
        self.traced = False


_limits = _Limits()


def check_time_limit(seconds: float) -> None:
    if not 0 < seconds < 1e9:
        raise ValueError("the time limit must be a positive number of seconds")


def within(seconds: float, work: Callable[[], T]) -> T:
    """The result of `work`, or `TimeoutError` once this thread has spent that long on it. Limits may be nested."""
    outer = _limits.ends
    end = time.thread_time() + seconds
    stop_watching = None if outer else _start_watching()
    try:
        try:
            _limits.ends = (*outer, end)
            return work()
        finally:
            _limits.ends = outer
    except _Expired as expired:
        if expired.end != end:
            raise
    finally:
        _limits.ends = outer  # again, since the limit may have expired in the clause above
        if stop_watching:
            stop_watching()
    raise TimeoutError


def _look(*_: Any) -> None:
    now = time.thread_time()
    for end in _limits.ends:
        if now > end:
            raise _Expired(end)


def _start_watching() -> Callable[[], object]:
    """Returns what puts the timer, or the hook, back as it was."""
    _limits.traced = not hasattr(signal, "setitimer") or threading.current_thread() is not threading.main_thread()
    if _limits.traced:
        hook = sys.gettrace()
        _trace_calls()
        return lambda: sys.settrace(hook)
    handler = signal.signal(signal.SIGVTALRM, _look)
    timer = signal.setitimer(signal.ITIMER_VIRTUAL, _TICK, _TICK)

    def restore() -> None:
        signal.setitimer(signal.ITIMER_VIRTUAL, *timer)
        # The default for this signal ends the process, and a last one may still be on its way.
        signal.signal(signal.SIGVTALRM, handler or signal.SIG_IGN)

    return restore


def _trace_calls() -> None:
    calls = 0

    def count(frame: Any, event: str, argument: Any) -> None:
        nonlocal calls
        calls += 1
        if calls % _CALLS_A_LOOK == 0:
            _look()

    sys.settrace(count)
