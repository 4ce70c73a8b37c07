"""Blocks of paths computed in this process or on a Dask cluster, and handed back in their order either way."""

import inspect
import io
import linecache
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.util import find_spec
from typing import Any

from ...files.modules import SIGNATURE, import_text
from .sampling import whole

Job = Callable[[int], Iterator[Any]]
Mapper = Callable[[Job, range], Iterator[Iterator[Any]]]

MOST_WORKERS = 256
PATIENCE = 60
"""Seconds for which a cluster may be without any worker."""


@contextmanager
def mapper(workers: int | None, scheduler: str | None, model: object) -> Iterator[Mapper]:
    """Yield a `map` over blocks. A cluster that is started here listens on loopback only, and stops on leaving."""
    if workers is None and scheduler is None:
        yield map
        return
    if workers is not None and scheduler is not None:
        raise ValueError("give workers, to start a cluster, or scheduler, to join one, but not both")
    count = None if workers is None else whole(workers, "workers", 1, MOST_WORKERS)
    if not find_spec("distributed"):
        raise ImportError('a cluster needs Dask: run `pip install ".[dask]"` in a clone')
    from distributed import Client, LocalCluster

    with ExitStack() as stack:
        if count is None:
            client = stack.enter_context(Client(scheduler, set_as_default=False))
        else:
            quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
            local = LocalCluster(
                n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=quiet
            )
            client = stack.enter_context(Client(stack.enter_context(local), set_as_default=False))
        yield partial(_map_on, client, model)


def _map_on(client: Any, model: object, job: Job, blocks: range) -> Iterator[Iterator[Any]]:
    """Only a few blocks are under way at once, so finished ones never pile up behind a slow disk.

    Each task carries the whole job and nothing is left on a worker, so any task can be run again on any other.
    """
    from distributed import KilledWorker

    payload = _pickled(job, model)
    waiting, running = deque(blocks), deque[Any]()
    while waiting or running:
        room = _threads(client) + 1
        while waiting and len(running) < room:
            running.append(client.submit(_run_block, payload, waiting.popleft(), pure=False))
        try:
            parts = running[0].result(timeout=PATIENCE)
        except TimeoutError:
            continue
        except KilledWorker:
            raise ConnectionError("every worker that tried one block of paths died: they may lack memory") from None
        running.popleft()
        yield _draining(parts)


def _threads(client: Any) -> int:
    try:
        client.wait_for_workers(1, timeout=PATIENCE)
    except TimeoutError:
        raise ConnectionError(f"the cluster has had no worker for {PATIENCE} seconds") from None
    return int(sum(client.nthreads().values()))


def _pickled(job: Job, model: object) -> bytes:
    """A generated module travels with the job as text, since the workers may have no copy of it, or another."""
    from cloudpickle import Pickler  # type: ignore[import-untyped]

    text, module = "", None
    if hasattr(model, "steps"):  # Tilley's generators have no module of their own
        method = inspect.unwrap(model.steps)
        text, module = "".join(linecache.getlines(method.__code__.co_filename)), method.__module__

    class WithSource(Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            if isinstance(value, type) and value.__module__ == module and text.startswith(SIGNATURE):
                return _defined_in, (text, value.__name__)
            return super().reducer_override(value)

    WithSource(file := io.BytesIO()).dump(job)
    return file.getvalue()


def _defined_in(text: str, name: str) -> Any:
    return getattr(import_text("pricer", text), name)


def _run_block(payload: bytes, block: int) -> list[Any]:
    return list(pickle.loads(payload)(block))


def _draining(parts: list[Any]) -> Iterator[Any]:
    """Let go of each part once it is used, so that a block is freed before the next one arrives."""
    while parts:
        yield parts.pop(0)
