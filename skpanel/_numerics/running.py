"""Forward and backward demeaning."""

import numpy as np

from .arrays import Floats, Ints


def demean_recursively(
    values: Floats,
    entity: Ints,
    weights: Floats | None = None,
    *,
    forward: bool,
    orthogonal: bool = False,
    fill: float = np.nan,
) -> Floats:
    """Overwrite and return ``values``, variables by rows sorted by entity and time.

    NaN is skipped. The last (or first) value of an entity becomes ``fill``.
    With ``orthogonal``, weighted sums of squares equal those within entities.
    """
    from .kernels.running_means import deviate

    entity = np.require(entity, np.int32, ["C", "W"])
    weights = np.empty(0) if weights is None else weights
    for variable in values:
        deviate(variable, entity, weights, bool(forward), bool(orthogonal), float(fill))
    return values
