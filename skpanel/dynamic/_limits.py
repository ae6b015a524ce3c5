"""What a GMM fit would cost, judged before anything large is built."""

from typing import NamedTuple

from .._numerics.iv.transformed import DENSE_GAIN

_MOST_INSTRUMENTS = 5000
# Each budget grows with the rows, so that no panel is refused for its entities alone.
_BYTES = 3e9
_BYTES_A_ROW = 2e3
_OPERATIONS = 4e12  # about two minutes on two cores
_OPERATIONS_A_ROW = 2e6
_FEWER = "Set collapse=True and max_instrument_lag, or a lower one."


class Size(NamedTuple):
    """The counts on which the cost depends."""

    rows: int
    clusters: int
    slopes: int
    dummies: int
    instruments: int  # the dummies included
    entries: float  # of the instruments, other than zeros
    pairs: float  # of such entries within a row
    sets: int  # each is weighted anew for its test
    orthogonal: bool
    far_from_zero: bool = False  # then each instrument is measured on the rows again


def require_affordable(size: Size) -> None:
    """Refuse a fit that would not finish, or not fit in memory."""
    count = float(size.instruments)
    clusters = size.clusters
    remedy = _FEWER
    if size.dummies > count / 2:
        remedy = (
            f"{size.dummies} are period dummies: set time_effects=False, or use "
            "fewer periods."
        )
    if count > _MOST_INSTRUMENTS:
        raise ValueError(
            f"There would be at least {size.instruments} instruments, and the limit "
            f"is {_MOST_INSTRUMENTS}. {remedy}"
        )
    parameters = size.slopes + size.dummies
    memory = 36 * size.entries + 32 * clusters * count + 64 * size.rows * size.slopes
    memory += 56 * count**2 + 40 * count * parameters
    work = 2 * min(DENSE_GAIN * 3 * size.pairs, size.rows * count**2)
    work += 8 * size.rows * size.slopes**2 + DENSE_GAIN * size.entries * size.slopes
    n_weights = 1 + size.sets if parameters <= clusters else 1
    work += n_weights * (count**3 + 4 * clusters * count**2 + 8 * count**2 * parameters)
    if size.orthogonal:
        narrow = min(size.dummies, count - size.dummies)
        work += DENSE_GAIN * narrow * (10 * size.rows + size.entries)
    if size.far_from_zero:
        work += 7 * DENSE_GAIN * size.entries * (count - size.dummies)
        remedy += " Centring y and X helps too."
    subject = f"{size.instruments} instruments on {size.rows} rows"
    _require_memory(memory, size.rows, subject, remedy)
    most = max(_OPERATIONS, _OPERATIONS_A_ROW * size.rows)
    if work > most:
        raise ValueError(
            f"{subject} would take about {work:.1e} operations, and the limit is "
            f"{most:.1e}. {remedy}"
        )


def require_room_for_lags(lags: int, n_rows: int) -> None:
    """Refuse more lags of y than memory holds."""
    subject = f"{lags} lags on {n_rows} rows"
    _require_memory(64.0 * lags * n_rows, n_rows, subject, "Use fewer lags.")


def _require_memory(memory: float, n_rows: int, subject: str, remedy: str) -> None:
    most = max(_BYTES, _BYTES_A_ROW * n_rows)
    if memory > most:
        raise ValueError(
            f"{subject} would take about {memory / 1e9:.1f} GB, and the limit is "
            f"{most / 1e9:.1f} GB. {remedy}"
        )
