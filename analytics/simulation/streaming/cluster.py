"""Blocks of paths computed in this process, in workers or on a Dask cluster, and handed back in their order."""

import io
import pickle
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from importlib.util import find_spec
from types import FunctionType
from typing import Any

from ....files.modules import import_text, source_of
from ....files.pool import Map, pool
from ..sampling import whole

Job = Callable[[int], Iterator[Any]]
Mapper = Callable[[Job, range], Iterator[Iterator[Any]]]

MOST_WORKERS = 256
PATIENCE = 60
"""Seconds for which a cluster may be without any worker."""


@contextmanager
def mapper(workers: int | None, scheduler: str | None) -> Iterator[Mapper]:
    """Yield a `map` over blocks: on processes that are started here, or on the Dask cluster of a `scheduler`."""
    if scheduler is None:
        count = 1 if workers is None else whole(workers, "workers", 1, MOST_WORKERS)
        with pool(count, ahead=count + 1) as each:
            yield map if count == 1 else partial(_map_in, each)
        return
    if workers is not None:
        raise ValueError("give workers, to start processes, or scheduler, to join a cluster, but not both")
    if not find_spec("distributed"):
        raise ImportError('a cluster needs Dask: run `pip install ".[dask]"` in a clone')
    from distributed import Client

    with Client(scheduler, set_as_default=False) as client:
        yield partial(_map_on, client)


def _map_in(each: Map, job: Job, blocks: range) -> Iterator[Iterator[Any]]:
    return map(_draining, each(partial(_run_block, _pickled(job)), blocks))


def _map_on(client: Any, job: Job, blocks: range) -> Iterator[Iterator[Any]]:
    """Only a few blocks are under way at once, so finished ones never pile up behind a slow disk.

    Each task carries the whole job and nothing is left on a worker, so any task can be run again on any other.
    """
    from distributed import KilledWorker

    payload = _pickled(job)
    waiting, running = deque(blocks), deque[Any]()
    while waiting or running:
        most_running = _threads(client) + 1
        while waiting and len(running) < most_running:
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


def _pickled(job: Job) -> bytes:
    """A generated module travels with the job as text, since the workers may have no copy of it, or another."""
    from cloudpickle import Pickler  # type: ignore[import-untyped]

    sources = cache(source_of)

    class WithSource(Pickler):  # type: ignore[misc]
        def reducer_override(self, value: Any) -> Any:
            named = isinstance(value, type | FunctionType) and value.__qualname__.isidentifier()
            if named and (source := sources(value.__module__)):
                return _defined_in, (value.__name__, *source)
            return super().reducer_override(value)

    WithSource(file := io.BytesIO()).dump(job)
    return file.getvalue()


def _defined_in(name: str, text: str, runtime: str | None) -> Any:
    return getattr(import_text("pricer", text, runtime), name)


def _run_block(payload: bytes, block: int) -> list[Any]:
    return list(pickle.loads(payload)(block))


def _draining(parts: list[Any]) -> Iterator[Any]:
    """Let go of each part once it is used, so that a block is freed before the next one arrives."""
    while parts:
        yield parts.pop(0)
