"""The whole fit of a linear model with groups."""

from dataclasses import replace

from ..._numerics.arrays import Floats, sum_of_squares
from ..._panel import Panel
from ..fit import Fit, Report
from .debiasing import debiased
from .group_regression import Effects, Method
from .group_reports import KNOWN_GROUPS, linear_groups_fit
from .membership import membership_report
from .persistence import errors_report, estimate_errors, persistence_doubts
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


def grouped_fit(
    method: Method,
    panel: Panel,
    choices: Search,
    effects: Effects,
    kind: str = "iid",
    debias: bool | str = False,
    with_chances: bool = True,
) -> Fit:
    """Estimate the errors' model, the groups under it, and the slopes given both."""
    errors, schema, choices = None, panel.schema, choices.holding()
    if kind != "iid" and schema.has_ids:
        errors, warm = estimate_errors(method, panel, choices, effects, kind)
        choices = choices._replace(warm=warm)
    grouped = method(panel, choices, effects, errors)
    within, found = grouped.within, grouped.found
    within.panel = with_groups(within.panel, found.labels)
    solved = first = grouped.solve(within.panel)
    coef, ssr = (
        first.parameters.coef,
        sum_of_squares(first.scores.residuals, panel.weights),
    )
    departures = within.departures(coef)

    doubts, note, paths = [], KNOWN_GROUPS, None
    several = choices.n_groups > 1 and schema.has_ids
    if several and errors is None and ssr > within.rank_tolerances[-1] ** 2:
        doubts += persistence_doubts(panel, first.scores.residuals)
    automatic = isinstance(debias, str)
    if several and coef.size and (errors is not None if automatic else debias):
        paths = None if choices.held is None else choices.held.departures
        if paths is None:
            paths = grouped.sharper(coef) if grouped.sharper else departures
        again = debiased(grouped, first, paths, required=not automatic)
        doubts += [] if again else [_TOO_SHORT.format(choices.n_groups)]
        solved, note = (again, _DEBIASED) if again else (first, note)

    solved.scores.whitened = errors is not None
    fit = linear_groups_fit(within, found, solved.parameters, ssr, first.objective)
    assert fit.effects.groups is not None
    report = errors_report(errors, fit.effects.groups.variance, kind) | solved.report()
    held = fit.report.attributes["labels_"], errors, paths
    report |= Report({"debiased_": solved is not first, "_held": held}, notes=[note])
    if with_chances:
        report |= membership_report(grouped, coef, departures)
    if grouped.centre is not None:
        report |= _uncentred(fit, grouped.centre, effects.entity)
    sample = replace(fit.panel, schema=schema)
    return replace(fit, panel=sample, scores=solved.scores, doubts=doubts).reporting(
        report
    )


def _uncentred(fit: Fit, centre: Floats, entity_effects: bool) -> Report:
    """Show the effects that go with x as it was given, where groups have own slopes."""
    shifts, shown = (fit.coef @ centre)[:, 0], fit.report.attributes
    if entity_effects:
        table = {"entity_effects_": shown["entity_effects_"] - shifts[shown["labels_"]]}
    else:
        table = {"group_effects_": shown["group_effects_"].sub(shifts, axis=0)}
    return Report({**table, "_centre": centre})
