"""What a mixture reports: its memberships, and the scores of its slopes."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...._numerics.arrays import Ints, sum_of_squares
from ...._numerics.groups.problem import assign
from ...._numerics.inverse import scaled_pinv
from ...._numerics.mixture.em import Paths
from ...._numerics.mixture.influence import influence
from ...._panel import Panel, names_in
from ...._panel.messages import listing
from ....covariance._contract import Scores
from ....covariance._reliance import Reliance
from ...fit import Fit, Parameters, Report
from ..entities import GroupableEntities
from ..group_demeaning import GroupDemeaning
from ..group_reports import linear_groups_fit
from ..persistence import errors_report
from .first_groups import Start
from .gating import MixtureFit


def mixture_fit(
    start: Start, estimate: MixtureFit, clusters: Sequence[Hashable], kind: str
) -> Fit:
    """Return EM's slopes, the likeliest groups, and the effects given both."""
    known, members = start.known, start.members
    real = start.regressors >= 0
    names = np.array(known.panel.schema.names, dtype=object)
    coef = np.zeros(len(names))
    coef[start.regressors[real]] = estimate.mixture.coef[real]
    parameters = Parameters(coef, np.isin(np.arange(len(names)), start.regressors))
    labels, memberships = _memberships(start.paths, estimate, members, start.min_size)
    within = GroupDemeaning(known, labels, members)
    ssr = sum_of_squares(within.panel.y - coef @ within.panel.x, within.panel.weights)
    found = start.found._replace(
        labels=labels, n_iter=estimate.n_iter, converged=estimate.converged
    )
    fit = linear_groups_fit(within, found, parameters, ssr)
    assert fit.effects.groups is not None
    attributes = {
        "start_objectives_": found.start_objectives,
        "log_likelihood_": estimate.likelihood,
        "informative_": names[start.informative],
    }
    facts = {
        "Log-likelihood": estimate.likelihood,
        "Informative": listing(names[start.informative], 20) or "none",
    }
    notes = ["The errors count the uncertainty in the groups."]
    report = Report(attributes | start.reading, facts, notes) | memberships
    report |= errors_report(known.errors, fit.effects.groups.variance, kind)
    # Scores are by entity, and an absorbed effect may vary within one.
    spare = set(names_in(known.terms)) - set(clusters)
    factors = {k: v for k, v in fit.panel.factors.items() if k not in spare}
    panel = replace(fit.panel, factors=factors)
    scores = _scores(panel, start.paths, estimate, start.regressors)

    def reliances() -> list[Reliance]:
        """Judge the slopes as least squares given the likeliest groups."""
        x = within.panel.x[parameters.identified]
        return [Reliance.on_regression(panel, x, within.panel.weights)]

    return replace(fit, scores=scores, reliances=reliances).reporting(report)


def _memberships(
    paths: Paths,
    estimate: MixtureFit,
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
    order = np.argsort(members.ranks(found))
    notes = []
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


def _scores(
    panel: Panel, paths: Paths, estimate: MixtureFit, regressors: Ints
) -> Scores:
    """Return the slopes' own scores: bread^-1 times each entity's influence on them."""
    influences, inverse = influence(
        paths, estimate.mixture, estimate.posterior, estimate.gate
    )
    back = np.argsort(regressors)[np.count_nonzero(regressors < 0) :]
    bread = inverse[np.ix_(back, back)]
    scores = scaled_pinv(bread) @ influences[back]
    return Scores.by_row(panel.by_entity(), scores, bread)
