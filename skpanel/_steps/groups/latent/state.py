"""What a fit keeps of a summed likelihood, and what that says of new rows."""

from dataclasses import dataclass, replace

import numpy as np

from ...._numerics.absorb.cross_fit import group_errors
from ...._numerics.arrays import Bools, Floats, Ints
from ...._numerics.error_model.innovations import Innovations
from ...._numerics.latent.membership_gate import gate_features, log_priors
from ...._numerics.latent.sample import Model, Sample, Whitened
from ...._numerics.latent.summed import normalise
from ...._panel import Panel
from ...effects import FittedEffects
from .prepared import sample_of


@dataclass(frozen=True, eq=False)
class LatentState:
    """Fitted estimators pickle it. Each ``residuals`` below is y - x'b."""

    model: Model  # its paths are the departures from the common period effect
    effects: FittedEffects  # in y - x'b
    x_effects: FittedEffects  # the common ones, which the gate takes out of x
    identified: Bools
    calendar: Floats  # each period's place in time
    probabilities: Floats  # entities by groups
    last_rows: Floats  # by entity, its last place in time and `Innovations.last_states`
    drift: float  # of the common period effect

    def _positions(self, panel: Panel) -> tuple[Ints, Ints]:
        """Return each entity's and each period's position in the fit, or -1."""
        entity, time = self.effects.entity, self.effects.time
        assert entity is not None and time is not None
        return entity.find(panel.entity), time.find(panel.time)

    def _in_known_periods(
        self, panel: Panel, residuals: Floats
    ) -> tuple[Bools, Whitened | None]:
        """Whiten the rows in the fit's periods, and mark the entities with any."""
        panel.check_unique()
        periods = self._positions(panel)[1]
        rows = (periods >= 0)[panel.time.codes]
        has_rows = np.bincount(panel.entity.codes, rows) > 0
        if not rows.any():
            return has_rows, None
        x = panel.x - self.x_effects.total(panel, slice(-1), None)
        common = replace(self.effects, entity=None, groups=None)
        left = residuals - common.total(panel, slice(-1, None), None)
        values = np.vstack([x[self.identified], left])[:, rows]
        period = periods[panel.time.codes[rows]].astype(np.int32)
        sample = sample_of(
            panel.keep(rows, "in no period of fit"), values, period, self.calendar
        )
        return has_rows, Whitened(sample, self.model.errors)

    def by_group(self, panel: Panel, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the log prior and the log density, both entities by groups."""
        has_rows, data = self._in_known_periods(panel, residuals)
        shares = np.log(self.probabilities.mean(axis=0).clip(1e-300))
        priors = np.tile(shares, (len(has_rows), 1))
        densities = np.zeros(priors.shape)
        if data is not None:
            model = self.model._replace(coef=np.zeros(len(data.x)), absorbed=())
            coefficients = np.append(model.log_odds, model.gate)
            priors[has_rows] = log_priors(gate_features(data, model), coefficients).T
            logs = model.noise.log_densities(data.innovations(model), data.bounds)
            by_node = np.logaddexp.reduce(logs, axis=2)
            densities[has_rows] = (by_node + data.filter.log_jacobians).T
        return priors, densities

    def effects_in_outcome(self, panel: Panel, unseen: str) -> Floats:
        """Return the effects in y, with the paths averaged by the posterior."""
        later = np.zeros(panel.n_rows, dtype=bool)
        if unseen == "forecast":
            unseen = "mean"
            later = self._clock(panel) > self.calendar[-1]
        total = np.empty(panel.n_rows)
        if later.any():
            total[later] = self._forecast(
                panel.take(np.flatnonzero(later)), self._clock(panel)[later]
            )
        if not later.all():
            others = panel.take(np.flatnonzero(~later)) if later.any() else panel
            total[~later] = self._in_calendar(others, unseen)
        return total

    def _in_calendar(self, panel: Panel, unseen: str | None) -> Floats:
        total = replace(self.effects, groups=None).in_outcome(panel, unseen)
        entities, periods = self._positions(panel)
        entity, period = entities[panel.entity.codes], periods[panel.time.codes]
        seen = (entity >= 0) & (period >= 0)
        for probabilities, path in zip(
            self.probabilities.T, self.model.paths, strict=True
        ):
            total[seen] += probabilities[entity[seen]] * path[period[seen]]
        return total

    def _clock(self, panel: Panel) -> Floats:
        """Return each row's place in time, on the calendar of the fit."""
        periods = self._positions(panel)[1]
        if (periods >= 0).all():
            return self.calendar[periods[panel.time.codes]]
        fitted, given = self.effects.period_numbers(panel)
        return (given - fitted[0]).astype(float)[panel.time.codes]

    def _forecast(self, panel: Panel, clock: Floats) -> Floats:
        """Carry the common effect, the paths and each entity's errors forward.

        The common effect keeps its drift. The others follow the errors' variogram.
        """
        assert self.effects.time is not None
        errors, steps = self.model.errors, clock - self.calendar[-1]
        total = replace(self.effects, time=None, groups=None).in_outcome(panel, "mean")
        total += self.effects.time.values[-1, -2] + steps * self.drift
        entity = self._positions(panel)[0][panel.entity.codes]
        seen = entity >= 0
        since, *state = self.last_rows[entity[seen]].T
        total[seen] += _carried(state, clock[seen] - since, errors.rho)
        innovations = Innovations.of_calendar(errors, self.calendar)
        for probabilities, path in zip(
            self.probabilities.T, self.model.paths, strict=True
        ):
            ahead = _carried(innovations.last_states(path)[0], steps[seen], errors.rho)
            total[seen] += probabilities[entity[seen]] * ahead
        return total

    def cross_fitted(self, panel: Panel, residuals: Floats) -> Floats:
        """Predict the residuals, with no row's help from its own."""
        priors = self.by_group(panel, residuals)[0]
        assert self.effects.groups is not None
        evidence = priors - np.log(self.effects.groups.shares)
        rows = replace(panel, weights=self._sample(panel).series.weights)
        predicted = self.effects.cross_fitted(rows, residuals[None], evidence)
        entities, periods = self._positions(panel)
        seen = (entities >= 0)[panel.entity.codes] & (periods >= 0)[panel.time.codes]
        if seen.any():
            predicted[seen] = self._in_calendar(panel.take(np.flatnonzero(seen)), None)
        return predicted

    def _sample(self, panel: Panel) -> Sample:
        """Describe all of a panel's rows, in whatever periods."""
        clock = np.empty(panel.time.n_levels)
        white = self.model.errors[1:3] == (0, 0)
        clock[panel.time.codes] = panel.time.codes if white else self._clock(panel)
        return sample_of(panel, panel.values[:0], panel.time.codes, clock)

    def mean_log_likelihood(self, panel: Panel, residuals: Floats) -> float:
        """Return the log density of each row given its entity's earlier scored rows.

        In a new period, a group's effect comes from the other entities.
        """
        sample = self._sample(panel)
        n_rows = sample.weights @ (np.diff(sample.series.bounds) - 1)
        if not n_rows:
            raise ValueError(
                "The likelihood is free of each entity's level, so it needs entities "
                "with several scored rows. Hold out whole entities, or more periods."
            )
        priors = self.by_group(panel, residuals)[0]
        entities = self._positions(panel)[0]
        priors[entities >= 0] = np.log(
            self.probabilities[entities[entities >= 0]].clip(1e-300)
        )
        left = residuals - self.effects.absorbed_part(panel)
        ids = panel.entity.codes, panel.time.codes
        errors = group_errors(
            left, sample.series.weights, *ids, self.effects.known(panel)
        )
        innovations = Innovations(self.model.errors, sample.series)
        logs = self.model.noise.log_densities(
            innovations.apply(errors), innovations.bounds
        )
        logs += priors.T[:, :, None]
        return float(
            sample.weights @ (normalise(logs) + innovations.log_jacobians) / n_rows
        )


def _carried(state: Floats | list[Floats], steps: Floats, rho: float) -> Floats:
    line, slope, term = state
    return line + steps * slope + rho**steps * term
