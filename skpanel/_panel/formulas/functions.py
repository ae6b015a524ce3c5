"""The fixed set of functions that a formula may call."""

import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..history import History
from ..limits import require_memory
from ..panel import Panel
from .spelling import MOST_COLUMNS

Floats = NDArray[np.float64]
SHIFTS = "lag", "lead", "diff"
LEARNT = "center", "scale", "poly", "bs", "cr", "cc"
CATEGORIES = "C", "factor", "i"
_NUMPY = "abs arcsinh cos exp log log10 log1p log2 maximum minimum sign sin sqrt tanh"
_NUMPY_BY_ROW = "where clip round nan_to_num isin digitize select pi e inf nan"
COMPARING = ["gt", "ge", "lt", "le", "eq", "ne", "between", "isin", "str", "dt"]
_EXTREMES = np.maximum, np.minimum, np.fmax, np.fmin
_MOST_ARGUMENTS = {"clip": 3, "round": 2, "nan_to_num": 1}
_WRITING = {"out", "where", "inplace", "copy"}
_TESTS = "logical_", "greater", "less", "equal", "not_equal", "signbit"
_METHODS = "abs astype clip fillna isna isnull notna notnull map mask round where"


def works_by_row(owner: Any, name: str) -> bool:
    """Tell whether an attribute is known to treat each row by itself."""
    if owner is np:
        return isinstance(getattr(np, name), np.ufunc) or name in _NUMPY_BY_ROW.split()
    if isinstance(owner, pd.Series | np.ndarray):
        return name in (*COMPARING, *_METHODS.split())
    return not isinstance(owner, np.ufunc) and not inspect.ismodule(owner)


def called(function: Any, arguments: list[Any], options: dict[str, Any]) -> Any:
    """Call a function as R would read it, and so that it writes to no column.

    numpy takes an argument beyond its inputs for the place to put the result.
    """
    if function is np.log and (len(arguments) == 2 or "base" in options):
        x, base = *arguments, *options.values()
        return np.log(x) / np.log(base)
    if any(function is one for one in _EXTREMES) and len(arguments) > 2 and not options:
        return reduce(function, arguments)
    name = getattr(function, "__name__", "")
    most = function.nin if isinstance(function, np.ufunc) else None
    if getattr(np, name, None) is function:
        most = _MOST_ARGUMENTS.get(name, most)
    if most is not None and len(arguments) > most:
        raise ValueError(f"{name}() takes at most {most} argument(s) by position")
    if refused := _WRITING & options.keys():
        raise ValueError(f"{name}() cannot take {min(refused)}= in a formula")
    return function(*arguments, **options)


def unknown_to(function: Any, arguments: list[Any]) -> list[Any]:
    """Return the arguments in which a function would take NaN for a real value."""
    name = getattr(function, "__name__", "")
    if getattr(np, name, None) is not function:
        return []
    if name in ("where", "isin", "digitize"):
        return arguments[:1]
    return arguments if name.startswith(_TESTS) else []


def require_few_columns(name: str, settings: list[Any], n_rows: int) -> None:
    """Refuse at once a degree, or a number of knots or lags, that makes too many."""
    counts = [len(value) for value in settings if isinstance(value, range | list)]
    if name not in SHIFTS:
        counts += [value for value in settings if isinstance(value, int)]
    count = max(counts, default=1)
    if count > MOST_COLUMNS:
        raise ValueError(
            f"it makes {count:,} columns, and the limit is {MOST_COLUMNS:,}"
        )
    require_memory(4.0 * count * n_rows, f"its {count:,} columns", "Ask for fewer.")


class Categories(NamedTuple):
    """Labels to be coded as dummies."""

    labels: pd.Series
    source: str = ""  # the text of what was labelled
    contrasts: Any = None
    levels: Any = None
    named: bool = False  # whether i() made them, which names columns as fixest does
    ref: Any = None
    by: pd.Series | None = None  # multiplies each dummy


def _contrasted(
    labels: Any, contrasts: Any = None, *, levels: Any = None
) -> Categories:
    """The formula's C() and factor()."""
    return Categories(labels, contrasts=contrasts, levels=levels)


def _interacted(labels: Any, by: Any = None, ref: Any = None) -> Categories:
    """The formula's i()."""
    if by is not None and getattr(by, "dtype", np.dtype("O")).kind not in "biuf":
        raise ValueError(
            "the second argument of i() must be a column of numbers. Give the base as "
            "ref=, and write C(a):C(b) for two categories"
        )
    return Categories(labels, named=True, ref=ref, by=by)


@cache
def namespace() -> dict[str, Any]:
    """Return what names stand for, unless they are columns. The shifts come later."""
    from formulaic.transforms import TRANSFORMS

    borrowed = *LEARNT, "I", "contr", "Treatment", "Sum", "Helmert", "Diff", "Poly"
    return {
        **{name: getattr(np, name) for name in _NUMPY.split()},
        **{name: TRANSFORMS[name] for name in borrowed},
        **{"C": _contrasted, "factor": _contrasted, "i": _interacted},
        **{"np": np, "range": range, "asinh": np.arcsinh, "where": np.where},
    }


def learnt(
    function: Callable[..., Any], state: dict[str, Any], x: Any, *args: Any, **kw: Any
) -> Any:
    """Run one of formulaic's transforms with a memory, on the rows that have x."""
    from formulaic.utils.cast import as_columns

    x = np.asarray(x, dtype=float)
    known = ~np.isnan(x)

    def spread(values: Any) -> pd.Series:
        whole = np.full(len(x), np.nan)
        whole[known] = values
        return pd.Series(whole)

    if function is namespace()["bs"]:  # as in R, and as the other splines do
        kw.setdefault("extrapolation", "extend")
    found = as_columns(function(x[known], *args, _state=state, **kw))
    if isinstance(found, dict):
        return {field: spread(values) for field, values in found.items()}
    return spread(found)


def shifted(
    name: str, ids: Panel, state: dict[str, Any], recall: bool, x: Any, k: Any = 1
) -> Any:
    """Return x k periods earlier or later, or x_t - x_(t-k), within each entity.

    The first call remembers x. Later ones look there too if they may ``recall``.
    """
    steps = np.atleast_1d(k)
    if steps.dtype.kind not in "iu":
        raise ValueError(f"{name}() takes a whole number of periods, not {k!r}")
    x = pd.Series(x)
    labels = state.get("labels")
    if labels is not None or (x.dtype.kind not in "biuf" and name != "diff"):
        # Text is shifted as codes, and a later table may add labels.
        labels = pd.Index([] if labels is None else labels, dtype=object)
        labels = labels.append(pd.Index(x.dropna().unique(), dtype=object)).unique()
        state.setdefault("labels", labels)
        x = pd.Series(labels.get_indexer(x)).where(x.notna())
    values = x.to_numpy(dtype=float, na_value=np.nan)
    panel = replace(ids, values=values[None, ids.rows])
    if "history" not in state:
        state["history"] = History.of(panel)
    elif recall:
        panel = state["history"].around(panel, fill=True)
        state["history"].check_calendar(panel)
    given = panel.rows >= 0
    found = {}
    lags = (-steps if name == "lead" else steps).tolist()
    for step, rows in zip(steps.tolist(), panel.lag_rows(lags), strict=True):
        other = np.full(len(values), np.nan)
        other[panel.rows[given]] = np.where(rows < 0, np.nan, panel.y[rows])[given]
        found[step] = pd.Series(values - other if name == "diff" else other)
        if labels is not None:
            found[step] = found[step].map(dict(enumerate(labels)))
    return found if np.ndim(k) else found[k]
