"""Which model of the memberships predicts y from x: the joint one, or the gated."""

from typing import NamedTuple

import numpy as np

from ...._numerics.arrays import Floats
from ...._numerics.mixture.em import Mixture, Paths
from ...._numerics.mixture.gate import Gate, gate_logs

_FOLDS, _ROUGH_STEPS, _ROUGH_TOL = 3, 100, 1e-4
_BENCHMARK_STEPS = 10


class MixtureFit(NamedTuple):
    """What EM found."""

    mixture: Mixture
    posterior: Floats
    likelihood: float
    n_iter: int
    converged: bool
    gate: Gate | None
    scales: Floats  # of the informative regressors, in the gate's features

    def outcome_likelihoods(self, paths: Paths) -> Floats:
        """Return the log density of y given x, for any entities."""
        if self.gate is None:
            return paths.outcome_likelihoods(self.mixture, None)
        priors = gate_logs(paths.features(self.scales), self.gate.coef)
        return paths.outcome_likelihoods(self.mixture, priors)


def run_em(
    paths: Paths,
    start: Floats,
    n_informative: int,
    kind: str,
    max_iter: int,
    tol: float,
) -> MixtureFit:
    """Fit the mixture of one kind, from some memberships."""
    scales = paths.scales(n_informative)
    if kind == "joint":
        return MixtureFit(
            *paths.fit(start, n_informative + 1, max_iter, tol), None, scales
        )
    gate = Gate(paths.features(scales), start.mean(axis=0))
    return MixtureFit(*paths.fit(start, 1, max_iter, tol, gate), gate, scales)


def choose_membership(paths: Paths, start: Floats, n_informative: int) -> str:
    """Return the kind under which y is likelier, given x, in held-out entities."""
    if len(start) < 2 * _FOLDS or not n_informative:
        return "joint"
    folds = np.empty(len(start), dtype=int)  # each group is dealt into all of them
    folds[np.argsort(start.argmax(axis=1), kind="stable")] = (
        np.arange(len(start)) % _FOLDS
    )
    totals = {"joint": 0.0, "gated": 0.0}
    for fold in range(_FOLDS):
        train, test = paths.take(folds != fold), paths.take(folds == fold)
        if not train.free.any():
            continue
        for kind in totals:
            given = start[folds != fold], n_informative
            estimate = run_em(train, *given, kind, _ROUGH_STEPS, _ROUGH_TOL)
            totals[kind] += estimate.outcome_likelihoods(test).sum()
    return "gated" if totals["gated"] > totals["joint"] else "joint"


def misfit_warnings(paths: Paths, start: Floats, estimate: MixtureFit) -> list[str]:
    """Say so if the joint model predicts y worse than groups that ignore x.

    If x has the groups of y, knowing x can only help. The benchmark is the mixture of
    y alone, from the least-squares groups; the margin is two standard errors.
    """
    if len(estimate.mixture.whitening) == 1 or start.shape[1] == 1:
        return []
    plain = run_em(paths, start, 0, "joint", _BENCHMARK_STEPS, _ROUGH_TOL)
    gains = estimate.outcome_likelihoods(paths) - plain.outcome_likelihoods(paths)
    if not gains.mean() + 2 * gains.std() / np.sqrt(len(gains)) < -1e-3:
        return []
    return [
        "The mixture predicts y clearly worse than the least-squares groups do. It has "
        "probably found clusters of X, such as industries, and then its slopes are "
        'biased and its intervals too short. Set membership="auto".'
    ]
