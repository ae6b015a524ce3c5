"""The regressors that cannot be strictly exogenous, though nobody named them.

A role is the first lag that is a valid instrument, or 0 if all lags and leads are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints
from .._panel import Panel
from .._panel.messages import show, warn
from .._steps.lagged_outcome import lag_of, stem_of
from .._steps.shifts import Shifts, changes, find_shifts
from ..exceptions import InferenceWarning


class Kin(NamedTuple):
    """The named regressor from which a column derives, or which derives from it."""

    source: int
    later: bool  # whether the column may hold later values than the source
    plain: bool  # whether it is surely a lag: named as one, or equal to one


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
    """Find among ``columns`` those that share a variable with a less exogenous one.

    A tie is known by the names, else by ``parents``, else by the values.
    """
    names = panel.schema.names
    found = {}
    named = sorted((k for k in columns if roles[k]), key=lambda k: -roles[k])
    sources = {k: changes(panel.x[k], follows) for k in named}
    for j in columns:
        stricter = [k for k in named if roles[k] > roles[j]]
        options = [
            Kin(k, lag_of(names[j]) < lag_of(names[k]), True)
            for k in named
            if stem_of(names[j]) == stem_of(names[k]) and j != k
            if not roles[j] or lag_of(names[j]) < min(lag_of(names[k]), 0)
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
