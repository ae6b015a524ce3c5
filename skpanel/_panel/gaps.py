"""Gaps so regular that the calendar, not the data, probably makes them.

Half-years coded 20011, 20012, 20021 pass for quarters of which every third and
fourth is absent. Whatever the spelling, the sign is the same: periods that follow
each other in the data lose their lags, at regular distances.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..exceptions import PanelStructureWarning
from .dates import DoubtfulTime
from .messages import are_held, show, warn

Numbers = NDArray[np.int64]


def check_gaps(
    labels: pd.Index, numbers: Numbers, codes: Numbers | None, plain: bool
) -> None:
    """Refuse a calendar with regular gaps; warn if they may well be real.

    They may if only a stretch has them, or if the labels are ``plain``, as years are.
    ``codes`` are the labels as whole numbers, if they are written so.
    """
    gaps = np.diff(numbers)
    holes = np.flatnonzero(gaps > 1)
    if not len(holes):
        return
    runs = np.diff(holes)  # the number of periods between one hole and the next
    longest_end = max(holes[0] + 1, len(gaps) - holes[-1])
    why = (
        f"{len(holes)} period(s) would have no lag, in a regular pattern, as "
        f"{show(labels[holes[0] + 1])} after {show(labels[holes[0]])}. If the gaps are "
        'real, state the step, such as freq=1, "Q" or "h". If the periods that occur '
        'are consecutive, set freq="observed".'
    )
    alike = _alike(runs)
    throughout = _repeats(gaps, runs) or (alike and longest_end <= runs.max())
    # A procedure's refits take parts of a sample whose own calendar has passed.
    if (_restarts(codes, holes) or (throughout and not plain)) and not are_held():
        raise DoubtfulTime(labels, why)
    if throughout or (alike and len(runs) > 2):
        warn(str(DoubtfulTime(labels, why)), PanelStructureWarning)


def _repeats(gaps: Numbers, runs: Numbers) -> bool:
    """Tell whether one cycle of gaps is seen more than twice over."""
    if not len(runs) or len(gaps) <= 2 * runs[0]:
        return False
    return np.array_equal(gaps[runs[0] :], gaps[: -runs[0]])


def _alike(runs: Numbers) -> bool:
    """Tell whether the runs between gaps mostly have one length, or nearly so."""
    if len(runs) < 2:
        return False
    usual = np.bincount(runs).max() / len(runs)
    return bool(usual >= 0.7 or (len(runs) >= 5 and np.ptp(runs) <= 1))


def _restarts(codes: Numbers | None, holes: Numbers) -> bool:
    """Tell whether the gaps fall where the last digits count from 1 again."""
    if codes is None or codes.min() < 100:
        return False
    are_years = codes.min() >= 1600 and codes.max() < 2260
    for base, most in ((10, 6), (100, 53), (1000, 366)):
        year, part = np.divmod(codes, base)
        if part.min() < 1 or part.max() > most or (are_years and base != 100):
            continue
        turns = np.flatnonzero(np.diff(year) > 0)
        lost = np.isin(turns, holes) & (np.diff(year)[turns] == 1)
        whole = (part[turns] >= part.max() - (most > 6)) & (part[turns + 1] == 1)
        if len(turns) and lost.all() and whole.any():
            return True
    return False
