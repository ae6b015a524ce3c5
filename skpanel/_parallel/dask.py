"""Tasks on a Dask cluster.

joblib's own Dask backend sends shared data to one worker, and loses the tasks
that need it if that worker dies. So its client is driven directly.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from distributed import get_worker

_MOST_RESENDS = 5


class _Parcel:
    """Keeps Dask from walking through, or splitting up, what it holds."""

    def __init__(self, *contents: Any) -> None:
        self.contents = contents


def _run(task: _Parcel, parcel: _Parcel) -> Any:
    function, *shared = parcel.contents
    return function(*shared, *task.contents)


def run_on_cluster(
    client: Any,
    function: Callable[..., Any],
    shared: tuple[Any, ...],
    tasks: Sequence[tuple[Any, ...]],
) -> Iterator[Any]:
    """Yield the results in order. The shared data go once to each worker."""
    if _in_worker():  # the cluster is busy with the outer tasks
        yield from (function(*shared, *task) for task in tasks)
        return
    done = 0
    for attempt in range(_MOST_RESENDS + 1):
        (parcel,) = client.scatter(
            [_Parcel(function, *shared)], broadcast=True, hash=False
        )
        pending = [_Parcel(*task) for task in tasks[done:]]
        try:
            for future in client.map(_run, pending, parcel=parcel, pure=False):
                yield future.result()
                done += 1
            return
        except CancelledError:  # every worker that held the data has died
            if attempt == _MOST_RESENDS:
                raise


def _in_worker() -> bool:
    try:
        get_worker()
    except ValueError:
        return False
    return True
