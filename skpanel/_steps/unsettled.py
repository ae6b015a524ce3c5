"""Say so if the starts of a search end at slopes that differ by more than noise."""

from dataclasses import replace

import numpy as np

from .._numerics.arrays import ratio
from .._panel.messages import show
from .._results.summary import row_label
from .fit import Fit, standard_errors

_FAR = 1.0  # standard errors


def with_unsettled_slopes(fit: Fit) -> Fit:
    """Warn if another seed would probably give another published number."""
    if fit.unsettled is None or fit.covariance is None:
        return fit
    if fit.unsettled.size != fit.coef.size or not fit.coef.size:
        return fit
    gaps = ratio(fit.unsettled.ravel(), standard_errors(fit.slope_cov))
    worst = int(np.argmax(gaps))
    if not gaps[worst] > _FAR:
        return fit
    warning = (
        "The best starts of the search end in different groups, whose slopes of "
        f"{show(row_label(fit.names[worst]))} differ by {gaps[worst]:.1f} standard "
        "errors. So the result depends on random_state, and the standard errors leave "
        "that out. Raise n_init, use fewer groups, or use entity_bootstrap."
    )
    return replace(fit, warnings=[*fit.warnings, warning])
