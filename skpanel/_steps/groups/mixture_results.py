"""What a mixture reports: its memberships, and the scores of its slopes."""

import numpy as np
import pandas as pd

from ..._numerics.arrays import Ints
from ..._numerics.groups.problem import assign
from ..._numerics.mixture import Paths
from ..._numerics.mixture_errors import influence
from ..._panel import Panel
from ...covariance._contract import Scores
from ..fit import Report
from .entities import GroupableEntities
from .gating import Estimate


def memberships_of(
    paths: Paths,
    estimate: Estimate,
    members: GroupableEntities,
    min_size: int,
) -> tuple[Ints, Report]:
    """Label the entities, and number the groups by size."""
    # Chances round to 0, but their logs still tell which entity is nearest.
    mixture, posterior, gate = estimate.mixture, estimate.posterior, estimate.gate
    costs = -paths.log_densities(mixture) - (
        gate.logs() if gate else mixture.log_shares()
    )
    costs = costs[members.entities]
    found = assign(costs, np.full(len(costs), -1), min_size, 0.0)
    order, notes = np.argsort(members.ranks(found)), []
    if moved := np.count_nonzero(found != costs.argmin(axis=1)):
        notes.append(
            f"To reach min_group_size={min_size}, {moved} entities are labelled with "
            "another group than their likeliest."
        )
    groups = pd.RangeIndex(len(order), name="group")
    attributes = {
        "_mixture": mixture._replace(
            shares=mixture.shares[order], paths=mixture.paths[order]
        ),
        "_gate": gate and (estimate.scales, gate.coef[:, order]),
        "membership_proba_": pd.DataFrame(posterior[:, order], members.levels, groups),
    }
    return members.all_labels(found), Report(attributes, notes=notes)


def scores_of(
    panel: Panel, paths: Paths, estimate: Estimate, regressors: Ints
) -> Scores:
    """Return the slopes' own scores: bread^-1 times each entity's influence on them.

    ``regressors`` says which one each variable before y is; a dummy is negative.
    """
    pulls, inverse = influence(
        paths, estimate.mixture, estimate.posterior, estimate.gate
    )
    back = np.argsort(regressors)[np.count_nonzero(regressors < 0) :]
    bread = inverse[np.ix_(back, back)]
    scale = np.sqrt(np.abs(np.diag(bread)))[:, None]
    scores = np.linalg.pinv(bread / scale / scale.T) @ (pulls[back] / scale) / scale
    return Scores.by_row(panel.by_entity(), scores, bread)
