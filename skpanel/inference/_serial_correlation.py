"""Wooldridge's test for serial correlation beside an entity effect."""

from typing import Any

import numpy as np

from .._base.parameters import check_parameters, one_of
from .._numerics.arrays import Ints, parent_levels, ratio
from .._panel import ENTITY, Factor, Panel, term_label
from .._panel.messages import warn
from .._results import HypothesisTest
from .._steps import Demeaned
from .._steps.linear.differences import differenced
from ..covariance import Clustered
from ..exceptions import InferenceWarning
from ._linear_study import linear_study, model_rows
from ._other_effects import (
    HARMLESS,
    effect_names,
    leverage,
    linked,
    other_effects,
    variance_ratio,
    without_other_effects,
)

_FEW_CLUSTERS = 10


def wooldridge_test(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    form: str = "drukker",
    sample_weight: Any = None,
) -> HypothesisTest:
    """Test for serial correlation beside an entity effect (Wooldridge, 2002).

    Without it, residuals in first differences have an autocorrelation of -0.5.
    The estimator's other effects are taken out of y first, and so are slopes that
    differ by group or, for `FamaMacBeth`, by period.

    The test follows the estimator's clusters if they hold whole entities. Effects in
    small cells correlate their entities, which are then clustered together; it warns
    if that would leave fewer than ten clusters.

    Parameters
    ----------
    estimator : linear estimator or Pipeline
        The model, fitted or not.
    X, y : array-like
        The data, with their ids.
    form : {"drukker", "plm-fd", "plm-within"}, default="drukker"
        Stata's ``xtserial``, which follows the calendar. The others reproduce plm's
        ``pwfdtest`` and ``pwartest``, which lag by row, across gaps; the last also
        assumes a balanced panel.
    sample_weight : array-like of shape (n_rows,), default=None
        Analytic weights, for the first regression.

    Returns
    -------
    HypothesisTest
        A clustered F test.

    See Also
    --------
    skpanel.linear_model.FeasibleGLS
    skpanel.inference.durbin_watson
    skpanel.inference.heteroskedasticity_test

    References
    ----------
    Wooldridge (2002). Econometric analysis of cross section and panel data.

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import wooldridge_test
    >>> data = load_gapminder()
    >>> wooldridge_test(FixedEffects(time_effects=True), data.X, data.y).df
    (1, 141)
    """
    check_parameters(
        {"form": form}, {"form": one_of("drukker", "plm-fd", "plm-within")}
    )
    study = linear_study(estimator, X, y, sample_weight, "entity", "time")
    model = study.model
    panel = model_rows(study)
    by_row = form != "drukker"  # plm lags by row, across gaps
    panel.check_order()
    factors = other_effects(model, panel)
    previous = _before(panel, by_row)
    clusters, notes = _serial_clusters(model, panel, factors, previous)
    by_input_row = np.zeros(panel.n_input, dtype=int)
    by_input_row[panel.rows] = clusters
    panel.y[:] = without_other_effects(model, panel, factors)
    small = _small_cells(factors, panel.entity, previous)
    if small:
        panel = _evened(panel, small[0])
    if form == "plm-within":
        data = Demeaned(panel, [ENTITY], drop_singletons=False)
        null = -1 / max(np.bincount(panel.entity.codes).max() - 1, 1)
    else:
        data = Demeaned(differenced(panel, _before(panel, by_row)), intercept=by_row)
        null = -0.5
    slope, variance, df = _lag_regression(data, by_input_row, by_row)
    return HypothesisTest.of(
        "Wooldridge",
        "the errors in levels have no serial correlation",
        (slope - null) ** 2 / variance,
        (1, df),
        f"The residuals' slope on their lag is {slope:.3f}, against {null:.3f}.",
        *notes,
    )


def _lag_regression(
    data: Demeaned, clusters: Ints, by_row: bool
) -> tuple[float, float, int]:
    """Return the residuals' slope on their lag, its clustered variance, and the df.

    ``clusters`` are by row of the caller's table. plm's forms have an intercept.
    """
    residuals = data.least_squares().residuals
    before = _before(data.panel, by_row)
    pairs = np.array([residuals[before], residuals])[:, before >= 0]
    codes = clusters[data.panel.rows[before >= 0]]
    count = len(np.unique(codes))
    if count < 2:
        raise ValueError("This needs entities that are seen in three periods in a row.")
    if by_row:
        pairs -= pairs.mean(axis=1, keepdims=True)
    lagged, current = pairs
    slope = lagged @ current / (lagged @ lagged)
    sums = np.bincount(codes, lagged * (current - slope * lagged))
    variance = sums @ sums / (lagged @ lagged) ** 2
    # plm's lack of a factor, and its degrees of freedom, suit many clusters only.
    if by_row and count == len(np.unique(data.panel.entity.codes[before >= 0])):
        return slope, variance, len(codes) - 2
    return slope, variance * (count / (count - 1)), count - 1


def _small_cells(factors: list[Factor], cluster: Factor, before: Ints) -> list[Factor]:
    """Return the effects with so few entities a level that they correlate clusters."""
    return [f for f in factors if variance_ratio(f, cluster.codes, before) > HARMLESS]


def _serial_clusters(
    model: Any, panel: Panel, factors: list[Factor], before: Ints
) -> tuple[Ints, list[str]]:
    """Return each row's cluster, made of whole entities, and the notes on them."""
    entity = panel.entity
    notes = []
    terms = model.cov.by if isinstance(model.cov, Clustered) else ()
    whole = [
        factor
        for factor in map(panel.factor, terms)
        if 1 < factor.n_levels < entity.n_levels
        and parent_levels(entity.codes, entity.n_levels, factor.codes) is not None
    ]
    cluster = min(whole, key=lambda factor: factor.n_levels, default=entity)
    if whole:
        notes.append(f"Clustered by {term_label(cluster.name)} ({cluster.n_levels}).")
    small = _small_cells(factors, cluster, before)
    if not small:
        return cluster.codes, notes
    names = effect_names(small)
    cause = f"The effects of {names} have few entities each, which correlates them"
    merged = linked(cluster.codes, small)
    count = len(np.unique(merged))
    if count >= _FEW_CLUSTERS:
        return merged, [f"{cause}, so those that share one form a cluster ({count})."]
    notes.append(
        f"{cause}, so the test rejects too often. Use effects with more entities "
        "each, or give the estimator cov=Clustered(...) with clusters that hold both "
        "them and whole entities."
    )
    warn(notes[-1], InferenceWarning)
    return cluster.codes, notes


def _evened(panel: Panel, cells: Factor) -> Panel:
    """Divide the residuals in y by root(1 - leverage), and drop exact fits.

    Cells that shrink or grow over time would otherwise give the residuals a trend
    in variance, which moves their autocorrelation away from -0.5.
    """
    left = 1 - leverage(cells, panel.weights)
    data = Demeaned(panel.copy(), [ENTITY], drop_singletons=False)
    gains = ratio(np.full(1, left.max()), left * (left > 1e-9), 1.0) ** 0.5
    panel.y[:] += data.least_squares().residuals * (gains - 1)
    return panel.keep(left > 1e-9, "singleton")


def _before(panel: Panel, by_row: bool) -> Ints:
    """Return the position of each row's lag, or -1: by row, or by the calendar."""
    if by_row:
        return np.append(-1, np.where(panel.follows(), np.arange(panel.n_rows - 1), -1))
    return next(panel.lag_rows([1]))
