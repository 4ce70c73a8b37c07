"""A limit on processor time that works in any thread and on any platform, as signals do not."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


def within(seconds: float, work: Callable[[], T]) -> T:
    """The result of `work`, or `TimeoutError` once the process has spent that long on it. Limits may be nested."""

    class Expired(BaseException):
        """One class for each limit, so that an inner one does not catch an outer one's."""

    thread, end = ctypes.c_ulong(threading.get_ident()), time.process_time() + seconds
    done, lock = threading.Event(), threading.Lock()

    def watch() -> None:
        pause = min(0.05, seconds)
        while not done.wait(pause):
            with lock:
                if time.process_time() > end and not done.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Expired))
                    pause = 0.5  # and again after that, should a bare `except` in a library swallow it

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with lock:
                done.set()
    except Expired:
        raise TimeoutError from None
    finally:
        done.set()
