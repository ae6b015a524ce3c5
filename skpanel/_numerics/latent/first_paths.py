"""Starts for several groups, from the bounded scores of the fit with one.

Each start runs under a tight prior on the paths and under a loose one. The tight one
smooths the likelihood, so that it finds broad groups, and the same ones from any seed.
The loose one finds sharp groups that the tight one would merge. The loose one is taken
only if it is notably better, for where groups are weak it has many equal optima.
"""

from typing import NamedTuple

import numpy as np

from ..._parallel.tasks import run_tasks
from ..arrays import Floats, Ints, ratio
from ..groups.starts import Init, call_init, spread_centres
from .fitting import (
    NOTABLE,
    Fitted,
    evidence,
    maximum,
    path_innovations,
    with_path_variance,
)
from .sample import Model, Whitened
from .scores import bounded_scores, leading_components

_LOOSE = 0.5  # the paths' variance, over that of the noise
_TIGHT = 3.0  # the same, times the entities in a cell
_LLOYD_STEPS, _SPARE_COMPONENTS = 10, 3
_ROWS, _ENTITIES_PER_GROUP = 12_000, 100  # at least, in the sample that starts run on
_MOST_WAVES, _WAVE_STEPS = 12, 6
_STAGGERED = 0.6  # if no period has a larger share of the entities


class Starts(NamedTuple):
    """What all starts share: a sample of the entities, under the fit with one group."""

    one: Fitted
    entities: Ints | slice  # their places in the whole sample
    leaders: Ints  # those of them that k-means places
    waves: list[Whitened]  # ever more of them, under staggered entry
    components: Floats  # of the leaders

    @classmethod
    def of(cls, one: Fitted, n_groups: int, sampled: bool = True) -> "Starts":
        """Prepare for about so many groups, on a sample if the panel is large."""
        entities: Ints | slice = slice(None)
        some = one.data.sample.some_entities(_ROWS, _ENTITIES_PER_GROUP * n_groups)
        if sampled and some is not None:
            entities = some
            data = Whitened(one.data.sample.take(some), one.data.errors)
            one = maximum(data, one.model, 0, 0.0)
        leaders, waves = _waves(one.data, n_groups)
        table = one.data.table(bounded_scores(one))[leaders]
        components = leading_components(table, n_groups + _SPARE_COMPONENTS)
        return cls(one, entities, leaders, waves, components)

    def labels(self, init: Init, n_groups: int, turn: int, seed: int) -> Ints:
        """Return the first groups of one start, with -1 for an entity that has none."""
        random = np.random.RandomState(np.random.PCG64(seed))
        n_entities = self.one.data.sample.n_entities
        if callable(init):
            table = self.one.data.table(bounded_scores(self.one))
            return call_init(init, table, n_groups, random)
        if not isinstance(init, str):
            return init[self.entities]
        if init == "random":
            return random.permutation(n_entities) % n_groups
        # G groups span G - 1 directions; later starts look at a few more.
        width = max(n_groups - 1, 2) + turn % _SPARE_COMPONENTS
        labels = np.full(n_entities, -1)
        labels[self.leaders] = _k_means(self.components[:, :width], n_groups, random)
        return labels

    def run(
        self,
        n_groups: int,
        n_steps: int,
        variance: float,
        init: Init,
        turn: int,
        seed: int,
    ) -> tuple[float, Model]:
        """Ascend from one start, under one variance; return its value and its model."""
        data, model = self.one.data, self.one.model
        labels = self.labels(init, n_groups, turn, seed)
        members = labels == np.arange(n_groups)[:, None]
        # Groups without members would all begin on one path, and never part.
        empty = ~members.any(axis=1)
        draws = np.random.default_rng(seed).random((empty.sum(), len(labels)))
        members[empty] = draws < 1 / n_groups
        innovations = path_innovations(self.one, 0, members, variance)
        model = model._replace(
            paths=model.paths + data.calendar.integrate(innovations),
            path_variance=variance,
            log_odds=np.zeros(n_groups),
        )
        if isinstance(init, str) and init != "random":
            for wave in self.waves:
                model = maximum(wave, model, _WAVE_STEPS, 0.01).model
        fitted = maximum(data, model, n_steps, 0.01)
        return fitted.point.value, fitted.model

    def tight_variance(self, n_groups: int) -> float:
        """Return the variance under which a typical cell is shrunk by a fixed share."""
        counts = np.bincount(self.one.data.sample.period)
        return min(_TIGHT * n_groups * counts.sum() / (counts @ counts), _LOOSE / 2)

    def released(self, model: Model) -> Fitted:
        """Let the paths' variance go free, and turn the gate on.

        It is off in the starts, since a gate left from a poor start merges groups.
        """
        model = model._replace(gate=np.zeros(len(model.coef) + 1))
        fitted = maximum(self.one.data, model, 0, 0.0)
        for _ in range(3):
            fitted = maximum(self.one.data, with_path_variance(fitted), 6, 0.01)
        return fitted


def _waves(data: Whitened, n_groups: int) -> tuple[Ints, list[Whitened]]:
    """Return all entities; or under staggered entry those of one period, and waves.

    Entities that share no period would number their groups apart, and paths would then
    cross from group to group. So the groups begin in one crowded period, and each wave
    adds the entities next in time.
    """
    sample = data.sample
    counts = np.bincount(sample.period)
    if not 4 * n_groups <= counts.max() < _STAGGERED * sample.n_entities:
        return np.arange(sample.n_entities), []
    crowded = np.flatnonzero(counts >= 0.8 * counts.max())
    away = np.abs(sample.period - crowded[len(crowded) // 2])
    distances = np.minimum.reduceat(away, data.bounds[:-1])
    step = max(np.diff(data.bounds).mean() / 4, distances.max() / _MOST_WAVES)
    waves = [
        Whitened(sample.take(np.flatnonzero(distances <= reach)), data.errors)
        for reach in np.arange(0, distances.max(), step)
    ]
    return np.flatnonzero(distances == 0), waves


def _k_means(points: Floats, n_groups: int, random: np.random.RandomState) -> Ints:
    centres = points[spread_centres(points, n_groups, random)]
    for _ in range(_LLOYD_STEPS):
        labels = (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        members = 1.0 * (labels == np.arange(n_groups)[:, None])
        sizes = members.sum(axis=1, keepdims=True)
        centres = np.where(sizes > 0, ratio(members @ points, sizes), centres)
    return labels


def best_start(
    starts: Starts,
    n_groups: int,
    inits: list[Init],
    n_steps: int,
    seed: int,
    n_jobs: int | None = 1,
    progress: str | None = None,
) -> tuple[Fitted, Floats]:
    """Return the best start, and the values of those under its prior."""
    seeds = np.random.default_rng(seed).integers(2**31 - 1, size=len(inits)).tolist()
    priors = (n_steps, starts.tight_variance(n_groups)), (n_steps // 2, _LOOSE)
    tasks = [
        (*prior, init, turn, seeds[turn])
        for prior in priors
        for turn, init in enumerate(inits)
    ]
    found = run_tasks(Starts.run, tasks, n_jobs, progress, shared=(starts, n_groups))
    values = np.array([value for value, _ in found]).reshape(2, -1)
    # The first of those that differ by rounding.
    first = (values >= values.max(axis=1, keepdims=True) - 1e-6).argmax(axis=1)
    winners = [(found[first[0]][1],), (found[len(inits) + first[1]][1],)]
    tight, loose = run_tasks(Starts.released, winners, n_jobs, shared=(starts,))
    gain = evidence(loose) - evidence(tight)
    if gain > NOTABLE * starts.one.data.sample.n_entities:
        return loose, values[1]
    return tight, values[0]
