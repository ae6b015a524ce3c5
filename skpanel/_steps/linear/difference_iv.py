"""Two-stage least squares on first differences."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.arrays import Bools, Floats
from ..._panel import ENTITY, TIME, Panel
from ..fit import Fit
from .demeaned import Demeaned, with_effects_in_levels
from .differences import differenced
from .two_stage import two_stage_fit


def difference_iv(
    panel: Panel,
    endog: Bools,
    in_levels: Floats | None,
    names: Sequence[Hashable],
    time_effects: bool,
    cov: Any,
) -> Fit:
    """Fit to the differences, with the panel's instruments or some in levels."""
    if not panel.schema.has_ids:
        rows = panel.complete("missing (NaN)")
        rows.require_rows()
        return two_stage_fit(Demeaned(rows), endog, names, cov)
    terms = [TIME] if time_effects else []
    x_and_y = [*range(len(endog)), -1]
    levels = panel.with_values(panel.values[x_and_y], panel.schema.names)
    levels = replace(levels, extras=()).complete("missing (NaN)")
    levels.require_rows()
    if in_levels is None:
        rows = differenced(panel.complete("missing (NaN)"))
    else:
        rows = differenced(levels)
        rows.values = np.vstack(
            [rows.x, panel.restore(in_levels)[:, rows.rows], rows.y]
        )
        rows = rows.complete("without the instruments")
        rows.require_rows()
        # The equation has no constant, so an instrument's level would act as one more.
        z = rows.values[len(rows.x) : -1]
        if len(z):
            z -= np.average(z, axis=1, weights=rows.weights)[:, None]
    fit = two_stage_fit(Demeaned(rows, terms, intercept=False), endog, names, cov)
    return with_effects_in_levels(fit, levels, [ENTITY, *terms])
