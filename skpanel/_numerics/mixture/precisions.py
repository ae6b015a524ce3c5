"""The precision P of each entity's errors, for data held as entities by periods."""

import numpy as np

from ..arrays import Bools, Floats, ratio
from ..error_model.whitener import ErrorModel, Series, Whitener


class Independent:
    """P = diag(w) - w w' / sum w; the second term only if entities have free levels."""

    def __init__(self, weights: Floats, levels: bool) -> None:
        self.weights = weights
        self.inverse_sums = ratio(np.ones(1) * levels, weights.sum(axis=1))

    def centred(self, values: Floats) -> Floats:
        """Return entities by periods by variables, less any free level."""
        sums = np.einsum("it,itk->ik", self.weights, values)
        return values - (sums * self.inverse_sums[:, None])[:, None]

    def weigh(self, values: Floats) -> Floats:
        """Return P z, as entities by periods by variables."""
        return self.centred(values) * self.weights[..., None]

    def system(self, probabilities: Floats) -> Floats:
        """Return sum(probability * P): the cross-products of a group's dummies."""
        scaled = self.weights * (probabilities * self.inverse_sums)[:, None]
        return np.diag(probabilities @ self.weights) - scaled.T @ self.weights

    def squares(self, paths: Floats) -> Floats:
        """Return path' P path, summed over equations, as entities by groups."""
        levels = np.tensordot(self.weights, paths, (1, 1))
        squares = self.weights @ (paths**2).sum(axis=2).T
        return squares - (levels**2).sum(axis=2) * self.inverse_sums[:, None]


class Persistent:
    """The same operations, with a periods-by-periods matrix for each entity."""

    def __init__(self, matrices: Floats) -> None:
        self.matrices = matrices

    @classmethod
    def of(
        cls, model: ErrorModel, weights: Floats, clock: Floats, levels: bool
    ) -> "Persistent":
        """Write out P. ``clock`` numbers the periods by the calendar."""
        entity, period = np.nonzero(weights)
        matrices = np.zeros((*weights.shape, len(clock)))
        if len(entity):
            bounds = np.append(np.unique(entity, return_index=True)[1], len(entity))
            series = Series(bounds, clock[period], weights[entity, period], levels)
            dummies = np.eye(len(clock))[:, period]
            matrices[entity, period] = Whitener(model, series).weigh(dummies)
        return cls(matrices)

    def take(self, entities: Bools) -> "Persistent":
        """Return that of some entities."""
        return Persistent(self.matrices[entities])

    def weigh(self, values: Floats) -> Floats:
        """As `Independent.weigh`."""
        return self.matrices @ values

    def system(self, probabilities: Floats) -> Floats:
        """As `Independent.system`."""
        return np.tensordot(probabilities, self.matrices, 1)

    def squares(self, paths: Floats) -> Floats:
        """As `Independent.squares`."""
        products = paths @ paths.swapaxes(1, 2)
        return np.tensordot(self.matrices, products, ((1, 2), (1, 2)))
