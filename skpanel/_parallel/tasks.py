"""Independent tasks on joblib, with a progress bar."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

T = TypeVar("T")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()  # scanning the libraries takes milliseconds


_LOCK = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit it locked
    os.register_at_fork(
        before=_LOCK.acquire,
        after_in_parent=_LOCK.release,
        after_in_child=_LOCK.release,
    )


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from crowding out our threads, or rounding by their number.

    The limit may be process-wide, so a thread that finds it set leaves it alone.
    Otherwise it could restore a limit of one after the first thread had lifted it.
    """
    with _LOCK:
        blas = _controller().select(user_api="blas")
        wide = [info["filepath"] for info in blas.info() if info["num_threads"] != 1]
        limit = blas.select(filepath=wide).limit(limits=1)
    try:
        yield
    finally:
        with _LOCK:
            limit.restore_original_limits()


def count_workers(n_jobs: int | None) -> int:
    """Read ``n_jobs``. None is joblib's context, or else the cores KMeans uses."""
    if n_jobs is None and _dask_client() is not None:
        return -1
    if n_jobs is not None or joblib.parallel.get_active_backend()[1] is not None:
        return joblib.effective_n_jobs(n_jobs)
    # joblib sets this in its worker processes, which prevents oversubscription.
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return min(_cores(), max(int(limit), 1)) if limit.isdigit() else _cores()


@cache
def _cores() -> int:
    return joblib.cpu_count()


def run_tasks(
    function: Callable[..., T],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    progress: str | None = None,
    *,
    shared: tuple[Any, ...] = (),
    threads: bool = True,
) -> list[T]:
    """Return ``function(*shared, *task)`` for each task; ``progress`` labels a bar."""
    client = _dask_client()
    if client is not None and n_jobs != 1:
        from .dask import run_on_cluster

        results = run_on_cluster(client, function, shared, tasks)
    elif threads and _on_threads(n_jobs):
        results = _threaded(partial(function, *shared), tasks, n_jobs)
    else:
        # A read-only memory map would have the kernels compiled again.
        options = {"prefer": "threads", "max_nbytes": None} if threads else {}
        backend = joblib.parallel.get_active_backend()[0]
        if getattr(backend, "supports_return_generator", False):
            options["return_as"] = "generator"  # so that the bar moves
        results = joblib.Parallel(n_jobs, **options)(
            joblib.delayed(function)(*shared, *task) for task in tasks
        )
    if progress is not None:
        from tqdm.auto import tqdm

        results = tqdm(results, desc=progress, total=len(tasks))
    with one_blas_thread():  # for as long as any of the threads runs
        return list(results)


def _on_threads(n_jobs: int | None) -> bool:
    """Tell whether joblib would run several tasks at once on plain threads."""
    backend = joblib.parallel.get_active_backend(prefer="threads")[0]
    plain = type(backend) is joblib.parallel.ThreadingBackend
    return plain and n_jobs is not None and n_jobs > 1


def _threaded(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[T]:
    """Do as joblib's threads do, without their polls, which are 10 ms apart."""
    pool = ThreadPoolExecutor(n_jobs)
    try:
        yield from pool.map(lambda task: function(*task), tasks)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def interruptibly(function: Callable[[], T], stop: Callable[[], None]) -> T:
    """Call compiled code on another thread, so that this one can hear Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        return function()
    with ThreadPoolExecutor(1) as pool:
        try:
            return pool.submit(function).result()
        except KeyboardInterrupt:
            stop()
            raise


def _dask_client() -> Any:
    backend = joblib.parallel.get_active_backend()[0]
    return (
        getattr(backend, "client", None) if "Dask" in type(backend).__name__ else None
    )
