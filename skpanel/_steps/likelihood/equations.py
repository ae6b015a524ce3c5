"""The equations and scalars of a likelihood, laid out in one vector of parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._numerics.arrays import Bools, Floats, Ints
from ..._numerics.least_squares import least_squares
from ..._numerics.likelihood.indexed import Index
from ..._panel import Panel
from ..._panel.limits import require_memory
from ..fit import Report
from ..linear.demeaned import Demeaned

_MOST_PARAMETERS = 5000


class Equation(NamedTuple):
    """Centred columns that add to the earlier ones, then any constant."""

    index: Index  # type: ignore[assignment]
    names: list[str]  # of all the columns offered
    identified: Bools
    means: Floats

    def slopes(self, theta: Floats) -> Floats:
        """Return a slope for each column offered, with 0 where none is identified."""
        slopes = np.zeros(len(self.names), dtype=theta.dtype)
        slopes[self.identified] = theta[self.index.positions[: len(self.means)]]
        return slopes

    def intercept(self, theta: Floats) -> Any:
        """Return the index where all columns are zero."""
        own = theta[self.index.positions]
        return own[len(self.means) :].sum() - own[: len(self.means)] @ self.means

    def named(
        self, theta: Floats, prefix: str, intercept: bool = True
    ) -> dict[str, Any]:
        """Return the identified parameters as rows of a summary."""
        pairs = zip(self.names, self.slopes(theta), self.identified, strict=True)
        rows = {f"{prefix}:{name}": slope for name, slope, known in pairs if known}
        if intercept:
            rows[f"{prefix}:Intercept"] = self.intercept(theta)
        return rows


class Equations:
    """Hands out positions in theta, and keeps the indexes in the order asked for."""

    def __init__(self, panel: Panel) -> None:
        self.panel = panel
        self.indexes: list[Index] = []
        self.start = np.zeros(0)

    def reserve(self, start: Any) -> Ints:
        """Return the positions of new parameters, given their starting values."""
        first = len(self.start)
        self.start = np.append(self.start, start)
        size = len(self.start)
        remedy = "Use fewer regressors, dummies or classes."
        if size > _MOST_PARAMETERS:
            raise ValueError(
                f"The model has over {size:,} parameters, and the limit is "
                f"{_MOST_PARAMETERS:,}. {remedy}"
            )
        require_memory(4.0 * size * self.panel.n_rows, f"{size:,} scores a row", remedy)
        return np.arange(first, size)

    def scalar(self, start: float = 0.0) -> int:
        """Add one parameter as an index, and return its position."""
        self.indexes.append(Index(self.reserve(start)))
        return len(self.start) - 1

    def linear(
        self,
        columns: Sequence[int] | Ints | None = None,
        *,
        rows: Bools | None = None,
        constant: bool = True,
        unit: float = 1.0,
        held: bool = False,
    ) -> Equation:
        """Add an index in some of the panel's variables, by default the regressors.

        They are identified and centred on ``rows``. In marginal effects, a ``held``
        index does not move with them.
        """
        panel = self.panel
        columns = np.array(
            range(len(panel.x)) if columns is None else columns, dtype=int
        )
        known = [*panel.schema.names, *panel.extras]
        names = [str(known[k]) for k in columns]
        x = panel.values[columns]
        part = panel.with_values(np.vstack([x, np.zeros(panel.n_rows)]), names)
        data = Demeaned(part if rows is None else part.take(np.flatnonzero(rows)))
        assert data.constant is not None
        identified = data.least_squares().identified
        means = data.constant.means[:-1][identified]
        design = np.vstack(
            [x[identified] - means[:, None], np.ones((int(constant), panel.n_rows))]
        )
        sources = None
        if not held:
            sources = np.append(columns[identified], [-1] if constant else [])
        index = Index(self.reserve(np.zeros(len(design))), design, unit, sources, rows)
        self.indexes.append(index)
        return Equation(index, names, identified, means)

    def like(self, equation: Equation) -> Equation:
        """Add an equation with the same design, and parameters of its own."""
        positions = self.reserve(np.zeros(len(equation.index.positions)))
        self.indexes.append(equation.index._replace(positions=positions))
        return equation._replace(index=self.indexes[-1])

    def regress(self, equation: Equation, y: Floats, rows: Any = slice(None)) -> float:
        """Start an equation at least squares; return its log residual spread."""
        design = equation.index.design
        weights = self.panel.weights
        assert design is not None
        weights = None if weights is None else weights[rows]
        values = np.vstack([design[:, rows], y[rows]])
        ols = least_squares(values, weights, np.zeros(len(design)))
        self.start[equation.index.positions] = ols.coef
        variance = np.average(ols.residuals**2, weights=weights)
        return float(np.log(max(variance, 1e-20 * y[rows].var(), 1e-200)) / 2)


def spread_of(y: Floats) -> float:
    """Return the unit of an outcome: its standard deviation, if it has one."""
    return float(np.nanstd(y)) or 1.0


def scale_report(scale: Equation, columns: Sequence[int], theta: Floats) -> Report:
    """Keep the slopes of a log standard deviation, and which regressors they are on."""
    slopes = pd.Series(scale.slopes(theta), scale.names, name="scale_coef", dtype=float)
    return Report({"scale_coef_": slopes, "_scale_columns": list(columns)})


def log_scale(model: Any, panel: Panel) -> Any:
    """Return z'g for new rows."""
    columns = getattr(model, "_scale_columns", None)
    return model.scale_coef_.to_numpy() @ panel.x[columns] if columns else 0.0
