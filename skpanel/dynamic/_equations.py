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
    Reach,
    Source,
    fewest_columns,
    past_change,
    past_levels,
    reach,
    side_by_side,
)

# A variable's level, in multiples of its changes, beyond which they are blurred:
_LARGE_LEVEL = 3e3  # in cross-products
_LARGEST_LEVEL = 1e10  # in the values themselves
# The names of two sets of instruments.
_LEVEL = "level equation"
_EXOGENOUS = "exogenous regressors"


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
    elif system:
        dummies = sparse.csr_array(root[:, None])
    else:
        dummies = sparse.csr_array((len(root), 0))
    return Design(levels, transform, system, dummies, root)


def least_size(design: Design, n_clusters: int) -> Size:
    """Return the size of the fit before it has lags as instruments."""
    rows, count = design.dummies.shape
    slopes = len(design.levels.x)
    orthogonal = design.transform.orthogonal
    return Size(rows, n_clusters, slopes, count, count, rows, rows, 0, orthogonal)


def regressors(design: Design, priority: Ints, repeated: Bools) -> Regressors:
    """Leave out what the effects absorb, and what is collinear or ``repeated``.

    Taking the dummies out of x and y changes no slope, and saves their digits.
    """
    levels, transform, _, dummies, root = design
    values = (levels.values - levels.values.mean(axis=1, keepdims=True)).T
    values = np.ascontiguousarray(values * root[:, None])
    noise = rounding_tolerances(levels.x, float(root @ root))
    noise = np.maximum(noise, 1e-3 * noise_tolerances(levels.x, root**2))
    changing = np.linalg.norm(transform.apply(values[:, :-1]), axis=0) > noise
    norms = np.linalg.norm(_in_equations(design, values[:, :-1]), axis=1)
    rank_tolerances = np.maximum(noise, 1e-7 * norms)
    if dummies.shape[1]:
        dummies = _remove_dummies(design, values)
    x = values[:, :-1] * ~repeated
    identified = distinct_columns(
        _in_equations(design, x), None, rank_tolerances, priority
    )
    return Regressors(
        dummies, x[:, identified], values[:, -1].copy(), identified, changing
    )


def _in_equations(design: Design, columns: Floats) -> Floats:
    """Return variables by equations: the transformed ones, then any in levels."""
    parts = [design.transform.apply(columns)]
    if design.system:
        parts.append(columns)
    return np.vstack(parts).T


def _remove_dummies(design: Design, values: Floats) -> Any:
    """Subtract from ``values`` their fit on the dummies; return independent dummies."""
    _, transform, system, dummies, _ = design

    def normal(columns: Floats) -> Floats:
        """Return D'A'A columns, plus D' columns if there is a level equation."""
        return dummies.T @ (transform.back(transform.apply(columns)) + system * columns)

    gram = transform.within(dummies, dummies) + system * inner(dummies, dummies)
    # A period that only lone rows have leaves rounding on the diagonal.
    alone = np.diag(gram) <= 1e-12 * dummies.power(2).sum(axis=0)
    gram[alone] = gram[:, alone] = 0.0
    basis = inverse_root(gram, lambda coef: normal(dummies @ coef), 1e-9)
    for _pass in range(2):  # the second removes the rounding of the first
        values -= dummies @ (basis.T @ (basis @ normal(values)))
    return dummies[:, _pivots(basis)]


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
    levels, transform, system, dummies, root = design
    places = np.flatnonzero(~np.isnan(wide.values).any(axis=0))  # of the complete rows
    reaches = _reaches(transform, wide, places, sources, last_lag)
    size = _with_entries(size, design, wide, sources, reaches, exogenous)
    fewest = sum(fewest_columns(r, collapse) for r in reaches) + exogenous.sum()
    require_affordable(size._replace(instruments=size.dummies + fewest))

    # Blocks of columns by the name of their set, for each kind of equation.
    transformed: list[tuple[str, Any]] = []
    in_levels: list[tuple[str, Any]] = []
    order = []  # of the sets, in the table of their tests
    for source, rows in zip(sources, reaches, strict=True):
        scaled = source._replace(values=_near_one(source.values))
        name = f"lags of {source.name}"
        order += [name, _LEVEL]
        transformed.append((name, past_levels(wide, scaled.values, rows, collapse)))
        if system:
            in_levels.append((_LEVEL, past_change(wide, scaled, places, collapse)))
    order.append(_EXOGENOUS)
    own = _near_one(levels.x[exogenous]).T
    changes = sparse.csr_array(transform.apply(own)[:, changing[exogenous]])
    transformed.append((_EXOGENOUS, changes))
    if system:
        in_levels.append((_EXOGENOUS, sparse.csr_array(own)))
    if system or transform.orthogonal:
        in_levels.append(("", dummies.sign()))
    else:
        transformed.append(("", transform.matrix @ dummies.sign()))

    parts = [*transformed, *in_levels]
    labels = np.repeat([name for name, _ in parts], [p.shape[1] for _, p in parts])
    require_affordable(size._replace(instruments=len(labels)))
    first = side_by_side([part for _, part in transformed], root[transform.rows])
    second = side_by_side([part for _, part in in_levels], root)
    sets = {name: labels == name for name in order if name in labels}
    return Instruments(transform, first, second, system), sets


def _reaches(
    transform: Transform,
    wide: Panel,
    places: Ints,
    sources: Sequence[Source],
    last_lag: int | None,
) -> list[Reach]:
    """Return for each source the rows that may instrument each equation."""
    delay = int(transform.orthogonal)  # such deviations are dated one period late
    deepest = None if last_lag is None else last_lag - delay
    by_first_lag = {
        lag: reach(wide, places[transform.rows], lag - delay, deepest)
        for lag in {source.first_lag for source in sources}
    }
    return [by_first_lag[source.first_lag] for source in sources]


def _with_entries(
    size: Size,
    design: Design,
    wide: Panel,
    sources: Sequence[Source],
    reaches: Sequence[Reach],
    exogenous: Bools,
) -> Size:
    """Add to the size what the instruments will hold, before they are built."""
    own = np.full(len(design.transform.rows), exogenous.sum() + 1.0)
    by_row = sum((r.length for r in reaches), own)
    entries = by_row.sum()
    if design.system:
        entries += size.rows * (len(sources) + exogenous.sum())
    level = max((_relative_level(source, wide) for source in sources), default=0.0)
    return size._replace(
        far_from_zero=level > _LARGE_LEVEL,
        entries=entries,
        pairs=float(by_row @ by_row),
        sets=len(sources) + design.system + bool(exogenous.any()),
    )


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
