"""The effect at a cutoff."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._base import PanelEstimator, PanelRegressorMixin, PanelTags, store_parameters
from .._base.parameters import COLUMN, NONE, Rule, one_of, real
from .._numerics.arrays import Floats
from .._panel import ENTITY, Panel, Roles, as_terms, term_label
from .._panel.messages import show
from .._panel.values import snapped
from .._steps import Fit
from .._steps.fit import Report
from ..covariance import Clustered
from ..covariance._choose import choose_covariance
from ..covariance._contract import Covariance
from ._common import NAME, both_arms, covariates, effect_fit, unit_weights
from ._local import Side, adjusted, best_bandwidths, linearised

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
        The conventional estimate and its error.
    robust_effect_, robust_std_error_ : float
        The estimate corrected for its bias, and its error.
    bandwidth_, bias_bandwidth_ : float
        The bandwidths used.
    n_left_, n_right_ : int
        The rows within the bandwidth on each side.
    first_stage_ : Series
        In a fuzzy design, the jump in the treatment and its error.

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
        outcomes = [panel.y] + (
            [] if self.treatment is None else [both_arms(panel, self.treatment)]
        )
        sides, name = self._sides(panel, outcomes)
        h, b = self._bandwidths(sides, len(outcomes))
        # The jumps by lines, and the bias of each by parabolas, as weights on the rows.
        sides = [side.within(max(h, b)) for side in sides]
        lines, curves = ([side.fit(*how) for side in sides] for how in ((1, h), (2, b)))
        plain = [sign * line.maps[0] for sign, line in zip((-1, 1), lines, strict=True)]
        robust = [
            w - (w @ s.x**2) * c.maps[2]
            for w, s, c in zip(plain, sides, curves, strict=True)
        ]
        jumps, corrected = (
            sum(s.values @ w for s, w in zip(sides, ws, strict=True))
            for ws in (plain, robust)
        )
        combinations = adjusted(lines, len(outcomes))
        top, bottom = [*combinations @ jumps, 1.0][:2]
        if abs(bottom) < 1e-10:
            raise ValueError(
                f"{show(self.treatment)} does not jump at the cutoff. Check cutoff=."
            )

        def terms(combination: Floats, weights: Any, fits: Any, size: int) -> Floats:
            parts = zip(sides, weights, fits, strict=True)
            return np.concatenate(
                [s.sums(w * s.errors(f, combination), size) for s, w, f in parts]
            )

        gradient = linearised(combinations, jumps)
        both = np.array(
            [terms(gradient, plain, lines, 2), terms(gradient, robust, curves, 3)]
        )
        rows = {"robust": float(top / bottom + gradient @ (corrected - jumps))}
        label = "discontinuity" if self.treatment is None else self.treatment
        fit = effect_fit(
            panel, label, top / bottom, rows, Covariance(both @ both.T, np.inf, name)
        )

        counts, warnings = [len(side.within(h).x) for side in sides], []
        slopes = np.array(
            [
                line.maps @ (combinations[0] @ s.values)
                for line, s in zip(lines, sides, strict=True)
            ]
        )
        attributes = {
            "_title": f"{'Sharp' if self.treatment is None else 'Fuzzy'} discontinuity",
            "_lines": (slopes, -combinations[0, len(outcomes) :]),
            "robust_effect_": rows["robust"],
            "robust_std_error_": float(np.linalg.norm(both[1])),
            **{
                "bandwidth_": h,
                "bias_bandwidth_": b,
                "n_left_": counts[0],
                "n_right_": counts[1],
            },
        }
        if self.treatment is not None:
            error = np.linalg.norm(terms(combinations[1], plain, lines, 2))
            attributes["first_stage_"] = pd.Series({"coef": bottom, "std_error": error})
            if bottom**2 < 10 * error**2:
                warnings.append(
                    f"The jump in {show(self.treatment)} is weak: {bottom:.3g}, with "
                    f"an error of {error:.2g}. The estimate is biased, and its "
                    "interval unreliable."
                )
        if (fewest := min(len(np.unique(side.within(h).x)) for side in sides)) < 5:
            warnings.append(
                f"On one side only {fewest} distinct values of {show(self.running)} "
                "lie within the bandwidth, so the estimate extrapolates to the cutoff."
            )
        facts = {
            "Cutoff": self.cutoff,
            "Bandwidths": f"{h:.4g}, and {b:.4g} for the bias",
            "Rows within": f"{counts[0]} below, {counts[1]} above",
        }
        note = (
            'Take tests and intervals from the row "robust", which allows for the bias.'
        )
        return replace(fit, warnings=warnings).reporting(
            Report(attributes, facts, [note])
        )

    def _sides(self, panel: Panel, outcomes: list[Floats]) -> tuple[list[Side], str]:
        x, values, sides = (
            snapped(panel.column(self.running), self.cutoff) - self.cutoff,
            np.vstack([*outcomes, panel.x]),
            [],
        )
        codes, name = (
            None,
            {"nn": "nearest neighbours", "robust": "robust (HC0)"}.get(
                str(self.cov), ""
            ),
        )
        if not name:
            factor = panel.factor([*choose_covariance(self.cov)._terms(), ENTITY][0])
            codes, name = (
                factor.codes,
                f"clustered by {term_label(factor.name)} ({factor.n_levels})",
            )
        for word, rows in (
            ("below", np.flatnonzero(x < 0)),
            ("at or above", np.flatnonzero(x >= 0)),
        ):
            if not len(rows):
                raise ValueError(
                    f"No value of {show(self.running)} lies {word} "
                    f"cutoff={self.cutoff}; they run from {x.min() + self.cutoff:g} to "
                    f"{x.max() + self.cutoff:g}. Check the cutoff."
                )
            rows = rows[np.argsort(np.abs(x[rows]))]
            clusters = None if codes is None else codes[rows]
            sides.append(
                Side(
                    x[rows],
                    values[:, rows],
                    unit_weights(panel)[rows],
                    clusters,
                    self.cov == "nn",
                )
            )
        return sides, name

    def _bandwidths(self, sides: list[Side], n_outcomes: int) -> tuple[float, float]:
        if self.bandwidth != "mse":
            return float(self.bandwidth), float(self.bias_bandwidth or self.bandwidth)
        if n_outcomes > 1 and any(np.ptp(side.values[1]) == 0 for side in sides):
            # With full compliance on a side, the ratio there has no derivative.
            sides = [
                replace(side, values=np.delete(side.values, 1, axis=0))
                for side in sides
            ]
            n_outcomes = 1
        h, b = best_bandwidths(sides, n_outcomes)
        return h, float(self.bias_bandwidth or b)

    def _expected(self, panel: Panel) -> Floats:
        panel, (lines, slopes) = (
            covariates(panel, self.running, self.treatment),
            self._lines,
        )
        x = snapped(panel.column(self.running), self.cutoff) - self.cutoff
        level, slope = lines[(x >= 0).astype(int)].T
        return level + slope * x + slopes @ panel.x

    _cross_fitted = _expected
