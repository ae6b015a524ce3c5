"""Who is at risk at each exit, and Cox's partial likelihood over those sets."""

from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from .newton import Evaluation

_TIER, _MOST_TIERS = 20.0, 100  # the width of a tier of log risks, and their number


class RiskSets(NamedTuple):
    """The risk sets, one for each slot: a stratum and a time at which some row exits.

    A row is at risk in the slots with low <= slot < high.
    """

    low: Ints
    high: Ints
    event: Bools
    times: Floats  # of the slots
    strata: Ints

    @classmethod
    def of(cls, start: Floats, stop: Floats, event: Bools, strata: Ints) -> "RiskSets":
        """A row is at risk at the times t of its stratum with start < t <= stop."""
        times = np.unique(stop[event])
        width = len(times) + 1
        low, high = (
            strata.astype(np.int64) * width + np.searchsorted(times, t, "right")
            for t in (start, stop)
        )
        keys = np.unique(high[event] - 1)
        if strata.any():
            low, high = np.searchsorted(keys, low), np.searchsorted(keys, high)
        return cls(low, high, event, times[keys % width], keys // width)

    def at_risk(self, values: Floats) -> Floats:
        """Sum some values over the rows at risk in each slot."""
        size = len(self.times) + 1
        changes = np.bincount(self.high, values, size)
        changes = changes - np.bincount(self.low, values, size)
        # Sum from the end, where the sets are smallest, so that rounding stays small.
        return np.cumsum(changes[:0:-1], dtype=np.longdouble)[::-1].astype(float)

    def over_spell(self, values: Floats) -> Floats:
        """Sum some values of the slots over each row's time at risk."""
        totals = np.concatenate([[0.0], np.cumsum(values)])
        return totals[self.high] - totals[self.low]


class _Tier(NamedTuple):
    """Rows whose risks are of like size."""

    risk: Floats  # in the tier's own unit, and zero in the other rows
    unit: Floats | float  # of the tier, in that of each exit's risk set


class PartialLikelihood:
    """The sum over exits of x'b - log(R - f D) (Cox, 1972).

    R sums exp(x'b) over the risk set, and D over the d tied exits. Under Efron's (1977)
    rule the k-th of them has f = k / d, and under Breslow's (1974) f = 0.
    """

    def __init__(
        self, x: Floats, sets: RiskSets, weights: Floats | None, efron: bool
    ) -> None:
        self.x = x
        self.sets = sets
        self.weights = np.ones(x.shape[1]) if weights is None else weights
        exits = np.flatnonzero(sets.event)
        self.exits = exits[np.argsort(sets.high[exits], kind="stable")]
        self.slot = sets.high[self.exits] - 1
        self.tied = np.bincount(self.slot)
        rank = np.arange(len(exits)) - (np.cumsum(self.tied) - self.tied)[self.slot]
        self.f = efron * rank / self.tied[self.slot]
        # Each exit counts by the mean weight of those tied with it.
        self.mass = (self._by_slot(self.weights[self.exits]) / self.tied)[self.slot]

    def _by_slot(self, values: Floats) -> Floats:
        return np.bincount(self.slot, values)

    def _tiers(self, index: Floats) -> tuple[list[_Tier], Floats]:
        """Split the rows by the size of their risks; also return each exit's log unit.

        A running sum would overflow, or lose the others' digits, beside one huge risk.
        So rows of like risk are summed together, in the unit of the highest at risk.
        """
        middle = np.median(index[:: 1 + len(index) // 1009])
        numbers = np.rint((index - middle) / _TIER)
        if not numbers.any():
            risk = self.weights * np.exp(index - middle)
            return [_Tier(risk, 1.0)], np.full(len(self.slot), middle)
        distinct = np.unique(numbers)
        if len(distinct) > _MOST_TIERS:  # slopes that have run off
            return [_Tier(index * np.nan, 1.0)], np.zeros(len(self.slot))
        present = [self.sets.at_risk(1.0 * (numbers == k)) > 0.5 for k in distinct]
        top = np.where(present, distinct[:, None], -np.inf).max(axis=0)
        tiers = []
        for k, at_risk in zip(distinct, present, strict=True):
            logs = np.where(numbers == k, index - middle - _TIER * k, -np.inf)
            unit = np.exp(np.where(at_risk, _TIER * (k - top), -np.inf))
            tiers.append(_Tier(self.weights * np.exp(logs), unit[self.slot]))
        return tiers, middle + _TIER * top[self.slot]

    def _denominators(self, tiers: list[_Tier], values: Floats | float = 1.0) -> Floats:
        """Return R - f D of the risks times some values, for each exit."""
        total = np.zeros(len(self.slot))
        for risk, unit in tiers:
            terms = risk * values
            own = self._by_slot(terms[self.exits])[self.slot]
            total += unit * (self.sets.at_risk(terms)[self.slot] - self.f * own)
        return total

    def _exposed(self, tiers: list[_Tier], values: Floats) -> Floats:
        """Return each row's risk times a sum over its spell; tied exits count 1 - f."""
        total = np.zeros(len(self.weights))
        for risk, unit in tiers:
            sums = self.sets.over_spell(self._by_slot(unit * values))
            sums[self.exits] -= self._by_slot(self.f * unit * values)[self.slot]
            total += risk * sums
        return total

    def start(self) -> Floats:
        return np.zeros(len(self.x))

    def distance(self, theta: Floats, step: Floats) -> float:
        return float(np.abs(step @ self.x).max())

    def hazards(self, theta: Floats) -> tuple[Floats, Floats]:
        """Return each slot's baseline hazard at the centre of x, and a part of it.

        That part is what the rows that exit there are spared under Efron's rule.
        """
        tiers, log_units = self._tiers(theta @ self.x)
        hazard = self.mass / self._denominators(tiers) * np.exp(-log_units)
        return self._by_slot(hazard), self._by_slot(self.f * hazard)

    def row_information(self, theta: Floats) -> Floats:
        """Return about the sum over exits of p (1 - p), for a row's chance p of each.

        Only at its own exit can a row's chance be large.
        """
        tiers, _ = self._tiers(theta @ self.x)
        totals = self._denominators(tiers)
        information = self._exposed(tiers, self.mass / totals)
        own = sum(risk[self.exits] * unit for risk, unit in tiers) / totals
        information[self.exits] -= self.mass * np.minimum(own, 1.0) ** 2
        return information

    def evaluate(self, theta: Floats) -> Evaluation:
        """The rows' scores are the score residuals of Lin and Wei (1989)."""
        x = self.x
        exits = self.exits
        index = theta @ self.x
        tiers, log_units = self._tiers(index)
        totals = self._denominators(tiers)
        hazard = self.mass / totals
        expected = self._exposed(tiers, hazard)
        scores = np.empty(x.shape)
        means = np.reshape(
            [self._denominators(tiers, column) / totals for column in x],
            (len(x), len(exits)),
        )
        for score, column, mean in zip(scores, x, means, strict=True):
            score[:] = self._exposed(tiers, hazard * mean) - expected * column
            centre = (self._by_slot(mean) / self.tied)[self.slot]
            score[exits] += self.weights[exits] * (column[exits] - centre)
        value = self.weights[exits] @ index[exits]
        value -= self.mass @ (np.log(totals) + log_units)
        return Evaluation(
            value, scores, x * expected @ x.T - means * self.mass @ means.T
        )


def concordance(sets: RiskSets, risk: Floats, weights: Floats | None) -> float:
    """Return the share of pairs in which the row that exits has the higher risk.

    It is compared with each row that is at risk then and does not exit (Harrell's C).
    """
    from ..kernels.concordance import count_pairs

    ranks = np.unique(risk, return_inverse=True)[1]
    totals = np.zeros(2)
    weights = np.ones(len(risk)) if weights is None else weights
    # One sweep over the slots, in which rows enter (1), leave (-1) or are compared (0).
    everyone = np.arange(len(risk))
    exits = np.flatnonzero(sets.event)
    leaving = sets.high - sets.event
    rows = np.concatenate([everyone, everyone, exits])
    kinds = np.repeat([1, -1, 0], [len(risk), len(risk), len(exits)])
    order = np.argsort(
        np.concatenate([sets.low, leaving, leaving[exits]]), kind="stable"
    )
    scratch = np.zeros(len(risk) + 1), np.zeros(len(risk))
    count_pairs(
        kinds[order], ranks[rows[order]], weights[rows[order]], *scratch, totals
    )
    concordant, pairs = totals
    if pairs > 1e-9 * weights.min() ** 2:  # or else it is rounding
        return float(concordant / pairs)
    return np.nan
