"""The whole fit of a linear model that sums over its groups."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_random_state

from ...._numerics.arrays import Floats, parent_levels
from ...._numerics.latent.comovement import comovement_pvalue
from ...._numerics.latent.first_paths import Starts, best_start
from ...._numerics.latent.fitting import (
    FULL,
    LIGHT,
    Fitted,
    fit_one_group,
    maximum,
    refine,
    with_new_noise,
)
from ...._numerics.latent.jumps import after_jumps
from ...._numerics.latent.noise_fit import NoiseKind
from ...._numerics.latent.sample import Whitened
from ...._numerics.latent.slopes import (
    Influence,
    given_slopes,
    influence,
    with_projections,
)
from ...._panel import Panel, names_in
from ...._panel.messages import NotConvergedWarning, warn
from ...._parallel.tasks import count_workers
from ....covariance._contract import Scores
from ....covariance._reliance import Reliance
from ...fit import Fit, Parameters, Report, iterations_report
from ..group_demeaning import GroupDemeaning
from ..search import Search, with_groups
from .latent_reports import certainty_report, noise_report, paths_report
from .latent_warnings import (
    MOST_LEVERAGE,
    collapse_warnings,
    group_level_warnings,
    lag_warnings,
    leverage_warnings,
    unchanged_rows,
)
from .number_of_groups import Choice, choose_number, numbers_to_try
from .prepared import Prepared, Settings, prepare
from .stored_effects import latent_state

_FEWEST_STARTS, _MOST_STARTS, _START_ROWS, _START_STEPS = 4, 12, 80_000, 40
_WEIGHTING = (
    "An entity's mean weight is its sampling weight. A row's weight over that mean is "
    "its precision."
)
_TOO_SHORT = (
    "The slopes are not debiased: {} groups would leave too few of each entity's "
    "periods. If entities differ by degree and not by group, the slopes are biased. "
    "Use fewer groups, or set debias=False."
)
_OUT_OF_STEPS = (
    "The likelihood did not reach a maximum in max_iter={} steps. Raise max_iter, or "
    "lower n_groups."
)
_NO_MAXIMUM = (
    "The likelihood has no clear maximum, as when some rows are fitted exactly. Use "
    'fewer groups or absorbed effects, or set noise="constant".'
)
_DEBIASED = (
    "The slopes are debiased: they rest on the part of each regressor that no "
    "difference between the groups' paths can mimic."
)


class Slopes(NamedTuple):
    """The reported slopes, and the model that goes with them."""

    fitted: Fitted
    influence: Influence
    report: Report
    warnings: list[str]


def latent_fit(
    panel: Panel, settings: Settings, choices: Search, chosen: Choice | None = None
) -> Fit:
    """Fit one group, choose their number unless it is ``chosen``, and fit those."""
    offered = numbers_to_try(panel, settings.n_groups, choices)
    warnings = lag_warnings(panel)
    unchanged = unchanged_rows(panel)
    random = check_random_state(choices.random_state)
    for_test, for_folds, for_starts = random.randint(2**31 - 1, size=3).tolist()
    kind = settings.kind

    # One group gives the noise, the test of whether there are more, and the starts.
    prepared = prepare(panel, settings.absorb, kind.errors)
    one = fit_one_group(prepared.sample, kind)
    pvalue = comovement_pvalue(one, for_test)
    if chosen is None:
        chosen = choose_number(one, offered, pvalue, settings, choices, for_folds)
    choices = choices._replace(n_groups=chosen.n_groups)

    found, values = search_groups(one, prepared, choices, kind, for_starts)
    slopes = final_slopes(found, settings.debias, choices)
    parameters = parameters_of(prepared, slopes.influence.coef)
    state = latent_state(prepared, slopes.fitted, parameters.coef)
    labels = state.probabilities.argmax(axis=1).astype(np.int32)
    within = GroupDemeaning(prepared.known.copy(), labels, prepared.members)
    fitted, solved = slopes.fitted, slopes.influence
    report = (
        paths_report(within, fitted, state, parameters.coef, solved.inverse)
        | certainty_report(panel, state, pvalue, len(offered) > 1)
        | noise_report(panel, fitted, kind)
        | slopes.report
        | Report({"cv_results_": chosen.results, "start_objectives_": -values})
    )
    warnings += slopes.warnings
    warnings += collapse_warnings(panel, unchanged, fitted)
    warnings += leverage_warnings(prepared, solved.leverage)
    warnings += group_level_warnings(prepared, within)
    panel = with_groups(panel, labels)
    scores = entity_scores(panel, solved, settings.clusters, settings.absorb)
    return Fit(
        panel, parameters, scores, state.effects, report, warnings=warnings,
        weighting=_WEIGHTING, reliances=partial(_reliances, scores.panel, solved),
    )  # fmt: skip


def search_groups(
    one: Fitted, prepared: Prepared, choices: Search, kind: NoiseKind, seed: int
) -> tuple[Fitted, Floats]:
    """Run the starts a little way, and the best one to the end; return all values."""
    n_groups = choices.n_groups
    inits = _inits(prepared, choices)  # refuses bad labels, for one group too
    if n_groups == 1:
        return refine(one.data, one.model, kind, FULL), np.array([one.point.value])
    sampled = all(isinstance(init, str) or np.ndim(init) for init in inits)
    best, values = best_start(
        Starts.of(one, n_groups, sampled), n_groups, inits, _START_STEPS, seed,
        count_workers(choices.n_jobs), "Starts" if choices.verbose else None,
    )  # fmt: skip
    # The noise of one group holds the groups' shocks, and would hide a small group.
    data, model = with_new_noise(best.data, best.model, kind, LIGHT)
    model = after_jumps(maximum(data, model, 10, 0.01)).model
    return refine(Whitened(one.data.sample, model.errors), model, kind, FULL), values


def _inits(prepared: Prepared, choices: Search) -> list[Any]:
    """Return what each start begins from: a rule, or a label for each entity."""
    members = prepared.members

    def labels_of(given: Any) -> Any:
        labels = np.full(len(members.levels), -1)
        labels[members.entities] = members.read_labels(given, choices.n_groups)
        return labels

    inits = []
    if choices.warm is not None and choices.warm.nunique() <= choices.n_groups:
        inits.append(labels_of(choices.warm))
    count = int(
        np.clip(
            _START_ROWS // len(prepared.sample.period), _FEWEST_STARTS, _MOST_STARTS
        )
    )
    if choices.n_init != "auto":
        count = int(choices.n_init)
    if isinstance(choices.init, str) or callable(choices.init):
        return inits + [choices.init] * count
    # Given labels are one start, and any others that are asked for are fresh.
    fresh = 0 if choices.n_init == "auto" else count - 1
    return [*inits, labels_of(choices.init), *["k-means++"] * fresh]


def final_slopes(found: Fitted, debias: bool, choices: Search) -> Slopes:
    """Maximise to the end, with or without projections, and then refit the paths."""
    data = found.data
    n_groups = len(found.model.paths)
    wanted = bool(debias) and n_groups > 1 and len(data.x) > 0
    left = (np.diff(data.bounds) - n_groups).clip(0).sum()
    debiased = bool(wanted and left >= data.sample.n_entities)
    limits = choices.max_iter, choices.tol

    best = (
        with_projections(found, *limits)
        if debiased
        else maximum(data, found.model, *limits)
    )
    solved = influence(best) if best.converged else None
    if best.converged and solved is None:  # the ascent was slow beside a saddle
        best = maximum(
            data, best.model, choices.max_iter, 1e-4 * choices.tol, best.likelihood.x
        )
        solved = influence(best)
    converged = best.converged and solved is not None
    if solved is None:
        solved = _without_errors(best)
    fitted = given_slopes(found, solved.coef, *limits)
    n_iter = max(best.n_iter, fitted.n_iter, 1)
    if not (converged and fitted.converged):
        message = _NO_MAXIMUM if n_iter < choices.max_iter else _OUT_OF_STEPS
        warn(message.format(choices.max_iter), NotConvergedWarning)
    report = iterations_report(n_iter, converged and fitted.converged)
    report |= Report({"debiased_": debiased}, notes=[_DEBIASED] if debiased else [])
    warnings = [_TOO_SHORT.format(n_groups)] if wanted and not debiased else []
    return Slopes(fitted, solved, report, warnings)


def _without_errors(best: Fitted) -> Influence:
    count = len(best.data.x)
    unknown = np.full((count, best.data.sample.n_entities), np.nan)
    return Influence(
        best.point.vector[:count], unknown, np.full((count, count), np.nan), 0 * unknown
    )


def entity_scores(
    panel: Panel, found: Influence, clusters: Sequence[Any], absorb: Sequence[Any]
) -> Scores:
    """Describe the slopes by each entity's influence, raised for its leverage.

    Leaving an entity out moves a slope by about its influence over 1 - h, where h is
    its share of the information on that slope. Calm entities have large shares.
    Absorbed effects that cross the clusters take k / n of the noise, which is put back.
    """
    needed = {*names_in(clusters), "group"}
    factors = {name: factor for name, factor in panel.factors.items() if name in needed}
    entities = replace(panel, factors=factors).by_entity()
    raised = found.by_entity / (1 - found.leverage.clip(0, MOST_LEVERAGE))
    by = [panel.factor(term) for term in clusters] or [panel.entity]
    n_crossing = sum(
        effect.n_levels
        for effect in map(panel.factor, absorb)
        if all(
            parent_levels(effect.codes, effect.n_levels, c.codes) is None for c in by
        )
    )
    raised *= np.sqrt(panel.n_rows / max(panel.n_rows - n_crossing, 1))
    scores = Scores.by_row(entities, raised, np.eye(len(raised)))
    return replace(scores, model_based=found.inverse)


def _reliances(entities: Panel, found: Influence) -> list[Reliance]:
    """Describe each slope by the entities' shares of its information.

    The raise for leverage is one step with the groups held, so it counts as CR2's.
    """
    roots = np.sqrt(found.leverage.clip(0))
    one_each = np.eye(len(roots))
    return [Reliance(entities, roots, None, one_each, power=0.5, shares_noise=False)]


def parameters_of(prepared: Prepared, coef: Floats) -> Parameters:
    """Return the slopes, with zeros for the regressors that were left out."""
    whole = np.zeros(len(prepared.identified))
    whole[prepared.identified] = coef
    return Parameters(whole, prepared.identified)
