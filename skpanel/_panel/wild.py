"""Name the value that has cost a computation its digits."""

import numpy as np

from .messages import show
from .panel import Panel

_WILD = 1e4  # typical deviations from the median


def breakdown(panel: Panel) -> ValueError:
    """Return the error for a fit whose linear algebra has failed."""
    deviations = np.abs(panel.values - np.nanmedian(panel.values, axis=1)[:, None])
    typical = np.nanmedian(deviations, axis=1)[:, None]
    sizes = np.nan_to_num(deviations / np.where(typical > 0, typical, np.inf))
    variable, row = np.unravel_index(sizes.argmax(), sizes.shape)
    if sizes[variable, row] < _WILD:
        return ValueError(
            "The fit broke down, since some variables are nearly collinear or are "
            "fitted exactly. Use fewer regressors, effects or groups."
        )
    name = [*panel.schema.names, *panel.extras, panel.schema.outcome][variable]
    return ValueError(
        f"The fit broke down, since {show(name)} holds {panel.values[variable, row]:g} "
        f"at position {panel.rows[row]}, far beyond its other values. If that is a "
        "typo or a code for a missing value, replace it with NaN."
    )
