"""What a grouped fit shows."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from ..._numerics.arrays import Floats, blocks, ratio, sum_of_squares
from ..._panel import Panel
from ..._panel.messages import warn
from ..effects import residual_combination
from ..fit import Fit, Parameters, Report, effects_report, iterations_report
from ..linear.r_squared import fit_report
from .group_demeaning import GroupDemeaning
from .search import Grouping, with_groups

_STARTS = "Starts at the best"
KNOWN_GROUPS = "The errors take the groups as known."


def groups_report(
    panel: Panel, found: Grouping, paths: Floats, objective: float
) -> Report:
    """Report the memberships, the paths (groups by periods) and the search."""
    labels = pd.Series(found.labels.astype(int), panel.entity.levels, name="group")
    groups = pd.RangeIndex(len(paths), name="group")
    attributes = {
        "labels_": labels,
        "group_effects_": pd.DataFrame(paths, groups, panel.time.levels),
        "objective_": objective,
    }
    sizes = ", ".join(map(str, np.bincount(found.labels)))
    facts = {"Groups": f"{len(paths)} (sizes {sizes})"}
    return Report(attributes, facts) | _search_report(found, objective)


def _search_report(found: Grouping, objective: float) -> Report:
    starts = found.start_objectives
    reached = starts <= starts.min() + 1e-9 * abs(starts.min())
    report = Report(
        {"start_objectives_": np.where(reached, objective, starts)},
        {_STARTS: f"{reached.sum()} of {len(starts)}"},
    )
    return report | iterations_report(found.n_iter, found.converged)


def stored_search_report(model: Any) -> Report:
    """Return `_search_report` as a fitted model stored it."""
    report = Report(
        {"start_objectives_": model.start_objectives_},
        {_STARTS: model._facts.get(_STARTS)},
    )
    # Formats 1 and 2 did not store whether the search converged.
    return report | iterations_report(model.n_iter_, getattr(model, "converged_", True))


def information_criterion(
    ssr: Any, n_rows: int, n_parameters: Any, variance: Any
) -> Any:
    """Return (SSR + variance * parameters * log n) / n (Sojli et al., eq. 10)."""
    return (ssr + variance * n_parameters * np.log(n_rows)) / n_rows


def freedom_of(within: GroupDemeaning, coef: Floats) -> tuple[int, int, float]:
    """Return the count of parameters, and the error variance's divisor and floor."""
    panel = within.panel
    count = within.weight_sums.size + int(np.count_nonzero(coef))
    count += within.known.entity_effects * panel.entity.n_levels
    count += sum(factor.n_levels - 1 for factor in within.known.crossing())
    floor = max(within.known.rank_tolerances[-1] ** 2 / panel.n_rows, 1e-200)
    return count, panel.n_rows - count * (count < panel.n_rows), floor


def linear_groups_fit(
    within: GroupDemeaning,
    found: Grouping,
    parameters: Parameters,
    ssr: float,
    objective: float | None = None,
) -> Fit:
    """Return the fit, as yet without scores, at some slopes and the groups found."""
    panel, coef = within.panel, parameters.coef
    count, freedom, floor = freedom_of(within, coef)
    variance = max(ssr / freedom, floor)
    spare = panel.n_rows - count

    effects = within.fitted_effects(coef, variance)
    paths = within.paths(effects)
    if coef.ndim == 1:
        warn_of_twins(paths, 1e7 * floor**0.5)
    bic = (
        float(information_criterion(ssr, panel.n_rows, count, variance))
        if spare > 0
        else np.nan
    )
    # The R² and the paths' errors are of the residuals in levels, at these slopes.
    combination = residual_combination(coef.ravel(), len(within.levels))[0]
    pieces = (
        sum_of_squares(
            combination @ within.levels[:, rows],
            None if panel.weights is None else panel.weights[rows],
        )
        for rows in blocks(panel.n_rows)
    )
    in_levels = sum(pieces)
    spread = max(in_levels / freedom, floor)
    errors = np.sqrt(ratio(np.array(spread), within.weight_sums, np.nan))
    report = (
        groups_report(panel, found, paths, ssr if objective is None else objective)
        | effects_report(effects)
        | fit_report(
            in_levels, within.known.total, replace(panel, values=within.levels)
        )
        | Report(
            {"bic_": bic, "_n_parameters": count, "_path_errors": errors},
            {"Sum of squares": ssr, "BIC": bic},
        )
    )
    return Fit(with_groups(panel, found.labels), parameters, None, effects, report)


def warn_of_twins(paths: Floats, scale: float) -> None:
    """Warn if two groups have the same path wherever both are observed."""
    for g in range(1, len(paths)):
        gaps = np.abs(paths[:g] - paths[g])
        shared = ~np.isnan(gaps)
        if (shared.any(axis=1) & ~(gaps > 1e-9 * scale).any(axis=1)).any():
            warn(
                f"The data hold fewer distinct paths than n_groups={len(paths)}, so "
                "some groups are copies and their members arbitrary. Lower n_groups.",
                ConvergenceWarning,
            )
            return
