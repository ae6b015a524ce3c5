"""The whole fit of a linear model with groups."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._numerics.arrays import Floats, sum_of_squares
from ..._numerics.error_model.whitener import ErrorModel
from ..._panel import Panel
from ..fit import Fit, Report
from ..lagged_outcome import lagged_outcome_warnings
from .debiasing import debiased
from .group_demeaning import GroupDemeaning
from .group_regression import Effects, Grouped, Method, Solved
from .group_reports import KNOWN_GROUPS, linear_groups_fit
from .membership import group_costs, membership_report
from .noisy_groups import noisy_group_warnings
from .persistence import errors_report, estimate_errors, persistence_warnings
from .search import Search, with_groups

_TOO_SHORT = (
    "The slopes are not debiased: {} groups would leave too few of each entity's "
    "periods. The errors take the groups as known, and may be too small. Use "
    "skpanel.inference.entity_bootstrap, or fewer groups."
)
_DEBIASED = (
    "The slopes are debiased: each entity loads freely on the differences between "
    "the groups' paths, so a misplaced one does no harm."
)


class _Slopes(NamedTuple):
    """The slopes that are reported, and how they came about."""

    solved: Solved
    departures: Floats | None = None  # the paths that debiasing was tried with
    debiased: bool = False
    warnings: tuple[str, ...] = ()


def grouped_fit(
    method: Method,
    panel: Panel,
    choices: Search,
    effects: Effects,
    kind: str = "iid",
    debias: bool | str = False,
    with_probabilities: bool = True,
    check_noise: bool = False,
) -> Fit:
    """Estimate the errors' model, the groups under it, and the slopes given both."""
    warnings = lagged_outcome_warnings(panel, kind)
    errors, choices = _error_model(method, panel, choices.holding(), effects, kind)
    grouped = method(panel, choices, effects, errors)
    within = grouped.within
    within.panel = with_groups(within.panel, grouped.found.labels)
    plain = grouped.solve(within.panel)
    slopes = _debias(grouped, plain, choices, debias)
    slopes.solved.scores.whitened = errors is not None

    # The measures of fit, and the memberships, are those of the plain slopes.
    ssr = sum_of_squares(plain.scores.residuals, panel.weights)
    fit = linear_groups_fit(
        within, grouped.found, slopes.solved.parameters, ssr, plain.objective
    )
    report = _slopes_report(fit, slopes, errors, kind)
    if with_probabilities:
        costs = group_costs(grouped, plain.parameters.coef)
        report |= membership_report(grouped, costs)
        if check_noise and _has_groups(within) and not _is_exact(within, ssr):
            free = np.bincount(within.panel.entity.codes) - effects.entity
            warnings += noisy_group_warnings(costs, grouped.found.labels, free)
    if grouped.centre is not None:
        report |= _uncentred(fit, grouped.centre, effects.entity)

    warnings += [*_serial_correlation_warnings(within, plain, ssr), *slopes.warnings]
    sample = replace(fit.panel, schema=panel.schema)
    fit = replace(fit, panel=sample, scores=slopes.solved.scores, warnings=warnings)
    return replace(fit, unsettled=grouped.found.disagreement).reporting(report)


def _error_model(
    method: Method, panel: Panel, choices: Search, effects: Effects, kind: str
) -> tuple[ErrorModel | None, Search]:
    """Return the model of the errors, and a search that starts from its groups."""
    if kind == "iid" or not panel.schema.has_ids:
        return None, choices
    errors, warm = estimate_errors(method, panel, choices, effects, kind)
    return errors, choices._replace(warm=warm)


def _has_groups(within: GroupDemeaning) -> bool:
    return within.n_groups > 1 and within.panel.schema.has_ids


def _is_exact(within: GroupDemeaning, ssr: float) -> bool:
    return bool(ssr <= within.known.rank_tolerances[-1] ** 2)


def _debias(
    grouped: Grouped, plain: Solved, choices: Search, debias: bool | str
) -> _Slopes:
    """Debias if the user asks, or under "auto" if the errors have a model."""
    within, coef = grouped.within, plain.parameters.coef
    automatic = isinstance(debias, str)
    wanted = within.known.errors is not None if automatic else debias
    if not (wanted and coef.size and _has_groups(within)):
        return _Slopes(plain)
    if choices.held is not None and choices.held.departures is not None:
        departures = choices.held.departures
    elif grouped.debiasing_paths is not None:
        departures = grouped.debiasing_paths(coef)
    else:
        departures = within.departures(coef)
    solved = debiased(grouped, plain, departures, required=not automatic)
    if solved is None:
        return _Slopes(
            plain, departures, warnings=(_TOO_SHORT.format(choices.n_groups),)
        )
    return _Slopes(solved, departures, debiased=True)


def _slopes_report(
    fit: Fit, slopes: _Slopes, errors: ErrorModel | None, kind: str
) -> Report:
    """Report the errors' model and the debiasing, and keep what `Held` needs."""
    assert fit.effects.groups is not None
    held = fit.report.attributes["labels_"], errors, slopes.departures
    note = _DEBIASED if slopes.debiased else KNOWN_GROUPS
    return (
        errors_report(errors, fit.effects.groups.variance, kind)
        | slopes.solved.report()
        | Report({"debiased_": slopes.debiased, "_held": held}, notes=[note])
    )


def _serial_correlation_warnings(
    within: GroupDemeaning, plain: Solved, ssr: float
) -> list[str]:
    if (
        _is_exact(within, ssr)
        or within.known.errors is not None
        or not _has_groups(within)
    ):
        return []
    return persistence_warnings(within.panel, plain.scores.residuals)


def _uncentred(fit: Fit, centre: Floats, entity_effects: bool) -> Report:
    """Show the effects that go with x as it was given, where groups have own slopes."""
    shifts, shown = (fit.coef @ centre)[:, 0], fit.report.attributes
    if entity_effects:
        table = {"entity_effects_": shown["entity_effects_"] - shifts[shown["labels_"]]}
    else:
        table = {"group_effects_": shown["group_effects_"].sub(shifts, axis=0)}
    return Report({**table, "_centre": centre})
