"""Many starts, and how much effort each gets.

Effort follows from counts and objectives, never from the clock, and each start
has its own seed. So one seed gives one result on any number of threads.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ..._parallel.tasks import count_workers, one_blas_thread, run_tasks
from ..arrays import Floats, Ints
from .borders import shift_borders
from .problem import Limits, Problem, Solution
from .problems.squares import LinearProblem
from .starts import Init, make_start
from .workspace import UNPLACED

# Jumps a start: as many as the budget (rows swept) buys, within the bounds.
_FIRST_ROUND = (1e5, 7, 150)
_SECOND_ROUND = (1.5e6, 0, 700)
_SMALL = 6e3
_HANDFUL = 30
_FEW = 4  # groups
# On a larger panel, starts whose median is this close to the best need no second round.
_AGREEMENT = 1e-3
# A larger problem is searched on a sample of about this many rows.
_SAMPLE_ROWS = 200_000
_ROUGH_SAMPLE_ROWS = 50_000  # where the fit only serves to score a number of groups
_SAMPLE_PER_GROUP = 200
# Under this many rows swept, threads cost more than they save.
_WORTH_THREADS = 3e5


class Settings(NamedTuple):
    """The user's choices."""

    init: Init
    n_init: int | str
    algorithm: str  # "vns", "lloyd", or "descent", which is "vns" without its jumps
    limits: Limits
    n_jobs: int | None = 1
    verbose: bool = False
    warm: Ints | None = None  # the labels of one more start
    sampled: bool = False  # whether given labels too may be improved on a sample


def search(
    problem: Problem, settings: Settings, random: np.random.RandomState
) -> tuple[Solution, Floats]:
    """Return the best solution, and the objective that each start reached."""
    if problem.n_groups == 1:
        labels = np.zeros(problem.n_entities, dtype=np.int32)
        only = problem.refit(Solution(labels, problem.first_guess(1.0)[0]))._replace(
            n_iter=1
        )
        return only, np.array([only.objective])
    if not settings.limits.max_iter:
        only = problem.refit(
            make_start(problem, settings.init, 1.0, random.randint(2**31 - 1))
        )
        return only, np.array([only.objective])
    shares = np.linspace(1, 0, _count_starts(problem, settings))
    n_starts = len(shares) + (settings.warm is not None)
    seeds = random.randint(2**31 - 1, size=(n_starts, 2)).tolist()
    jumping = settings.algorithm == "vns"
    with one_blas_thread(), _stopping(problem):
        sample = _sample(problem, settings, random)
        part = problem if sample is None else problem.subset(sample)
        n_jumps = _count_jumps(part, *_FIRST_ROUND) if jumping else 0
        sweeps = n_starts * (n_jumps * part.work + 10 * problem.work)
        n_workers = count_workers(settings.n_jobs) if sweeps > _WORTH_THREADS else 1
        n_workers = n_workers if n_starts > 1 else 1
        starts = [None] * (settings.warm is not None) + shares.tolist()
        found = run_tasks(
            _run_start,
            [
                (share, n_jumps, seed)
                for share, (seed, _) in zip(starts, seeds, strict=True)
            ],
            n_workers,
            "Starts" if settings.verbose else None,
            shared=(problem, part, sample, settings),
        )
        # Beyond a small panel the many optima differ little, so the budget fades.
        fade = min(_SMALL / problem.work, 1.0) ** 2
        n_jumps = int(fade * _count_jumps(problem, *_SECOND_ROUND))
        thorough = jumping and not settings.limits.tol
        if thorough and n_jumps and not _agree(problem, found):
            again = run_tasks(
                type(problem).descend,
                [
                    (start, n_jumps, settings.limits, seed)
                    for start, (_, seed) in zip(found, seeds, strict=True)
                ],
                n_workers,
                "More jumps" if settings.verbose else None,
                shared=(problem,),
            )
            found = [
                new._replace(n_iter=max(old.n_iter, new.n_iter))
                for old, new in zip(found, again, strict=True)
            ]
        objectives = np.array([solution.objective for solution in found])
        tied = objectives <= objectives.min() + problem.tie
        best = found[tied.argmax()]
        if thorough and best.converged:
            cheap = isinstance(problem, LinearProblem) and problem.work < _SMALL
            if cheap and problem.n_groups <= _FEW:
                best = shift_borders(problem, best, settings.limits)
            best = problem.polish(best, settings.limits)
            objectives[tied] = best.objective
    return best, objectives


@contextmanager
def _stopping(problem: Problem) -> Iterator[None]:
    """On Ctrl-C, stop the descents that run on other threads too."""
    try:
        yield
    except KeyboardInterrupt:
        problem.interrupt()
        raise


def _count_starts(problem: Problem, settings: Settings) -> int:
    if not isinstance(settings.n_init, str):
        return settings.n_init
    if isinstance(settings.init, np.ndarray):
        return 1
    if settings.algorithm == "lloyd":
        return int(np.clip(3e5 / problem.work, 10, 100))
    return 10 if problem.work < _SMALL else 6 if problem.work < 4e6 else 4


def _count_jumps(problem: Problem, budget: float, least: int, most: int) -> int:
    few_optima = problem.n_groups == 2 and problem.n_entities > _HANDFUL
    return int(np.clip(budget / problem.work, least, most / 4 if few_optima else most))


def _agree(problem: Problem, found: list[Solution]) -> bool:
    objectives = [solution.objective for solution in found]
    best = min(objectives)
    if problem.work < _SMALL:
        # A second round is cheap, and with many groups or a handful of entities
        # every start may have stopped at the second best.
        unanimous = len(found) > 1 and max(objectives) <= best + problem.tie
        return unanimous and problem.n_groups <= _FEW and problem.n_entities > _HANDFUL
    return bool(np.median(objectives) <= best + _AGREEMENT * abs(best) + problem.tie)


def _sample(
    problem: Problem, settings: Settings, random: np.random.RandomState
) -> Ints | None:
    n_rows = _ROUGH_SAMPLE_ROWS if settings.sampled else _SAMPLE_ROWS
    size = int(problem.n_entities * n_rows / problem.work)
    size = max(size, _SAMPLE_PER_GROUP * problem.n_groups)
    drawn = isinstance(settings.init, str)
    if 2 * size > problem.n_entities or not (drawn or settings.sampled):
        return None
    return np.sort(random.choice(problem.n_entities, size, replace=False))


def _run_start(
    problem: Problem,
    part: Problem,
    sample: Ints | None,
    settings: Settings,
    share: float | None,
    n_jumps: int,
    seed: int,
) -> Solution:
    def run(on: Problem, start: Solution, n_jumps: int) -> Solution:
        if settings.algorithm == "lloyd":
            return on.alternate(start, settings.limits)
        return on.descend(start, n_jumps, settings.limits, seed)

    if share is None:
        assert settings.warm is not None
        return run(problem, make_start(problem, settings.warm, 1.0, seed), n_jumps)
    init = settings.init
    if sample is not None and isinstance(init, np.ndarray):
        init = init[sample]
    solution = run(part, make_start(part, init, share, seed), n_jumps)
    if sample is None:
        return solution
    labels = np.full(problem.n_entities, UNPLACED, dtype=np.int32)
    labels[sample] = solution.labels
    return run(problem, solution._replace(labels=labels), 0)
