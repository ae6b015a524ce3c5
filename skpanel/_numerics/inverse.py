"""A generalised inverse whose rank does not depend on the variables' units."""

import numpy as np

from .arrays import Floats, ratio

CUT_OFF = 1e-11  # an eigenvalue under this share of the largest counts as zero


def scaled_pinv(matrix: Floats, scale: Floats | None = None) -> Floats:
    """Return S (S A S)^+ S for a symmetric A, where S has ``scale`` on its diagonal.

    By default S gives A a diagonal of ones. A scale of zero leaves a variable out.
    """
    if scale is None:
        scale = ratio(np.ones(1), np.sqrt(np.abs(np.diag(matrix))))
    outer = np.outer(scale, scale)
    return np.linalg.pinv(matrix * outer, CUT_OFF, hermitian=True) * outer
