"""Helpers for errors and warnings."""

import inspect
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_HELD: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


class NotConvergedWarning(ConvergenceWarning):
    """The solver stopped short of an optimum, so a resample that gives this has failed.

    A resample that gives a plain ``ConvergenceWarning`` is kept. Users see both as that
    class.
    """


@contextmanager
def holding_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings; ``catch_warnings`` would affect all threads."""
    held: list[Warning] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def are_held() -> bool:
    """Tell whether warnings are being collected, as in a procedure's refits."""
    return _HELD.get() is not None


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the first caller outside skpanel."""
    held = _HELD.get()
    if held is not None:
        held.append(category(message))
        return
    if category is NotConvergedWarning:
        category = ConvergenceWarning
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: Any) -> str:
    """Write a label as the user would type it."""
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    if isinstance(value, np.generic):
        value = value.item()
    return repr(value) if isinstance(value, str) else str(value)


def listing(values: Iterable[Any], limit: int = 5) -> str:
    """Write the first few labels."""
    first = [show(value) for value in islice(values, limit + 1)]
    return ", ".join([*first[:limit], "..."] if len(first) > limit else first)


def announce(estimator: object, stage: str) -> None:
    """Say on stderr what a verbose estimator does next."""
    if getattr(estimator, "verbose", 0) and sys.stderr is not None:
        print(f"{type(estimator).__name__}: {stage}", file=sys.stderr, flush=True)
