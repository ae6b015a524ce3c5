"""What a caller tells a search for groups, beside the data and the settings."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from .._numerics.arrays import Floats, Ints
from .._numerics.error_model.whitener import ErrorModel
from .fit import Report


class Held(NamedTuple):
    """What an earlier fit to the same rows found, to be kept and not sought again."""

    labels: pd.Series
    errors: ErrorModel | None
    departures: Floats | None  # the groups' paths that the slopes were debiased with
    search: Report  # what that fit said of its search


@dataclass(frozen=True)
class Hints:
    """A grouped estimator's `_estimate` takes these after its panel."""

    warm: pd.Series | None = None  # groups by entity, as one more start
    held: Held | None = None
    splits: list[tuple[Ints, ...]] | None = None  # a splitter's, in the panel's rows


NO_HINTS = Hints()
