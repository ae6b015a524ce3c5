"""Weights from cross-products, with a rank that squaring does not blur."""

from collections.abc import Callable

import numpy as np
from scipy.linalg.lapack import dpstrf, dtrtri

from ..arrays import Floats, ratio

# Cross-products resolve a pivot down to this share of the largest.
_RESOLVED = 1e-7
# A float carries no variation this small beside the values themselves.
_ROUNDING = 1e-13


def inverse_root(
    gram: Floats,
    gram_times: Callable[[Floats], Floats],
    floor: float = _ROUNDING,
    same_unit: bool = False,
) -> Floats:
    """Return R such that ZR' is an orthonormal basis of Z. Its rows count the rank.

    ``gram`` is Z'Z, and ``gram_times(V)`` is Z'(ZV). A pivoted Cholesky factor
    takes the columns that Z'Z resolves. What they leave of the others is measured
    on Z again, until it is under ``floor`` times the column's norm; or, if all
    have the ``same_unit``, times the largest norm.
    """
    squares = np.diag(gram)
    if same_unit:
        squares = np.full(len(gram), squares.max(initial=0.0))
    scale = np.sqrt(ratio(np.ones(1), squares))
    root, rest = _resolve(gram * scale * scale[:, None], floor)
    root *= scale
    rest = rest[:, scale @ np.abs(rest) > 0] * scale[:, None]
    while rest.size and len(root):
        rest -= root.T @ (root @ gram_times(rest))
        rest /= np.linalg.norm(rest * np.sqrt(squares)[:, None], axis=0)
        found, left = _resolve(rest.T @ gram_times(rest), floor)
        if not len(found):
            break
        root = np.vstack([root, found @ rest.T])
        rest = rest @ left
    return root


def _resolve(gram: Floats, floor: float) -> tuple[Floats, Floats]:
    """Return the root of the columns that are resolved, and the others' residuals."""
    size = len(gram)
    top = np.diag(gram).max(initial=0.0)
    if top <= floor**2:
        return np.zeros((0, size)), np.eye(size)
    least = max(_RESOLVED * top, floor**2)
    factor, order, rank, _ = dpstrf(gram.T, least, overwrite_a=True)
    taken, others = np.split(order - 1, [rank])
    inverse = dtrtri(np.triu(factor[:rank, :rank]))[0]
    root, rest = np.zeros((rank, size)), np.zeros((size, size - rank))
    root[:, taken] = inverse.T
    rest[taken] = -inverse @ factor[:rank, rank:]
    rest[others, np.arange(len(others))] = 1.0
    return root, rest


def root_of_columns(columns: Floats, floor: float) -> Floats:
    """Return `inverse_root` for dense columns in one unit."""
    return inverse_root(
        columns.T @ columns, lambda v: columns.T @ (columns @ v), floor, same_unit=True
    )
