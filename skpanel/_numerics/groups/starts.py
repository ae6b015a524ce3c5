"""Where a descent begins."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Ints
from .problem import PathTable, Problem, Solution
from .workspace import UNPLACED

Init = str | Ints | Callable[..., Any]


def make_start(problem: Problem, init: Init, share: float, seed: int) -> Solution:
    """Return starting labels, of which some may be unplaced, and parameters."""
    random = np.random.RandomState(np.random.PCG64(seed))
    parameters, paths = problem.first_guess(share)
    n_entities, n_groups = problem.n_entities, problem.n_groups
    if callable(init):
        labels = call_init(init, paths, n_groups, random)
    elif not isinstance(init, str):
        labels = init
    elif init == "random":
        labels = random.permutation(n_entities) % n_groups
    else:
        centres = spread_centres(paths, n_groups, random)
        labels = np.full(n_entities, UNPLACED)
        labels[centres] = np.arange(n_groups)
    return Solution(labels.astype(np.int32), parameters)


def spread_centres(
    paths: PathTable, n_groups: int, random: np.random.RandomState
) -> Ints:
    """Pick entities by greedy k-means++ (Arthur and Vassilvitskii, 2007).

    Candidates are drawn in proportion to their squared distance from the nearest
    centre, and the one that lowers the sum of those most is kept. scikit-learn's
    function picks the same ones, but its checks cost a quarter of a small fit.
    """
    table: Any = paths
    n_entities = table.shape[0]
    dense = not sparse.issparse(table)
    norms = (
        np.einsum("it,it->i", table, table) if dense else (table * table).sum(axis=1)
    )
    candidates = np.array([int(random.uniform() * n_entities)])
    centres: list[int] = []
    nearest = np.full(n_entities, np.inf)
    for _ in range(n_groups):
        if centres:
            draws = random.uniform(size=2 + int(np.log(n_groups))) * nearest.sum()
            candidates = np.searchsorted(nearest.cumsum()[:-1], draws)
        rows = table[candidates] if dense else table[candidates].toarray()
        squares = (-2 * rows) @ table.T
        squares += norms
        squares += norms[candidates, None]
        np.minimum(np.maximum(squares, 0, out=squares), nearest, out=squares)
        best = squares.sum(axis=1).argmin()
        centres.append(candidates[best])
        nearest = squares[best]
    return np.array(centres)


def call_init(
    init: Callable[..., Any], paths: Any, n_groups: int, random: np.random.RandomState
) -> Ints:
    """Return the labels that a user's function gives, or that its centres imply."""
    paths = paths.toarray() if sparse.issparse(paths) else paths
    result = np.asarray(init(paths, n_groups, random))
    if result.shape == (n_groups, paths.shape[1]):
        from sklearn.metrics import pairwise_distances_argmin

        return pairwise_distances_argmin(paths, result)
    if result.shape != (len(paths),) or not np.isin(result, range(-1, n_groups)).all():
        raise ValueError(
            f"init must return {len(paths)} labels from 0 to {n_groups - 1}, or "
            f"centres of shape {(n_groups, paths.shape[1])}; it returned shape "
            f"{result.shape}."
        )
    return result
