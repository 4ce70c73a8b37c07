"""`affinery build`."""

import os
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from .options import ParamsOption
from .terminal import complain, progress

T = TypeVar("T")


class Backend(StrEnum):
    numpy = "numpy"
    numba = "numba"


def command(
    models: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MODEL]...", help="Shipped models' names or specs' paths. With none, the catalogue."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for NAME.py.")] = Path("generated"),
    check: Annotated[bool, typer.Option("--check", help="Only compare with what is there; status 1 if stale.")] = False,
    backend: Annotated[Backend, typer.Option(help="What the module runs on.")] = Backend.numpy,
    params: ParamsOption = None,
) -> None:
    """Derive a model, emit its pricer, check that against mpmath, and write it."""
    from .. import specs
    from ..codegen import Compiled, GuardError, build, is_current
    from ..codegen.driver import destination, is_generated
    from ..derive import read_spec

    chosen = list(dict.fromkeys(models or specs.models()))
    names = [read_spec(model).name for model in chosen]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two of these specs would both be written to {name}.py; rename one")
        if not check:
            destination(name, out)
    actions: dict[bool, Callable[..., bool | Compiled]] = {True: is_current, False: build}
    work = partial(actions[check], out=out, defaults=_defaults(params, chosen), backend=backend.value)
    failed = False
    with progress("checking" if check else "building", len(chosen)) as advance:
        for name, outcome in zip(names, _each(work, chosen), strict=True):
            target = out / f"{name}.py"
            try:
                result = outcome()
            except GuardError as error:
                complain(f"{error}; {target} was not written")
                failed = True
            else:
                if isinstance(result, bool):
                    print(f"{target}: {'current' if result else 'stale' if target.exists() else 'missing'}")
                    failed |= not result
                else:
                    worst, count = result.report.worst[0], result.report.comparisons
                    summary = f"worst error {worst.error:.1e} in {worst.quantity}, bound {worst.bound:.0e}"
                    print(f"{target}: {summary}, {count:,} comparisons with mpmath", flush=True)
            advance(1)
    for path in sorted(out.glob("*.py")) if check and not models else ():
        if path.stem not in names and is_generated(path):
            print(f"{path}: no shipped spec has this name")
            failed = True
    raise typer.Exit(int(failed))


def _defaults(params: Path | None, models: Sequence[str]) -> dict[str, float] | None:
    from ..derive import read_spec
    from ..files.keywords import as_keyword
    from ..files.parameters import read_parameters

    if params is None:
        return None
    if len(models) != 1:
        raise ValueError("--params holds the parameters of one model; name that model alone")
    spec, file = read_spec(models[0]), read_parameters(params)
    file.check(params, spec.name, *([as_keyword(s.name) for s in symbols] for symbols in (spec.symbols, spec.states)))
    return {**file.parameters, **file.state}


def _each(work: Callable[[str], T], models: Sequence[str]) -> Iterator[Callable[[], T]]:
    """For each model in order, a call that gives its result. Several models share the machine's cores."""
    from concurrent.futures import ProcessPoolExecutor
    from multiprocessing import get_context

    workers = min(len(models) // 2, os.cpu_count() or 1, 8)
    if workers < 2:
        yield from (partial(work, model) for model in models)
        return
    pool = ProcessPoolExecutor(workers, get_context("spawn"), initializer=_end_with_parent)
    try:
        yield from [pool.submit(work, model).result for model in models]
    finally:
        pool.shutdown(cancel_futures=True)


def _end_with_parent() -> None:
    """A worker must not outlive a build that was killed, and leaves an interrupt for the parent to report."""
    import signal
    from multiprocessing import parent_process
    from threading import Thread

    def watch() -> None:
        if parent := parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=watch, daemon=True).start()
