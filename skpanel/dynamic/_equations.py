"""From a panel and the roles of its regressors to the equations of GMM."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from .._numerics.arrays import Bools, Floats, Ints
from .._numerics.iv.inverse_root import inverse_root
from .._numerics.iv.transformed import Instruments, Transform, indicators, inner
from .._numerics.least_squares import noise_tolerances
from .._panel import Panel
from .._panel.messages import show, warn
from ..exceptions import InferenceWarning
from ._collinear import distinct_columns, rounding_tolerances
from ._limits import Size, require_affordable
from ._moments import (
    Source,
    fewest_columns,
    past_change,
    past_levels,
    reach,
    side_by_side,
)

# In multiples of a variable's changes: what cross-products resolve, and what floats do.
_LARGE_LEVEL, _LARGEST_LEVEL = 3e3, 1e10


class Design(NamedTuple):
    """The complete rows, and the equations that they enter."""

    levels: Panel
    transform: Transform
    system: bool
    dummies: Any  # sparse and weighted: the periods, the constant or nothing
    root: Floats  # of each row's weight


class Regressors(NamedTuple):
    """Weighted rows in levels, less their fit on the dummies."""

    dummies: Any  # those that are not collinear
    x: Floats
    y: Floats
    identified: Bools
    changing: Bools  # whether more than rounding survives the transformation


def make_design(
    levels: Panel, transform: Transform, system: bool, time_effects: bool
) -> Design:
    """Weight the rows, and give them their dummies."""
    weights = levels.entity_weights()
    root = np.sqrt(weights / weights.max())[levels.entity.codes]
    if time_effects:
        dummies = indicators(levels.time.codes, levels.time.n_levels, root)
    else:
        dummies = sparse.csr_array(root[:, None][:, : int(system)])
    return Design(levels, transform, system, dummies, root)


def least_size(design: Design, n_clusters: int) -> Size:
    """Return the size of the fit before it has lags as instruments."""
    rows, count = design.dummies.shape
    slopes, orthogonal = len(design.levels.x), design.transform.orthogonal
    return Size(rows, n_clusters, slopes, count, count, rows, rows, 0, orthogonal)


def regressors(design: Design, roles: Ints, repeated: Bools) -> Regressors:
    """Leave out what the effects absorb, and what is collinear or ``repeated``.

    Taking the dummies out of x and y changes no slope, and saves their digits.
    """
    levels, a, system, dummies, root = design

    def normal(columns: Floats) -> Floats:  # D'(A'A + I) columns, or without the I
        return dummies.T @ (a.back(a.apply(columns)) + system * columns)

    def stacked(columns: Floats) -> Floats:
        return np.vstack([a.apply(columns), *[columns] * system]).T

    values = (levels.values - levels.values.mean(axis=1, keepdims=True)).T
    values = np.ascontiguousarray(values * root[:, None])
    noise = rounding_tolerances(levels.x, float(root @ root))
    noise = np.maximum(noise, 1e-3 * noise_tolerances(levels.x, root**2))
    changing = np.linalg.norm(a.apply(values[:, :-1]), axis=0) > noise
    rank_tolerances = np.maximum(
        noise, 1e-7 * np.linalg.norm(stacked(values[:, :-1]), axis=1)
    )
    if dummies.shape[1]:
        gram = a.within(dummies, dummies) + system * inner(dummies, dummies)
        # A period that only lone rows have leaves rounding on the diagonal.
        alone = np.diag(gram) <= 1e-12 * dummies.power(2).sum(axis=0)
        gram[alone] = gram[:, alone] = 0.0
        basis = inverse_root(gram, lambda coef: normal(dummies @ coef), 1e-9)
        for _ in range(2):  # the second pass removes the rounding of the first
            values -= dummies @ (basis.T @ (basis @ normal(values)))
        dummies = dummies[:, _pivots(basis)]
    x = values[:, :-1] * ~repeated
    identified = distinct_columns(stacked(x), None, rank_tolerances, roles)
    return Regressors(
        dummies, x[:, identified], values[:, -1].copy(), identified, changing
    )


def _pivots(basis: Floats) -> Ints:
    """Return as many independent columns as the basis has rows."""
    used = np.flatnonzero(basis.any(axis=0))
    if len(used) == len(basis):
        return used
    return np.sort(qr(basis, mode="r", pivoting=True)[1][: len(basis)])


def instruments(
    design: Design,
    wide: Panel,
    sources: Sequence[Source],
    exogenous: Bools,
    changing: Bools,
    collapse: bool,
    last_lag: int | None,
    size: Size,
) -> tuple[Instruments, dict[str, Bools]]:
    """Return the instruments, and which of them each named set holds."""
    levels, a, system, dummies, root = design
    places = np.flatnonzero(~np.isnan(wide.values).any(axis=0))
    delay = int(a.orthogonal)  # an orthogonal deviation is dated one period late
    deepest = None if last_lag is None else last_lag - delay
    reaches = {
        lag: reach(wide, places[a.rows], lag - delay, deepest)
        for lag in {source.first_lag for source in sources}
    }
    found = [reaches[source.first_lag] for source in sources]
    by_row = sum((r.length for r in found), np.full(len(a.rows), exogenous.sum() + 1.0))
    level = max((_relative_level(source, wide) for source in sources), default=0.0)
    size = size._replace(
        far_from_zero=level > _LARGE_LEVEL,
        entries=by_row.sum() + system * size.rows * (len(sources) + exogenous.sum()),
        pairs=float(by_row @ by_row),
        sets=len(sources) + system + bool(exogenous.any()),
    )
    fewest = sum(fewest_columns(r, collapse) for r in found) + exogenous.sum()
    require_affordable(size._replace(instruments=size.dummies + fewest))

    first, second, order = [], [], []
    for source, rows in zip(sources, found, strict=True):
        scaled = source._replace(values=_near_one(source.values))
        order += [f"lags of {source.name}", "level equation"]
        first.append((order[-2], past_levels(wide, scaled.values, rows, collapse)))
        if system:
            second.append((order[-1], past_change(wide, scaled, places, collapse)))
    order.append("exogenous regressors")
    own = _near_one(levels.x[exogenous]).T
    first.append((order[-1], sparse.csr_array(a.apply(own)[:, changing[exogenous]])))
    if system:
        second.append((order[-1], sparse.csr_array(own)))
    plain = dummies.sign()
    if system or a.orthogonal:
        second.append(("", plain))
    else:
        first.append(("", a.matrix @ plain))

    parts = [*first, *second]
    labels = np.repeat([name for name, _ in parts], [p.shape[1] for _, p in parts])
    require_affordable(size._replace(instruments=len(labels)))
    z = Instruments(
        a,
        side_by_side([part for _, part in first], root[a.rows]),
        side_by_side([part for _, part in second], root),
        system,
    )
    return z, {name: labels == name for name in order if name in labels}


def _near_one(values: Floats) -> Floats:
    """Scale variables by a power of two, so that no unit overflows their moments."""
    largest = np.fmax.reduce(np.abs(values), axis=-1, keepdims=True)
    return np.ldexp(values, -np.frexp(largest)[1])


def _relative_level(source: Source, panel: Panel) -> float:
    """Return a variable's mean size over that of its changes; warn if it is vast."""
    steps = np.abs(np.diff(source.values)[panel.follows()])
    steps = steps[steps > 0]
    level = np.nanmean(np.abs(source.values)) / steps.mean() if len(steps) else 0.0
    if level > _LARGEST_LEVEL:
        warn(
            f"The level of {show(source.name)} is over {_LARGEST_LEVEL:.0e} times its "
            "changes, so rounding may cost digits and instruments. Subtract a "
            "constant from it.",
            InferenceWarning,
        )
    return float(level)
