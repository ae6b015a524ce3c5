"""Deal rows into folds."""

from collections.abc import Iterator

import numpy as np

from .arrays import Bools, Floats, Ints, run_bounds

NEVER = -1  # the fold of a row that is never held out
_REPAIRS = 20


def splits_of(folds: Ints, n_splits: int) -> Iterator[tuple[Ints, Ints]]:
    """Yield the training and test rows of each fold."""
    for k in range(n_splits):
        yield np.flatnonzero(folds != k), np.flatnonzero(folds == k)


def entity_folds(entity: Ints, n_splits: int, random: np.random.RandomState) -> Ints:
    """Deal whole entities at random."""
    n_entities = int(entity.max()) + 1
    if n_splits > n_entities:
        raise ValueError(
            f"Cannot make {n_splits} folds of n_samples={n_entities} entities. Ask "
            "for fewer."
        )
    return (random.permutation(n_entities) % n_splits)[entity]


def cell_folds(
    entity: Ints, period: Ints, n_splits: int, random: np.random.RandomState
) -> Ints:
    """Deal sorted rows so that no entity and no period lies within one fold."""
    bounds = run_bounds(entity, int(entity.max()) + 1)
    shuffled = np.lexsort((random.random_sample(len(entity)), entity))
    offsets = random.randint(n_splits, size=len(bounds) - 1)
    folds = np.empty(len(entity), dtype=np.intp)
    folds[shuffled] = (np.arange(len(entity)) + offsets[entity]) % n_splits
    for codes in (entity, period):
        folds[np.bincount(codes)[codes] == 1] = NEVER
    for attempt in range(_REPAIRS + 1):
        moved = 0
        for codes in (entity, period):
            rows = _stranded(codes, folds, random)
            shift = random.randint(1, n_splits, size=len(rows))
            if attempt < _REPAIRS:
                folds[rows] = (folds[rows] + shift) % n_splits
            else:
                folds[rows] = NEVER
            moved += len(rows)
        if not moved:
            break
    return folds


def _stranded(codes: Ints, folds: Ints, random: np.random.RandomState) -> Ints:
    """Return one row, at random, of each level whose rows all share a fold."""
    order = random.permutation(len(codes))
    chosen = np.zeros(codes.max() + 1, dtype=np.intp)
    chosen[codes[order]] = order
    spread = np.bincount(codes, folds != folds[chosen][codes]) > 0
    return chosen[~spread & (folds[chosen] != NEVER)]


def near_the_best(scores: Floats) -> Bools:
    """Mark the candidates within two standard errors of the best, fold by fold.

    ``scores`` are folds by candidates. Pairing takes out what makes a fold hard for
    all of them. The standard error is sd(best - candidate) / root(folds).
    """
    gaps = scores[:, [scores.mean(axis=0).argmax()]] - scores
    std_errors = gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps)) if len(gaps) > 1 else 0.0
    return gaps.mean(axis=0) <= 2 * std_errors
