"""Where a descent begins."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.cluster import kmeans_plusplus
from sklearn.metrics import pairwise_distances_argmin

from ..arrays import Ints
from .layout import UNPLACED
from .problem import Problem, Solution

Init = str | Ints | Callable[..., Any]


def make_start(problem: Problem, init: Init, share: float, seed: int) -> Solution:
    """Return starting labels, of which some may be unplaced, and parameters."""
    random = np.random.RandomState(np.random.PCG64(seed))
    parameters, paths = problem.first_guess(share)
    n_entities, n_groups = problem.n_entities, problem.n_groups
    if callable(init):
        labels = _call(init, paths, n_groups, random)
    elif not isinstance(init, str):
        labels = init
    elif init == "random":
        labels = random.permutation(n_entities) % n_groups
    else:
        with config_context(assume_finite=True, skip_parameter_validation=True):
            _, centres = kmeans_plusplus(paths, n_groups, random_state=random)
        labels = np.full(n_entities, UNPLACED)
        labels[centres] = np.arange(n_groups)
    return Solution(labels.astype(np.int32), parameters)


def _call(
    init: Callable[..., Any], paths: Any, n_groups: int, random: np.random.RandomState
) -> Ints:
    paths = paths.toarray() if sparse.issparse(paths) else paths
    result = np.asarray(init(paths, n_groups, random))
    if result.shape == (n_groups, paths.shape[1]):
        return pairwise_distances_argmin(paths, result)
    if result.shape != (len(paths),) or not np.isin(result, range(-1, n_groups)).all():
        raise ValueError(
            f"init must return {len(paths)} labels from 0 to {n_groups - 1}, or "
            f"centres of shape {(n_groups, paths.shape[1])}; it returned shape "
            f"{result.shape}."
        )
    return result
