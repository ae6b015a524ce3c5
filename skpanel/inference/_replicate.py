"""Run many refits, and account for those that fail."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._base.parameters import Rule, integer
from .._numerics.arrays import Floats
from .._panel.messages import NotConvergedWarning, holding_warnings, listing, warn
from .._parallel.tasks import one_blas_thread, run_tasks
from ..exceptions import InferenceWarning

_MOST_REFITS = 100_000
N_BOOT = Rule(
    lambda v: integer(2).accepts(v) and v <= _MOST_REFITS,
    f"an integer >= 2, and at most {_MOST_REFITS} since each resample is fitted anew",
)


class _Failure(str):
    """Why a replication gave no result."""


def _attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    with holding_warnings() as held, one_blas_thread():
        try:
            result = function(*arguments)
        except (ValueError, ArithmeticError) as error:
            return _Failure(error)
    stuck = [w for w in held if isinstance(w, NotConvergedWarning)]
    return _Failure(stuck[0]) if stuck else result


def replicate(
    function: Callable[..., Any],
    shared: tuple[Any, ...],
    tasks: Sequence[tuple[Any, ...]],
    label: str,
    n_jobs: int | None,
    verbose: int,
) -> tuple[dict[int, Any], dict[str, int]]:
    """Return the results by task, and the number of failures by reason."""
    outcomes = run_tasks(
        _attempt, tasks, n_jobs, label.capitalize() if verbose else None,
        shared=(function, *shared), threads=False,
    )  # fmt: skip
    failures = Counter(str(o) for o in outcomes if isinstance(o, _Failure))
    results = {k: o for k, o in enumerate(outcomes) if not isinstance(o, _Failure)}
    if failures:
        message = (
            f"{failures.total()} of {len(tasks)} {label} failed, most often with: "
            f"{failures.most_common(1)[0][0]}"
        )
        if len(results) < 2:
            raise ValueError(message)
        warn(f"{message} The result rests on the others.", InferenceWarning)
    return results, dict(failures)


def identified(model: Any) -> Floats:
    """Return the slopes, with NaN for those that are absorbed or collinear."""
    lost = np.isnan(model.std_errors_) & (model.coef_ == 0)
    return np.where(lost, np.nan, model.coef_)


def require_identified(model: Any, values: Floats, wanted: Floats) -> None:
    """Fail a replication that lacks a value for a slope that the sample identifies."""
    lost = ~np.isfinite(np.ravel(values)) & wanted
    if lost.any():
        names = model._parameters()[0][: len(lost)][lost]
        raise ValueError(f"{listing(names)}: no estimate or no error in the resample.")
