"""Which differences between two estimators' slopes carry information.

If one estimator is efficient, the differences have the covariance V1 - V2. That
has a lower rank where both use a regressor alike, as within and random effects use
period dummies, or OLS and IV an exogenous regressor (Wooldridge, 2010, 10.7.3).
"""

import numpy as np

from .._numerics.arrays import Bools, Floats, Ints

_TOLERANCE = 1e-7


def informative(first: Floats, second: Floats, wanted: Ints, scaled: bool) -> Bools:
    """Mark those of ``wanted`` whose difference is no linear function of the others'.

    The arguments are the covariances under iid errors. If ``scaled``, each holds
    its own estimate of the errors' variance. Where in doubt, all are marked.
    """
    everything = np.ones(len(wanted), dtype=bool)
    if not (np.isfinite(first + second).all() and (np.diag(first) > 0).all()):
        return everything
    scale = np.sqrt(np.outer(np.diag(first), np.diag(first)))
    first, second = first / scale, second / scale
    try:
        root = np.linalg.cholesky(first)
        precisions = np.linalg.inv(first), np.linalg.inv(second)
    except np.linalg.LinAlgError:
        return everything
    inverse = np.linalg.inv(root)
    ratios, axes = np.linalg.eigh(inverse @ second @ inverse.T)
    # Where both estimators coincide, the ratio is that of the errors' variances.
    factor = ratios[-1] if scaled else 1.0
    gaps = np.abs(1 - ratios / factor)
    real = gaps > _TOLERANCE * gaps.max()
    if gaps.max() < _TOLERANCE or real.all():
        return everything

    # A regressor that both use alike has the same row in both precisions.
    sizes = np.sqrt(np.outer(np.diag(precisions[0]), np.diag(precisions[0])))
    changes = np.abs(precisions[1] * factor - precisions[0]) / sizes
    alike = changes.max(axis=1) < _TOLERANCE * changes.max()
    related = (np.abs(precisions[0]) > 1e3 * _TOLERANCE * sizes).sum(axis=1) > 1
    if scaled and (~real).sum() == 1 and not (alike & related).any():
        return everything  # some ratio is the largest, which proves nothing

    # Gram-Schmidt on the differences, trying last those of regressors used alike.
    loadings = (root @ axes[:, real])[wanted]
    kept = np.zeros(len(wanted), dtype=bool)
    for k in np.argsort(alike[wanted], kind="stable"):
        norm = np.linalg.norm(loadings[k])
        if norm > 1e2 * _TOLERANCE:
            direction = loadings[k] / norm
            kept[k] = True
            loadings -= np.outer(loadings @ direction, direction)
    return kept if kept.any() else everything
