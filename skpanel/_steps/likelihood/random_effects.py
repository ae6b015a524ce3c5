"""What a fit knows of each entity's random effect, and what new rows add to that."""

from typing import Any

import numpy as np

from ..._numerics.arrays import Floats, run_bounds
from ..._numerics.likelihood.indexed import Index, IndexLikelihood, Terms
from ..._numerics.likelihood.quadrature import NormalEffect
from ..._panel import Panel, Roles
from ...covariance._choose import require_whole_entities
from ..effects import Effect
from ..fit import Report
from .index_models import Solution


def random_roles(model: Any, random: bool) -> Roles:
    """Need the entity for a random effect or for entity means."""
    if random:
        require_whole_entities(model.cov)
    return Roles(needs=["entity"] if random or model.mundlak else [])


def posterior_report(
    panel: Panel, moments: Floats, prior: tuple[float, float]
) -> Report:
    """Keep each effect's mean and standard deviation; a new one has the ``prior``."""
    effect = Effect(panel.entity.levels, np.column_stack([moments, prior]))
    series = effect.mixed(np.eye(1, 2)).series("entity_effect")
    return Report({"_posterior": effect, "entity_effects_": series})


def normal_effect_report(found: Solution) -> Report:
    """Report sigma, and the effects given each entity's outcomes."""
    report = Report({"sigma_u_": found.sigma, "_posterior": None})
    if not found.random:
        return report
    moments = found.likelihood.posterior(found.theta)
    facts = Report(facts={"Quadrature points": found.likelihood.n_nodes})
    return report | posterior_report(found.panel, moments, (0.0, found.sigma)) | facts


def sigma_row(found: Solution, theta: Floats) -> dict[str, Any]:
    """Return the summary's row for a normal effect, if there is one."""
    return {"sigma_u": theta[-1] * np.sign(found.theta[-1])} if found.random else {}


def effect_moments(model: Any, panel: Panel, unseen: str | None) -> Any:
    """Return the mean and the standard deviation of each row's effect."""
    if model._posterior is None:
        return 0.0, 0.0
    positions = model._posterior.find(panel.entity, unseen)[panel.entity.codes]
    moments = model._posterior.values[:, positions]
    moments[:, (positions < 0) & (unseen == "nan")] = np.nan
    return moments


def cross_fitted_moments(
    model: Any, panel: Panel, terms: Terms, indexes: list[Any], *data: Floats
) -> Any:
    """Return `effect_moments`, judging a new entity's effect by its other rows."""
    moments = effect_moments(model, panel, None)
    if model._posterior is None:
        return moments
    new = (model._posterior.find(panel.entity) < 0)[panel.entity.codes]
    if new.any():
        ones = np.ones(new.sum())
        entity = panel.entity.take(new)
        known = [np.broadcast_to(values, new.shape)[None, new] for values in indexes]
        # Each known index is a design of one row, whose slope is theta[0] = 1.
        fixed = [Index(np.zeros(1, int), values) for values in known]
        pooled = IndexLikelihood(terms, fixed, [d[new] for d in data], ones, ones)
        theta = np.array([1.0, model.sigma_u_])
        likelihood = NormalEffect(
            pooled, run_bounds(entity.codes, entity.n_levels), theta
        )
        likelihood.n_nodes = 49
        likelihood.adapt(theta)
        moments[:, new] = likelihood.posterior(theta, leave_out=True)
    return moments
