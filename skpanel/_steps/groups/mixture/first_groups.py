"""Where the mixture's EM begins: the least-squares groups, and the data as paths."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...._numerics.arrays import Bools, Floats, Ints
from ...._numerics.least_squares import least_squares
from ...._numerics.mixture.em import Paths
from ...._panel import Panel
from ...weights import relative_weights
from ..entities import GroupableEntities
from ..group_demeaning import GroupDemeaning
from ..group_regression import Effects, common_slopes
from ..known_demeaning import KnownDemeaning
from ..persistence import estimate_errors
from ..routes import least_squares_problem
from ..search import Grouping, Search, find_groups
from .variables import check_size, error_models, paths_of, with_dummies


class Start(NamedTuple):
    """The first groups, and the variables that EM works on."""

    known: KnownDemeaning
    members: GroupableEntities
    found: Grouping
    min_size: int
    probabilities: Floats  # of the groups, each 0 or 1
    paths: Paths
    regressors: Ints  # which one each variable before y is; a dummy is negative
    informative: Ints
    reading: dict[str, Any]  # the attributes that lay out new rows alike


def mixture_start(
    panel: Panel, choices: Search, effects: Effects, modelled: Bools, kind: str
) -> Start:
    """Find the least-squares groups, under a model of the errors of that ``kind``."""
    members = choices.entities(panel, effects.entity)
    choices = choices.holding()
    serial = kind != "iid" and panel.schema.has_ids
    absorbed = [(f.codes, f.n_levels) for f in map(panel.factor, effects.absorb)]
    n_dummies = sum(count for _, count in absorbed)
    check_size(panel, choices.n_groups, modelled.sum() + 1, n_dummies, serial)
    errors = None
    if serial:
        errors, warm = estimate_errors(common_slopes, panel, choices, effects, kind)
        choices = choices._replace(warm=warm)
    # Absorbed effects are conditioned on, as regressors are.
    names = ["dummy"] * n_dummies + list(panel.schema.names)
    wide = panel.with_values(with_dummies(panel.values, absorbed), names)
    plain = KnownDemeaning(wide, effects.entity, [])

    known = KnownDemeaning(panel, *effects, errors)
    problem = least_squares_problem(known, members, choices)
    found = find_groups(problem, members, choices)
    left = GroupDemeaning(plain.copy(), found.labels, members)
    ols = least_squares(left.levels, panel.weights, plain.rank_tolerances[:-1])

    # The variables: those conditioned on, those modelled, and y.
    modelled = np.append(np.zeros(n_dummies, dtype=bool), modelled)
    given, informative = (
        np.flatnonzero(ols.identified & (modelled == flag)) for flag in (False, True)
    )
    variables = np.concatenate([given, informative, [len(modelled)]])
    models = error_models(known, left, variables, len(informative), kind)
    numbers = panel.period_numbers() if serial else np.arange(panel.time.n_levels)
    clock = (numbers - numbers[0]).astype(float)
    ids = (panel.entity.codes, panel.time.codes)
    paths = paths_of(
        wide.values[variables], relative_weights(panel), ids, panel.entity.n_levels,
        clock, effects.entity, models,
    )  # fmt: skip
    reading = {
        "_variables": variables,
        "_levels": effects.entity,
        "_overall": plain.effects[int(effects.entity)],
        "_relative": True,
        "_serial": models,
        "_clock": clock,
        "_held": (pd.Series(found.labels, members.levels), errors, None),
    }
    return Start(
        known, members, found, problem.min_size,
        np.eye(choices.n_groups)[found.labels], paths, variables[:-1] - n_dummies,
        informative - n_dummies, reading,
    )  # fmt: skip
