"""The rows that the summed likelihood works on, and its parameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints, ratio, rows_of
from ..error_model.innovations import Innovations
from ..error_model.whitener import ErrorModel, Series
from .noise import Noise


class Sample(NamedTuple):
    """Rows sorted by entity and period."""

    values: Floats  # the regressors and then y, roughly free of the known effects
    series: Series  # its weights are the rows' precisions, with mean 1 in each entity
    weights: Floats  # the entities' sampling weights, with mean 1
    period: Ints
    calendar: Floats  # each period's place in time
    absorbed: Sequence[Ints] = ()  # the codes of further effects
    sizes: Sequence[int] = ()

    @property
    def n_entities(self) -> int:
        """The number of entities."""
        return len(self.weights)

    def take(self, entities: Ints) -> "Sample":
        """Return some entities, given in increasing order."""
        rows, bounds = rows_of(self.series.bounds, entities)
        return self._replace(
            values=self.values.take(rows, axis=1),
            series=self.series.take(rows, bounds),
            weights=self.weights[entities] / self.weights[entities].mean(),
            period=self.period[rows],
            absorbed=[codes[rows] for codes in self.absorbed],
        )

    def some_entities(self, n_rows: int, n_entities: int) -> Ints | None:
        """Draw entities with at least so many rows, always the same; None for all."""
        count = max(self.n_entities * n_rows // len(self.period), n_entities)
        if 1.5 * count > self.n_entities:
            return None
        return np.sort(np.random.default_rng(0).permutation(self.n_entities)[:count])


class Model(NamedTuple):
    """All parameters. Fitted estimators pickle it."""

    coef: Floats
    paths: Floats  # groups by periods
    absorbed: Sequence[Floats]  # each further effect, by level
    errors: ErrorModel
    noise: Noise
    path_variance: float  # of the paths' innovations about their mean, over scale²
    log_odds: Floats  # the gate's intercepts, by group
    gate: Floats  # its slopes; empty while it is off
    x_scales: Floats  # of the whitened regressors, which the gate divides by


class Whitened:
    """A sample's innovations, under one model of the errors."""

    def __init__(self, sample: Sample, errors: ErrorModel) -> None:
        self.sample = sample
        self.errors = errors
        self.filter = Innovations(errors, sample.series)
        self.bounds = self.filter.bounds
        values = self.filter.apply(sample.values)
        self.x = values[:-1]
        self.y = values[-1]

    @cached_property
    def calendar(self) -> Innovations:
        """The filter of an entity that is seen in every period."""
        return Innovations.of_calendar(self.errors, self.sample.calendar)

    @cached_property
    def used(self) -> Bools:
        """Marks the rows that have an innovation: all but each entity's first."""
        used = np.ones(len(self.y), dtype=bool)
        used[self.bounds[:-1]] = False
        return used

    @cached_property
    def x_scales(self) -> Floats:
        """The regressors' typical sizes. The mean serves one that is mostly zero."""
        sizes = np.abs(self.x[:, self.used])
        return np.maximum(1.48 * np.median(sizes, axis=1), 0.6 * sizes.mean(axis=1))

    def innovations(self, model: Model) -> Floats:
        """Return A (y - x'b - effects - path), groups by rows."""
        z = self.index(model.coef @ self.x, model.paths, model.absorbed)
        return np.subtract(self.y, z, out=z)

    def index(
        self, common: Floats, paths: Floats, absorbed: Sequence[Floats]
    ) -> Floats:
        """Return ``common`` plus the innovations of the effects, groups by rows."""
        for effect, codes in zip(absorbed, self.sample.absorbed, strict=True):
            common = common + self.filter.of_effects(effect[None], codes)[0]
        index = self.filter.of_effects(paths, self.sample.period)
        index += common
        return index

    def table(self, values: Floats) -> sparse.csr_array:
        """Lay one value a row out as entities by periods."""
        shape = self.sample.n_entities, len(self.sample.calendar)
        return sparse.csr_array((values, self.sample.period, self.bounds), shape)

    def by_period(self, values: Floats) -> Floats:
        """Sum groups by rows over each period."""
        period, count = self._period, len(self.sample.calendar)
        return np.array([np.bincount(period, row, count) for row in values])

    @cached_property
    def _period(self) -> Ints:
        return self.sample.period.astype(np.intp)  # as bincount wants it

    def by_entity(self, values: Floats) -> Floats:
        """Sum over each entity's rows, which are on the last axis."""
        return np.add.reduceat(values, self.bounds[:-1], axis=-1)

    def by_row(self, values: Floats) -> Floats:
        """Repeat for each entity's rows."""
        return np.repeat(values, np.diff(self.bounds), axis=-1)

    def projections(self, paths: Floats) -> Floats:
        """Project each regressor, entity by entity, on the paths' differences."""
        basis: list[Floats] = []
        for column in self.filter.of_effects(paths[1:] - paths[0], self.sample.period):
            before = self.by_entity(column**2)
            for earlier in 2 * basis:  # the second round removes the first's rounding
                column -= earlier * self.by_row(self.by_entity(earlier * column))
            after = self.by_entity(column**2)
            adds = after > 1e-12 * before
            basis.append(column * self.by_row(np.sqrt(ratio(1.0 * adds, after))))
        found = np.zeros(self.x.shape)
        for column in basis:
            found += column * self.by_row(self.by_entity(self.x * column))
        return found
