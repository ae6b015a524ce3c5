"""The effect at a cutoff."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import COLUMN, NONE, Rule, one_of, real
from .._numerics.arrays import Floats, Ints
from .._panel import Panel, Roles, as_terms, term_label
from .._panel.messages import show
from .._panel.values import snapped
from .._steps import Fit
from .._steps.fit import Report
from ..covariance import Clustered
from ..covariance._contract import Covariance
from ..covariance._independent import Robust
from ..covariance._reliance import Reliance
from ._bandwidths import best_bandwidths
from ._common import (
    NAME,
    SUBSAMPLES,
    both_arms,
    cluster_term,
    covariates,
    effect_fit,
    on_arms,
    refuse_terms_of,
    unit_weights,
)
from ._jumps import Jumps
from ._local import Side, effect_gradient, net_of_covariates

_UNCLUSTERED = {"nn": "nearest neighbours", "robust": "robust (HC0)"}
_WEAK = 10  # the first stage's F statistic
_FEW_VALUES = 5  # of the running variable, within the bandwidth on one side
_ALIGNED = 1.6  # the most that correlation within entities may multiply the variance
_WIDER = "Give a wider bandwidth=, or use more data near the cutoff."
_USE_ROBUST = (
    'Take tests and intervals from the row "robust", which allows for the bias.'
)
_WIDTH = Rule(lambda v: real(0).accepts(v) and 0 < v < np.inf, "a positive number")
_CLUSTERS = Rule(
    lambda v: isinstance(v, Clustered) and len(v.by) < 2 and v.kind == "CR1",
    "Clustered(name), in one dimension",
)


class RegressionDiscontinuity(PanelRegressorMixin, PanelEstimator):
    """The jump in y where a running variable crosses a cutoff (Verbeek, 2022, 7.3).

    A line is fitted on each side, with triangular weights. At the best bandwidth that
    estimate is biased, so take intervals from the summary's row ``robust``, which
    corrects the bias and counts the error of doing so (Calonico, Cattaneo and Titiunik,
    2014). The other columns are covariates, which must not jump themselves. ``predict``
    gives the two lines, which hold only near the cutoff.

    Parameters
    ----------
    running : str
        The column that decides the treatment. Rows at the cutoff count as above it.
    cutoff : float, default=0
        The threshold.
    treatment : str, default=None
        For a fuzzy design, the column of 0 and 1. The jump in y is divided by that in
        it.
    bandwidth : "mse" or float, default="mse"
        How far the lines reach. ``"mse"`` minimises the mean squared error.
    bias_bandwidth : float, default=None
        That of the parabolas that estimate the bias; by default chosen alike, or equal
        to a ``bandwidth`` that is given.
    cov : {"nn", "robust", "cluster"} or Clustered, default="nn"
        Variances from each row's three nearest neighbours, from the residuals (HC0), or
        clustered. On a panel, cluster.
    formula, entity, time, freq, missing, unseen
        As in `FixedEffects`.

    Attributes
    ----------
    effect_, effect_std_error_ : float
        The conventional estimate and its standard error.
    robust_effect_, robust_std_error_ : float
        The estimate corrected for its bias, and its standard error.
    bandwidth_, bias_bandwidth_ : float
        The bandwidths used.
    n_left_, n_right_ : int
        The rows within the bandwidth on each side.
    first_stage_ : Series
        In a fuzzy design, the jump in the treatment and its standard error.

    See Also
    --------
    skpanel.treatment.density_test
    skpanel.plotting.DiscontinuityDisplay

    References
    ----------
    Calonico, Cattaneo and Titiunik (2014). Robust nonparametric confidence intervals
    for regression-discontinuity designs.

    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> from skpanel import RegressionDiscontinuity
    >>> margin, noise = np.random.default_rng(0).normal(size=(2, 5000))
    >>> y = np.sin(margin) + 2 * (margin >= 0) + noise
    >>> X = pd.DataFrame({"margin": margin})
    >>> model = RegressionDiscontinuity("margin").fit(X, y)
    >>> round(model.robust_effect_)
    2
    """

    _rules = {
        "running": NAME,
        "treatment": COLUMN,
        "cutoff": real(-np.inf),
        "bandwidth": one_of("mse") | _WIDTH,
        "bias_bandwidth": NONE | _WIDTH,
        "cov": one_of("nn", "robust", "cluster") | _CLUSTERS,
    }
    _panel_tags = PanelTags(expects_ids=False, effect_only=True)
    running: Hashable
    cutoff: float
    treatment: Hashable
    bandwidth: Any
    bias_bandwidth: float | None
    cov: Any
    _lines: tuple[Floats, Floats]  # each side's line, and the covariates' slopes

    def __init__(
        self,
        running: Hashable,
        cutoff: float = 0,
        treatment: Hashable = None,
        bandwidth: Any = "mse",
        bias_bandwidth: float | None = None,
        cov: Any = "nn",
        *,
        formula: str | None = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        missing: str = "drop",
        unseen: str = "mean",
    ) -> None:
        store_parameters(self, locals())

    def _roles(self) -> Roles:
        return Roles(needs=[], take_up=as_terms(self.treatment), running=[self.running])

    def _estimate(self, panel: Panel) -> Fit:
        panel = covariates(panel, self.running, self.treatment)
        refuse_terms_of(panel, self.treatment, SUBSAMPLES)
        if np.ptp(panel.y) <= panel.outcome.rounding:
            raise ValueError(
                f"{show(panel.schema.outcome)} is constant (n_samples={panel.n_rows}), "
                "so it has no jump to estimate. Check the outcome."
            )
        outcomes = [panel.y]
        if self.treatment is not None:
            outcomes.append(both_arms(panel, self.treatment))
        clusters, cov_name = self._clusters(panel)
        sides = self._sides(panel, outcomes, clusters)
        width, bias_width = self._bandwidths(sides, len(outcomes))

        sides = [side.within(max(width, bias_width)) for side in sides]
        jumps = Jumps.of_lines(sides, width)
        corrected = jumps.bias_corrected(bias_width)
        combinations = net_of_covariates(jumps.fits, len(outcomes))
        fit = self._effect_fit(panel, jumps, corrected, combinations, cov_name)

        design = "Sharp" if self.treatment is None else "Fuzzy"
        slopes = -combinations[0, len(outcomes) :]
        lines = jumps.polynomials(combinations[0]), slopes
        report = Report({"_title": f"{design} discontinuity", "_lines": lines})
        report |= self._bandwidth_report(sides, width, bias_width)
        warnings = []
        if self.treatment is not None:
            first_stage = _first_stage(jumps, combinations)
            report |= Report({"first_stage_": first_stage})
            warnings += self._weak_jump_warnings(first_stage)
        warnings += self._few_values_warnings(sides, width)
        warnings += self._repeated_entity_warnings(panel, jumps)
        reliances = partial(self._reliances, panel, jumps, corrected)
        return replace(
            fit, warnings=warnings, reliances=reliances, remedy=_WIDER
        ).reporting(report)

    def _reliances(self, panel: Panel, *estimates: Jumps) -> list[Reliance]:
        """Describe the conventional and the robust jump by the weight of each row."""
        near = panel.take(np.concatenate([side.rows for side in estimates[0].sides]))
        above = 1.0 * (self._from_cutoff(near) >= 0)
        unclustered = str(self.cov) in _UNCLUSTERED
        found = []
        for k, jumps in enumerate(estimates):
            loadings = np.outer(np.arange(2) == k, [1, 1])
            one = on_arms(near, above, np.concatenate(jumps.weights), loadings)
            # Differences from neighbours lose no noise, as CR2 does not.
            power = 0.5 if self.cov == "nn" else None
            found.append(
                one._replace(cov=Robust() if unclustered else None, power=power)
            )
        return found

    def _repeated_entity_warnings(self, panel: Panel, jumps: Jumps) -> list[str]:
        """Warn if an entity's rows pull one way, so that their correlation counts."""
        rows = np.concatenate([side.rows for side in jumps.sides])
        weights = np.concatenate(jumps.weights)
        by_entity = np.bincount(panel.entity.codes[rows], weights)
        if self.cov != "nn" or by_entity @ by_entity < _ALIGNED * weights @ weights:
            return []
        return [
            f"Each {show(panel.entity.name)} has several rows on one side of the "
            'cutoff, but cov="nn" takes them as independent, so the standard errors '
            'may be far too small. Set cov="cluster".'
        ]

    def _clusters(self, panel: Panel) -> tuple[Ints | None, str]:
        """Return each row's cluster, if there are any, and the covariance's name."""
        if str(self.cov) in _UNCLUSTERED:
            return None, _UNCLUSTERED[str(self.cov)]
        factor = panel.factor(cluster_term(self.cov))
        name = f"clustered by {term_label(factor.name)} ({factor.n_levels})"
        return factor.codes, name

    def _from_cutoff(self, panel: Panel) -> Floats:
        return snapped(panel.column(self.running), self.cutoff) - self.cutoff

    def _sides(
        self, panel: Panel, outcomes: list[Floats], clusters: Ints | None
    ) -> list[Side]:
        """Split the rows into those below the cutoff and the others."""
        x = self._from_cutoff(panel)
        values = np.vstack([*outcomes, panel.x])
        sides = []
        for where, on_side in (("below", x < 0), ("at or above", x >= 0)):
            rows = np.flatnonzero(on_side)
            if not len(rows):
                raise ValueError(
                    f"No value of {show(self.running)} lies {where} "
                    f"cutoff={self.cutoff}; they run from {x.min() + self.cutoff:g} to "
                    f"{x.max() + self.cutoff:g}. Check the cutoff."
                )
            rows = rows[np.argsort(np.abs(x[rows]))]
            weights = unit_weights(panel)[rows]
            codes = None if clusters is None else clusters[rows]
            sides.append(
                Side(x[rows], values[:, rows], weights, codes, self.cov == "nn", rows)
            )
        return sides

    def _bandwidths(self, sides: list[Side], n_outcomes: int) -> tuple[float, float]:
        """Return the bandwidth for the jump, and that for its bias."""
        if self.bandwidth != "mse":
            return float(self.bandwidth), float(self.bias_bandwidth or self.bandwidth)
        width, bias_width = best_bandwidths(sides, n_outcomes)
        return width, float(self.bias_bandwidth or bias_width)

    def _effect_fit(
        self,
        panel: Panel,
        jumps: Jumps,
        corrected: Jumps,
        combinations: Floats,
        cov_name: str,
    ) -> Fit:
        """Return the fit whose rows are the conventional effect and the robust one."""
        sizes = jumps.sizes()
        net_sizes = combinations @ sizes
        in_treatment = 1.0 if self.treatment is None else net_sizes[1]
        if abs(in_treatment) < 1e-10:
            raise ValueError(
                f"{show(self.treatment)} does not jump at the cutoff. Check cutoff=."
            )
        effect = net_sizes[0] / in_treatment
        # The correction and the covariance take the ratio to first order.
        gradient = effect_gradient(combinations, sizes)
        robust = float(effect + gradient @ (corrected.sizes() - sizes))
        terms = np.array([one.variance_terms(gradient) for one in (jumps, corrected)])
        covariance = Covariance(terms @ terms.T, np.inf, cov_name)
        name = "discontinuity" if self.treatment is None else self.treatment
        fit = effect_fit(panel, name, effect, {"robust": robust}, covariance)
        attributes = {
            "robust_effect_": robust,
            "robust_std_error_": float(np.linalg.norm(terms[1])),
        }
        return fit.reporting(Report(attributes, notes=[_USE_ROBUST]))

    def _bandwidth_report(
        self, sides: list[Side], width: float, bias_width: float
    ) -> Report:
        n_left, n_right = (len(side.within(width).x) for side in sides)
        attributes = {
            "bandwidth_": width,
            "bias_bandwidth_": bias_width,
            "n_left_": n_left,
            "n_right_": n_right,
        }
        facts = {
            "Cutoff": self.cutoff,
            "Bandwidths": f"{width:.4g}, and {bias_width:.4g} for the bias",
            "Rows within": f"{n_left} below, {n_right} above",
        }
        return Report(attributes, facts)

    def _weak_jump_warnings(self, first_stage: pd.Series) -> list[str]:
        jump, std_error = first_stage
        if jump**2 < _WEAK * std_error**2:
            return [
                f"The jump in {show(self.treatment)} is weak: {jump:.3g}, with an "
                f"error of {std_error:.2g}. The estimate is biased, and its interval "
                "unreliable."
            ]
        return []

    def _few_values_warnings(self, sides: list[Side], width: float) -> list[str]:
        fewest = min(len(np.unique(side.within(width).x)) for side in sides)
        if fewest >= _FEW_VALUES:
            return []
        return [
            f"On one side only {fewest} distinct values of {show(self.running)} lie "
            "within the bandwidth, so the estimate extrapolates to the cutoff."
        ]

    def _expected(self, panel: Panel) -> Floats:
        panel = covariates(panel, self.running, self.treatment)
        lines, slopes = self._lines
        x = self._from_cutoff(panel)
        level, slope = lines[(x >= 0).astype(int)].T
        return level + slope * x + slopes @ panel.x

    _cross_fitted = _expected


def _first_stage(jumps: Jumps, combinations: Floats) -> pd.Series:
    """Return the jump in the treatment, and its standard error."""
    _, jump = combinations @ jumps.sizes()
    std_error = np.linalg.norm(jumps.variance_terms(combinations[1]))
    return pd.Series({"coef": jump, "std_error": std_error})
