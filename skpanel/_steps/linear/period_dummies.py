"""Period effects as dummies, for an estimator that cannot absorb them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._numerics.arrays import Bools, level_sums
from ..._panel import Panel
from ..._panel.limits import require_memory
from ...covariance._contract import Scores
from ..effects import Effect
from ..fit import Fit, Parameters, Report


def with_period_dummies(estimate: Callable[[Panel], Fit], panel: Panel) -> Fit:
    """Fit with centred dummies before the regressors, and report them as effects."""
    time = panel.time
    count = time.n_levels - 1
    require_memory(
        6.0 * count * panel.n_rows,
        f"The dummies of {count + 1:,} periods",
        "Merge periods with freq=, or use FixedEffects(time_effects=True).",
    )
    weight_sums = level_sums(time.codes, panel.weights, time.n_levels)
    coding = (np.eye(count + 1) - weight_sums[:, None] / weight_sums.sum())[1:]
    names = [f"\0{k}" for k in range(count)]  # so that no column has such a name
    values = np.vstack([coding[:, time.codes], panel.values])
    fit = estimate(panel.with_values(values, [*names, *panel.schema.names]))

    # The dummies, and any entity means of them, leave the table but not the scores.
    assert fit.parameters is not None and fit.scores is not None
    full = fit.parameters
    shown = np.array([not name.startswith("\0") for name in fit.panel.schema.names])
    reported = np.append(shown[full.identified], np.ones(len(full.others), dtype=bool))
    scores = _reporting_only(fit.scores, reported)
    effect = Effect.of(time, (full.coef[:count] @ coding)[None], weight_sums)
    sample = fit.panel.with_values(
        fit.panel.values[np.append(shown, True)],
        np.array(fit.panel.schema.names, dtype=object)[shown].tolist(),
    )
    report = Report(
        {"time_effects_": effect.series("time_effect")}, {"Effects": str(time.name)}
    )
    return replace(
        fit,
        panel=sample,
        parameters=Parameters(full.coef[shown], full.identified[shown], full.others),
        scores=scores,
        effects=replace(fit.effects, time=effect),
    ).reporting(report)


def _reporting_only(scores: Scores, reported: Bools) -> Scores:
    """Put the ``reported`` parameters first, and keep the others as nuisance ones."""
    order = np.argsort(~reported, kind="stable")  # procedures expect the slopes first
    whole = np.eye(len(reported)) if scores.to_reported is None else scores.to_reported
    return replace(
        scores,
        design=scores.design[order],
        bread=scores.bread[np.ix_(order, order)],
        to_reported=whole[np.ix_(reported, order)],
    )
