"""Turn a panel into the sample that the summed likelihood works on."""

from typing import Any, NamedTuple

import numpy as np

from ...._numerics.arrays import Bools, Floats, Ints, level_sums, run_bounds
from ...._numerics.error_model.whitener import Series
from ...._numerics.latent.noise_fit import NoiseKind
from ...._numerics.latent.sample import Sample
from ...._numerics.least_squares import least_squares
from ...._panel import Factor, Panel, Term
from ...._panel.messages import show
from ...weights import relative_weights
from ..entities import GroupableEntities
from ..known_demeaning import KnownDemeaning


class Settings(NamedTuple):
    """The user's choices, beside those of `Search`."""

    n_groups: Any  # a number, several, or "auto"
    absorb: list[Term]
    kind: NoiseKind
    debias: bool
    folds: int | list[tuple[Ints, Ints]]  # their number, or their entities
    clusters: list[Term]


class Prepared(NamedTuple):
    """A panel that least squares has freed of the known effects, and its sample."""

    known: KnownDemeaning
    members: GroupableEntities
    identified: Bools  # the regressors that the sample holds
    crossing: list[Factor]  # the absorbed effects that it holds
    sample: Sample


def prepare(panel: Panel, absorb: list[Term], errors: str) -> Prepared:
    """Overwrite the panel's values with their residuals, and lay them out."""
    if panel.entity.n_levels == panel.n_rows:
        raise ValueError(
            f"Each {show(panel.entity.name)} is seen in only one period, so its level "
            "leaves nothing to estimate. Check entity= and time=."
        )
    members = GroupableEntities(panel, True)
    numbers = np.arange(panel.time.n_levels)
    if errors != "iid":
        panel.periods()  # refuses a calendar in doubt
        numbers = panel.period_numbers()
    known = KnownDemeaning(panel, True, absorb)
    tolerances = known.rank_tolerances[:-1]
    identified = least_squares(panel.values, panel.weights, tolerances).identified
    values = (
        panel.values if identified.all() else panel.values[np.append(identified, True)]
    )
    calendar = (numbers - numbers[0]).astype(float)
    crossing = known.crossing()
    sample = sample_of(panel, values, panel.time.codes, calendar)._replace(
        absorbed=[factor.codes.astype(np.int32) for factor in crossing],
        sizes=[factor.n_levels for factor in crossing],
    )
    return Prepared(known, members, identified, crossing, sample)


def sample_of(panel: Panel, values: Floats, period: Ints, calendar: Floats) -> Sample:
    """Describe some variables on a panel's rows, given their periods on a calendar.

    An entity's mean weight is its sampling weight, which multiplies its log-likelihood.
    A row's weight over that mean is its precision.
    """
    codes, count = panel.entity.codes, panel.entity.n_levels
    bounds = run_bounds(codes, count)
    weights, precisions = np.ones(count), None
    if panel.weights is not None:
        by_row = relative_weights(panel)
        weights = level_sums(codes, by_row, count) / np.diff(bounds)
        precisions = by_row / weights[codes]
    series = Series(bounds, calendar[period], precisions, True)
    period = period.astype(np.int32)
    return Sample(values, series, weights / weights.mean(), period, calendar)
