"""Recognise the regressors that are made from the outcome's past."""

import re

import numpy as np

from .._numerics.arrays import Bools
from .._panel import Panel
from .._panel.messages import listing, show, warn
from ..exceptions import InferenceWarning
from .shifts import Shifts, changes, find_shifts

_ROWS = 20_000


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
        elif y_name not in (None, *names) and _is_named_lag(name, y_name):
            found[k] = {}  # a lag that was changed since, as by winsorizing
    return found


def _is_named_lag(name: str, outcome: str | None) -> bool:
    return stem_of(name) == outcome and lag_of(name) > 0


def is_lead(name: str) -> bool:
    """Tell whether `Lagger` or a formula named a column as a lead."""
    return lag_of(name) < 0


def _as_lagger_would(name: str) -> str:
    """Rewrite a formula's lag(x, 2) as x_lag2."""
    found = re.fullmatch(r"(lag|lead)\((.+?)(?:, (?:k=)?(\d+))?\)", name)
    return name if found is None else f"{found[2]}_{found[1]}{found[3] or 1}"


def stem_of(name: str) -> str:
    """Return the variable that a name says a column is a lag or a lead of."""
    return re.sub(r"_(lag|lead)\d+$", "", _as_lagger_would(name))


def lag_of(name: str) -> int:
    """Return the lag that a name states: negative for a lead, and 0 for neither."""
    match = re.search(r"_(lag|lead)(\d+)$", _as_lagger_would(name))
    return 0 if match is None else int(match[2]) * (1 if match[1] == "lag" else -1)


def lagged_outcomes(panel: Panel) -> list[str]:
    """Name the regressors that are lags of y, by their names or by their values."""
    names, outcome = panel.schema.names, panel.schema.outcome
    # The first entities suffice, since a lag is one in every row.
    some = panel.take(np.arange(min(panel.n_rows, _ROWS)))
    follows = np.append(False, some.follows() & (np.diff(some.time.codes) == 1))
    past = changes(some.y, follows)
    found = []
    for name, x in zip(names, some.x, strict=True):
        shifts = find_shifts(changes(x, follows), past)
        if (shifts and min(shifts) > 0) or _is_named_lag(name, outcome):
            found.append(name)
    return found


def lagged_outcome_warnings(panel: Panel, errors: str) -> list[str]:
    """Say so if a model of serially correlated errors is fitted beside a lag of y."""
    if errors == "iid" or not panel.schema.has_ids:
        return []
    lags = lagged_outcomes(panel)
    if not lags:
        return []
    return [
        f'{listing(lags)}: a lag of the outcome, but errors="{errors}" assumes that no '
        "regressor responds to past shocks. The slopes are biased, and their intervals "
        'too short. Set errors="iid", or use DynamicPanelGMM.'
    ]
