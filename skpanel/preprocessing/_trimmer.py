"""Blank the tails."""

import numpy as np

from .._numerics.arrays import Floats
from .._panel import Panel
from ._winsorizer import Winsorizer


class Trimmer(Winsorizer):
    """Replace by NaN the values beyond quantiles learnt in ``fit``.

    An estimator then leaves those rows out, and counts them. Trimming the outcome
    selects on the error and biases the slopes (Verbeek, 2022, 4.1.1), so trim only
    regressors.

    Parameters
    ----------
    lower, upper, by_period, entity, time, freq
        As in `Winsorizer`.

    See Also
    --------
    skpanel.preprocessing.Winsorizer

    References
    ----------
    Verbeek (2022). Panel methods for finance.

    Examples
    --------
    >>> from skpanel import Trimmer
    >>> Trimmer(0.25, 0.75).fit_transform([[-90], [1], [2], [3], [90]]).ravel()
    array([nan,  1.,  2.,  3., nan])
    """

    def _apply(self, panel: Panel) -> Floats:
        given = panel.values.copy()
        return np.where(super()._apply(panel) == given, given, np.nan)
