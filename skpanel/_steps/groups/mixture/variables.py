"""Lay a panel out for the mixture: its variables, entities by periods."""

from collections.abc import Sequence

import numpy as np

from ...._numerics.arrays import Floats, Ints
from ...._numerics.error_model.variogram import normalised
from ...._numerics.error_model.whitener import ErrorModel
from ...._numerics.least_squares import least_squares
from ...._numerics.mixture.em import Paths
from ...._numerics.mixture.precisions import Persistent
from ...._panel import Panel
from ...error_model import fit_error_model
from ..group_demeaning import GroupDemeaning
from ..known_demeaning import KnownDemeaning

_MOST_MEANS, _MOST_PARAMETERS = 8000, 10_000
_MOST_ENTRIES = 5e8  # of one dense array
_MOST_ADDED = 1e8  # entries of the dummies and of the precisions


def with_dummies(values: Floats, effects: Sequence[tuple[Ints, int]]) -> Floats:
    """Put first a dummy for each level of some effects, given as codes and a count."""
    dummies = [codes == np.arange(count)[:, None] for codes, count in effects]
    return np.vstack([*dummies, values])


def paths_of(
    values: Floats,
    weights: Floats,
    ids: tuple[Ints, Ints],
    n_entities: int,
    clock: Floats,
    levels: bool,
    serial: Sequence[ErrorModel],
) -> Paths:
    """Spread variables over entities, and the periods that ``clock`` numbers."""
    shape = n_entities, len(clock)
    table = np.zeros((*shape, len(values)))
    cells = np.zeros(shape)
    table[ids], cells[ids] = values.T, weights
    precisions = [Persistent.of(model, cells, clock, levels) for model in serial]
    return Paths(table, cells, levels, precisions)


def error_models(
    known: KnownDemeaning,
    start: GroupDemeaning,
    variables: Ints,
    count: int,
    kind: str,
) -> tuple[ErrorModel, ...]:
    """Return those of the last ``count`` regressors' equations, and then that of y.

    ``start`` holds the variables less the effects of the first groups.
    """
    if known.errors is None:
        return ()
    series = known.whitener().series
    models = []
    for last in range(len(variables) - count, len(variables)):
        some, tolerances = variables[:last], start.known.rank_tolerances
        ols = least_squares(start.levels[some], series.weights, tolerances[some[:-1]])
        models.append(normalised(fit_error_model(ols.residuals, series, kind), series))
    return (*models, known.errors)


def check_size(
    panel: Panel, n_groups: int, n_equations: int, n_dummies: int, serial: bool
) -> None:
    """Refuse a mixture whose dense arrays would be too large."""
    n_entities, n_periods = panel.entity.n_levels, panel.time.n_levels
    n_variables = len(panel.values) + n_dummies
    n_equations = int(n_equations)
    means = n_groups * n_periods * n_equations
    count = means + n_equations * (2 * n_variables - n_equations + 1) // 2
    if (
        means > _MOST_MEANS
        or count > _MOST_PARAMETERS
        or max(means, count - means) * n_entities > _MOST_ENTRIES
    ):
        raise ValueError(
            f"The mixture has {means} group-period means, and {count} parameters in "
            f"all, for {n_entities} entities. The dense matrices of its errors allow "
            f"{_MOST_MEANS} means, {_MOST_PARAMETERS} parameters, and "
            f"{_MOST_ENTRIES:.0e} of either times entities. Name fewer regressors as "
            "informative=, or use GroupFixedEffects."
        )
    empty = (n_entities * n_periods - panel.n_rows) * n_variables
    if empty > _MOST_ENTRIES / 2:
        raise ValueError(
            f"The mixture holds {n_variables} variables for each of {n_entities} "
            f"entities in all {n_periods} periods. That adds {empty:.1e} empty "
            f"entries, and the limit is {_MOST_ENTRIES / 2:.1e}. Merge periods with "
            "freq=, or use GroupFixedEffects."
        )
    added = n_entities * n_periods * (n_dummies + serial * n_periods)
    added *= n_equations if serial else 1
    if added > _MOST_ADDED:
        raise ValueError(
            "The mixture writes out the dummies of absorb=, and under persistent "
            f"errors a matrix of periods for each entity. That takes {added:.1e} "
            f"entries, and the limit is {_MOST_ADDED:.0e}. Use GroupFixedEffects."
        )
