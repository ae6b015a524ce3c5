"""The regressors that cannot be strictly exogenous, though nobody named them.

A role is the first lag that is a valid instrument, or 0 if all lags and leads are.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from .._panel import Panel
from .._panel.messages import show, warn
from ..exceptions import InferenceWarning
from ._shifts import Shifts, changes, find_shifts


class Kin(NamedTuple):
    """The named regressor from which a column derives, or which derives from it."""

    source: int
    later: bool  # whether the column may hold later values than the source
    plain: (
        bool  # whether it is named as a lag, or equals one, so that there is no doubt
    )


def outcome_shifts(
    panel: Panel, follows: Bools, n_lags: int, y_name: str | None = None
) -> dict[int, Shifts]:
    """Find the regressors, after the built lags, that are made from the past of y.

    One that holds the current or a later y is refused, unless the fit is exact.
    """
    names, found = panel.schema.names, {}
    outcome = changes(panel.y, follows) if len(names) > n_lags else None
    for k, name in list(enumerate(names))[n_lags:]:
        assert outcome is not None
        shifts = find_shifts(changes(panel.x[k], follows), outcome)
        if shifts and min(shifts) > 0:
            found[k] = shifts
        elif shifts and min(shifts) == 0 and max(shifts) <= n_lags:
            warn(
                f"{show(name)} is made from the current outcome, so the fit is exact "
                "and says nothing. Drop the column.",
                InferenceWarning,
            )
        elif shifts:
            raise ValueError(
                f"{show(name)} is made from the current or a later outcome, so it "
                "holds the error and no instrument is valid for it. Drop the column, "
                "or lag it."
            )
        elif y_name not in (None, *names) and _stem(name) == y_name and _lag(name) > 0:
            found[k] = {}  # a lag that was changed since, as by winsorizing
    return found


def repeats_built_lags(shifts: dict[int, Shifts], n_lags: int, count: int) -> Bools:
    """Mark the regressors that the built lags of y span, up to their rounding."""
    spanned = [k for k, found in shifts.items() if found and max(found) <= n_lags]
    return np.isin(np.arange(count), spanned)


def lag_polynomial(shifts: dict[int, Shifts], n_lags: int, count: int) -> Floats:
    """Return regressors by lags of y: how much of each lag a regressor holds."""
    depth = max([n_lags, *(lag for found in shifts.values() for lag in found)])
    shares = np.zeros((count, depth))
    shares[:n_lags, :n_lags] = np.eye(n_lags)
    for k, found in shifts.items():
        shares[k, [lag - 1 for lag in found]] = list(found.values())
    return shares


def find_kin(
    panel: Panel, follows: Bools, roles: Ints, parents: Ints, columns: Sequence[int]
) -> dict[int, Kin]:
    """Find among ``columns`` those tied to one with a stricter role."""
    names, found = panel.schema.names, {}
    named = sorted((k for k in columns if roles[k]), key=lambda k: -roles[k])
    sources = {k: changes(panel.x[k], follows) for k in named}
    for j in columns:
        stricter = [k for k in named if roles[k] > roles[j]]
        options = [
            Kin(k, _lag(names[j]) < _lag(names[k]), True)
            for k in named
            if _stem(names[j]) == _stem(names[k]) and j != k
            if not roles[j] or _lag(names[j]) < min(_lag(names[k]), 0)
        ]
        if not roles[j] and parents[j] in named and not options:
            options.append(Kin(parents[j], False, True))
        if stricter and not options:
            column = changes(panel.x[j], follows)
            for k in stricter:
                shifts = find_shifts(column, sources[k])
                if shifts and (not roles[j] or min(shifts) == 0):
                    options.append(Kin(k, min(shifts) < 0, False))
                elif not roles[j] and find_shifts(sources[k], column):
                    options.append(Kin(k, True, False))
        if options:
            found[j] = min(options, key=lambda kin: kin.later)
    return found


def report_kin(
    names: Sequence[str], kin: dict[int, Kin], treatment: str, identified: Bools
) -> list[str]:
    """Return a note for each column that took a role; warn unless it is a lag."""
    notes = []
    for k, (source, later, plain) in kin.items():
        if not identified[k]:
            continue
        notes.append(
            f"{show(names[k])} and {show(names[source])} are made from one variable, "
            f"so the first is no more exogenous than the second. {treatment}"
        )
        if later:
            warn(
                f"{notes[-1]} If it is the variable itself, name it in endog= or "
                "predetermined=. If it is a lead, drop it.",
                InferenceWarning,
            )
        elif not plain:
            warn(f"{notes[-1]} Give both columns the same role.", InferenceWarning)
    return notes


def is_lead(name: str) -> bool:
    """Tell whether `Lagger` or a formula named a column as a lead."""
    return _lag(name) < 0


def _as_lagger_would(name: str) -> str:
    """Rewrite a formula's lag(x, 2) as x_lag2."""
    found = re.fullmatch(r"(lag|lead)\((.+?)(?:, (?:k=)?(\d+))?\)", name)
    return name if found is None else f"{found[2]}_{found[1]}{found[3] or 1}"


def _stem(name: str) -> str:
    return re.sub(r"_(lag|lead)\d+$", "", _as_lagger_would(name))


def _lag(name: str) -> int:
    match = re.search(r"_(lag|lead)(\d+)$", _as_lagger_would(name))
    return 0 if match is None else int(match[2]) * (1 if match[1] == "lag" else -1)
