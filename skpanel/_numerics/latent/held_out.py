"""Choose the number of groups by the likelihood of entities that a fit did not see."""

import numpy as np

from ..arrays import Floats, Ints
from ..groups.starts import Init
from .first_paths import Starts, best_start
from .fitting import LIGHT, Fitted, maximum, refine
from .noise_fit import NoiseKind
from .sample import Whitened
from .summed import log_likelihoods

_STARTS, _START_STEPS, _STEPS = 2, 16, 8
_FAINT = 0.02


def held_out_likelihoods(
    whole: Fitted,
    most_groups: int,
    n_groups: int,
    init: Init,
    kind: NoiseKind,
    split: tuple[Ints, Ints],
    seed: int,
) -> Floats:
    """Fit lightly to a split's training entities; return the others' log-likelihoods.

    It begins from ``whole``, the fit of one group to all entities. Each call prepares
    its fold anew, since keeping all folds would take most of the memory.
    """
    train, test = split
    sample, model = whole.data.sample, whole.model
    one = maximum(Whitened(sample.take(train), model.errors), model, _STEPS, 0.01)
    model = one.model
    if n_groups > 1:
        starts = Starts.of(one, most_groups)
        inits = [init] * _STARTS
        model = best_start(starts, n_groups, inits, _START_STEPS, seed)[0].model
    model = refine(one.data, model, kind, LIGHT).model
    return log_likelihoods(Whitened(sample.take(test), model.errors), model)


class HeldOut:
    """The held-out log-likelihoods of the candidates so far."""

    def __init__(self, tests: list[Ints], weights: Floats) -> None:
        self.tests = tests  # the entities of each fold
        self.weights = weights
        self._entities = np.concatenate(tests)
        self.counts = np.bincount(self._entities, minlength=len(weights))
        self._logs: list[list[Floats]] = []

    def __len__(self) -> int:
        return len(self._logs)

    def add(self, logs: list[Floats]) -> None:
        """Take a candidate's, fold by fold."""
        self._logs.append(logs)

    def by_entity(self) -> Floats:
        """Return candidates by entities, averaged over the folds that hold each out."""
        count = len(self.weights)
        totals = [
            np.bincount(self._entities, np.concatenate(logs), count)
            for logs in self._logs
        ]
        return np.array(totals) / self.counts.clip(1)

    def by_fold(self) -> Floats:
        """Return the weighted totals, folds by candidates."""
        return np.array(
            [
                [logs[k] @ self.weights[test] for logs in self._logs]
                for k, test in enumerate(self.tests)
            ]
        )

    def shortfalls(self) -> tuple[Floats, Floats]:
        """Return the best candidate's total less each one's, and its standard error.

        Pairing by entity takes out what makes an entity hard for all candidates.
        """
        logs, weights = self.by_entity(), self.weights * (self.counts > 0)
        gaps = logs[np.argmax(logs @ weights)] - logs
        totals = gaps @ weights
        centred = gaps - totals[:, None] / weights.sum()
        return totals, np.linalg.norm(centred * weights, axis=1)

    def fewest_within(self, gain: float) -> int:
        """Return the first that is not clearly more than ``gain`` an entity short.

        On a long panel the faintest co-movement gains that much, so the margin is at
        least a small share of all that the best gains over the first.
        """
        totals, errors = self.shortfalls()
        margin = gain * self.weights[self.counts > 0].sum()
        margin = max(margin, _FAINT * totals[0])
        return int(np.argmax(totals - 2 * errors <= margin))
