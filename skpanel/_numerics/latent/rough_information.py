"""A cheap stand-in for the information, which preconditions the solvers.

It takes groups and scales as known, and each entity's innovations of a path as the
path's own. For a balanced panel with sure groups that is exact.
"""

import numpy as np

from ..absorb.gls import rough_inverse
from ..arrays import Floats
from ..error_model.whitener import Whitener
from ..inverse import scaled_pinv
from .membership_gate import gate_information
from .path_prior import CellInformation
from .summed import Parts, Point, SummedLikelihood


def cell_information(likelihood: SummedLikelihood, rows: Floats) -> CellInformation:
    """Sum the information in each row, given by group, over each cell."""
    cells = likelihood.data.by_period(rows)
    # A period in which every row is its entity's first is still seen by later rows.
    totals = cells.sum(axis=0)
    floor = np.where(totals > 0, 1e-9 * totals, totals.mean() / len(cells))
    return CellInformation(cells + floor, likelihood.precision)


class RoughInformation:
    """Call it to multiply a gradient by its inverse."""

    def __init__(self, likelihood: SummedLikelihood, point: Point) -> None:
        data, x = likelihood.data, likelihood.x
        self.likelihood = likelihood
        rows = likelihood.row_information(point)
        by_row = rows.sum(axis=0)
        self.cells = cell_information(likelihood, rows)

        # The slopes, with the paths eliminated.
        self.cross = np.empty((len(x), *self.cells.cells.shape))
        for k, column in enumerate(x):
            self.cross[k] = data.by_period(rows * column)
        self.response = self.cells.solve(self.cross)
        explained = np.tensordot(self.cross, self.response, ((1, 2), (1, 2)))
        self.slopes = (
            scaled_pinv((x * by_row) @ x.T - explained) if len(x) else explained
        )

        gate = gate_information(likelihood.features, point.priors, likelihood.weights)
        self.gate = np.linalg.inv(gate)
        self.absorbed = []
        sample = data.sample
        if sample.absorbed:
            precisions = 1.0 if sample.series.weights is None else sample.series.weights
            typical = data.by_row(data.by_entity(by_row) / np.diff(data.bounds))
            series = sample.series._replace(weights=typical * precisions)
            whitener = Whitener(data.errors, series)
            for codes, size in zip(sample.absorbed, sample.sizes, strict=True):
                self.absorbed.append(rough_inverse(whitener, codes, size))

    def __call__(self, gradient: Floats) -> Floats:
        """Return the step that Newton's method would take with this information."""
        parts = self.likelihood.parts(gradient)
        left = parts.coef - np.tensordot(self.response, parts.innovations, 2)
        coef = self.slopes @ left
        innovations = self.cells.solve(parts.innovations)
        innovations -= np.tensordot(coef, self.response, 1)
        absorbed = [
            inverse(effect[:, None])[:, 0]
            for inverse, effect in zip(self.absorbed, parts.absorbed, strict=True)
        ]
        return Parts(coef, innovations, absorbed, self.gate @ parts.gate).flat()
