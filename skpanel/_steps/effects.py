"""Fitted effects, and how new rows look them up. Fitted estimators pickle these."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._numerics.absorb.absorber import Absorber
from .._numerics.absorb.cross_fit import SeenEffects, cross_fit, cross_fit_serial
from .._numerics.arrays import (
    Bools,
    Floats,
    Ints,
    change_of_unit,
    level_sums,
    run_bounds,
)
from .._numerics.error_model.whitener import ErrorModel, Series, Whitener
from .._panel import Factor, Panel, fitted_term, term_label
from .._panel.labels import match_labels
from .._panel.messages import holding_warnings, listing, show, warn
from .._panel.terms import Slope, Term
from ..exceptions import UnseenLevelWarning
from .slopes import remove_with_slopes


@dataclass(frozen=True, eq=False)
class Effect:
    """One effect in several variables. Position -1 holds the average level."""

    levels: pd.Index
    values: Floats  # variables by levels + 1

    @classmethod
    def of(cls, factor: Factor, values: Floats, weight_sums: Floats) -> "Effect":
        """Append the weighted average."""
        return cls(
            factor.levels,
            np.column_stack([values, values @ weight_sums / weight_sums.sum()]),
        )

    def mixed(self, combination: Floats) -> "Effect":
        """Return the effect in linear combinations of the variables."""
        return replace(self, values=combination @ self.values)

    def series(self, name: str) -> pd.Series:
        """Return the last variable's effect by level."""
        return pd.Series(self.values[-1, :-1], self.levels, name=name, copy=True)

    def find(self, factor: Factor, unseen: str | None = None) -> Ints:
        """Return the position of each level of ``factor``; apply the policy to -1."""
        positions = match_labels(self.levels, factor.levels)
        new = factor.levels[positions < 0]
        if len(new) and unseen in ("mean", "raise"):
            message = (
                f"{len(new)} level(s) of {show(factor.name)} did not occur in fit: "
                f"{listing(new)}."
            )
            if unseen == "raise":
                raise ValueError(f'{message} Drop them, or set unseen="mean" or "nan".')
            warn(f"{message} They get the average effect.", UnseenLevelWarning)
        return positions


def residual_combination(coef: Floats, n_variables: int) -> Floats:
    """Return the one combination of regressors, other variables and y: y - x'b."""
    combination = np.zeros((1, n_variables))
    combination[0, : len(coef)], combination[0, -1] = -coef, 1.0
    return combination


def remove_effects(
    values: Floats,
    factors: Sequence[Factor],
    weights: Floats | None,
    first: int | None = None,
    span: int | None = None,
) -> list[Effect]:
    """Overwrite ``values`` with their residuals, and return the effects.

    ``factors[first]`` carries the mean; by default that of most levels does.
    """
    codes = [f.codes for f in factors]
    sizes = [f.n_levels for f in factors]
    absorber = Absorber(codes, sizes, weights, first, span=span)
    return list(
        map(Effect.of, factors, absorber.remove(values), absorber.level_weights)
    )


def slope_pairs(panel: Panel, terms: Sequence[Term]) -> list[tuple[Factor, Floats]]:
    """Return the levels and the variable of each term that is a slope."""
    sloped = (term for term in terms if isinstance(term, Slope))
    return [(panel.factor(s.term), panel.quantity(s.variable)) for s in sloped]


def series_of(panel: Panel, numbers: Ints, entity_effects: bool) -> Series:
    """Describe each entity's rows, given the number of each period."""
    bounds = run_bounds(panel.entity.codes, panel.entity.n_levels)
    clock = (numbers - numbers[0]).astype(float)[panel.time.codes]
    return Series(bounds, clock, panel.weights, bool(entity_effects))


@dataclass(frozen=True, eq=False)
class Groups:
    """Memberships, and each group's departure from the overall period effect."""

    labels: Ints  # by entity, then -1
    departures: Floats  # variables by G + 1 by T + 1; 0 in an empty cell
    shares: Floats
    variance: float  # of the errors, at weight one
    mean_weight: float | None = None  # in fit
    errors: ErrorModel | None = None  # None if they are independent
    variance_df: float = np.inf  # finite if each entity has a variance of its own

    def variance_for(self, weights: Floats | None) -> float:
        """Return the variance at weight one, in the unit of some rows' weights."""
        if self.mean_weight is None:
            return self.variance
        return self.variance * change_of_unit(weights, self.mean_weight)


@dataclass(frozen=True, eq=False)
class FittedEffects:
    """All effects of a model. Their last variable is what the slopes leave of y."""

    entity: Effect | None = None
    time: Effect | None = None
    absorbed: tuple[tuple[Term, Effect], ...] = ()  # with the term of each
    groups: Groups | None = None
    entity_levels: bool = True  # False if `entity` only lists the groups' members
    slopes: tuple[tuple[Slope, Effect], ...] = ()

    @classmethod
    def remove(
        cls, values: Floats, panel: Panel, terms: Sequence[Term]
    ) -> tuple["FittedEffects", list[Factor]]:
        """Overwrite ``values`` with their residuals; return the effects and factors."""
        sloped = [term for term in terms if isinstance(term, Slope)]
        plain = [term for term in terms if term not in sloped]
        named = {id(f): (term, f) for term in plain for f in [panel.factor(term)]}
        factors = [factor for _, factor in named.values()]
        slopes: tuple[tuple[Slope, Effect], ...] = ()
        if sloped:
            pairs = slope_pairs(panel, sloped)
            tables = remove_with_slopes(values, factors, pairs, panel.weights)
            effects = [
                Effect.of(f, table, level_sums(f.codes, panel.weights, f.n_levels))
                for f, table in zip(
                    [*factors, *(f for f, _ in pairs)], tables, strict=True
                )
            ]
            slopes = tuple(zip(sloped, effects[len(factors) :], strict=True))
            del effects[len(factors) :]
        else:
            effects = remove_effects(values, factors, panel.weights) if factors else []
        for effect in effects[1:]:  # the first one named carries the mean
            average = effect.values[:, -1:].copy()
            effect.values[:] -= average
            effects[0].values[:] += average
        found = dict(zip(named, effects, strict=True))
        entity, time = (found.pop(id(f), None) for f in (panel.entity, panel.time))
        absorbed = tuple(
            (fitted_term(named[key][0], panel), effect) for key, effect in found.items()
        )
        return cls(entity, time, absorbed, slopes=slopes), factors

    def pairs(self, panel: Panel) -> list[tuple[Effect, Factor]]:
        """Return each effect with the panel's levels of it."""
        pairs = [(self.entity, panel.entity), (self.time, panel.time)]
        pairs += [(effect, panel.factor(term)) for term, effect in self.absorbed]
        return [(effect, factor) for effect, factor in pairs if effect is not None]

    def mapped(self, change: Callable[[Effect], Effect]) -> "FittedEffects":
        """Return the known effects, each changed by a function."""
        return FittedEffects(
            self.entity and change(self.entity),
            self.time and change(self.time),
            tuple((term, change(effect)) for term, effect in self.absorbed),
            slopes=tuple((term, change(effect)) for term, effect in self.slopes),
        )

    @property
    def terms(self) -> list[Term]:
        """The absorbed terms."""
        return [term for term, _ in (*self.absorbed, *self.slopes)]

    @property
    def names(self) -> list[str]:
        """The fixed effects that the model controls for."""
        ids = [self.entity if self.entity_levels else None, self.time]
        found = [effect for effect in ids if effect is not None]
        effects = [*found, *dict(self.absorbed).values()]
        names = [term_label(tuple(effect.levels.names)) for effect in effects]
        if self.groups is not None:
            names[len(found) - 1] = f"group x {names[len(found) - 1]}"
        return [*names, *(str(term) for term, _ in self.slopes)]

    def in_outcome(self, panel: Panel, unseen: str | None) -> Floats:
        """Return the sum of the effects in y, for rows to predict."""
        # A row with a missing regressor is predicted as NaN, whatever its levels.
        blank = np.isnan(panel.x.sum(axis=0))
        wanted = ~blank if blank.any() else None
        return np.ravel(
            self.for_new(panel).total(panel, slice(-1, None), unseen, wanted)
        )

    def for_new(self, panel: Panel) -> "FittedEffects":
        """Return what applies to new rows: without ids, none is one that fit saw."""
        if panel.schema.has_ids:
            return self
        return FittedEffects(time=self.time, absorbed=self.absorbed, slopes=self.slopes)

    def total(
        self,
        panel: Panel,
        variables: slice,
        unseen: str | None,
        wanted: Bools | None = None,
    ) -> Floats | float:
        """Return the sum of the effects in each row, for some of the variables.

        The policy ``unseen`` minds only the ``wanted`` rows, by default all.
        """
        total: Any = 0.0
        found = []
        for effect, factor in self.pairs(panel):
            if wanted is not None:
                effect.find(factor.take(wanted), unseen)
            found.append(
                effect.find(factor, unseen if wanted is None else None)[factor.codes]
            )
            total = total + effect.values[variables].take(found[-1], axis=1)
        known = [factor.name for _, factor in self.pairs(panel)] if self.slopes else []
        for term, effect in self.slopes:
            factor = panel.factor(term.term)
            policy = None if factor.name in known else unseen  # one warning is enough
            found.append(effect.find(factor, policy)[factor.codes])
            slopes = effect.values[variables].take(found[-1], axis=1)
            total = total + slopes * panel.quantity(term.variable)
        if self.groups is not None:
            cells = self.groups.labels[found[0]], found[1]
            total += self.groups.departures[variables][:, cells[0], cells[1]]
        if unseen == "nan":
            for positions in found:
                total[:, positions < 0] = np.nan
        return total

    def absorbed_part(self, panel: Panel, unseen: str | None = None) -> Floats:
        """Return the sum of the absorbed effects in y."""
        part = FittedEffects(absorbed=self.absorbed, slopes=self.slopes).total(
            panel, slice(-1, None), unseen
        )
        return np.broadcast_to(part, (1, panel.n_rows))[0]

    def known(self, panel: Panel) -> SeenEffects:
        """Return what the fit knows of the panel's entities and periods."""
        n_entities, n_periods = panel.entity.n_levels, panel.time.n_levels
        entities = np.zeros(n_entities, dtype=np.intp)
        levels = np.zeros(n_entities)
        periods = np.zeros(n_periods, dtype=np.intp)
        paths = np.zeros((n_periods, 1))
        if self.entity is not None:
            entities = np.asarray(self.entity.find(panel.entity))
            levels = self.entity.values[-1, entities]
        if self.time is not None:
            periods = np.asarray(self.time.find(panel.time))
            paths = self.time.values[-1, periods, None]
        labels = np.minimum(entities, 0)
        shares = np.ones(1)
        variance = 1.0
        if self.groups is not None:
            labels = self.groups.labels[entities]
            paths = paths + self.groups.departures[-1, :-1].T[periods]
            shares = self.groups.shares
            variance = self.groups.variance_for(panel.weights)
        has_levels = self.entity is not None and self.entity_levels
        return SeenEffects(
            labels, levels, periods >= 0, paths, shares, variance, has_levels
        )

    def whitener(self, panel: Panel) -> Whitener | None:
        """Return what whitens new rows, if the fit has a model of persistent errors."""
        if self.groups is None or self.groups.errors is None or self.time is None:
            return None
        panel.check_unique()
        errors = self.groups.errors
        numbers: Ints = np.arange(panel.time.n_levels)
        if errors.rho or errors.trend:
            numbers = self.period_numbers(panel)[1]
        return Whitener(errors, series_of(panel, numbers, self.entity_levels))

    def period_numbers(self, panel: Panel) -> tuple[Ints, Ints]:
        """Number the periods of the fit, and a panel's, on one calendar.

        The periods of the fit say how long a period is, whichever are given now.
        """
        assert self.time is not None
        count = len(self.time.levels)
        calendar = self.time.levels.append(panel.time.levels).rename(panel.time.name)
        both = Factor(panel.time.codes + count, calendar)
        with holding_warnings():
            numbers = replace(panel, calendar=calendar, time=both).period_numbers()
        return numbers[:count], numbers[count:]

    def cross_fitted(
        self, panel: Panel, residuals: Floats, evidence: Floats | None = None
    ) -> Floats:
        """Predict what the slopes leave of y, with no row's help from itself.

        ``residuals`` has one row for each group, or one for all.
        """
        absorbed = self.absorbed_part(panel)
        ids = panel.entity.codes, panel.time.codes
        if (whitener := self.whitener(panel)) is not None:
            assert self.groups is not None
            known = self.known(panel)._replace(
                evidence=evidence, variance_df=self.groups.variance_df
            )
            return absorbed + cross_fit_serial(
                residuals - absorbed, whitener, *ids, known
            )
        return absorbed + cross_fit(
            residuals - absorbed,
            panel.weights,
            *ids,
            self.known(panel)._replace(evidence=evidence),
        )
