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

# The jumps of each start: a budget in rows swept, then their least and most number.
_FIRST_ROUND = (1e5, 7, 150)
_SECOND_ROUND = (1.5e6, 0, 700)
_SMALL = 6e3  # under this `Problem.work`, further effort costs next to nothing
_HANDFUL = 30  # entities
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
) -> tuple[Solution, Floats, list[Solution]]:
    """Return the best solution, each start's objective, and the best one's rivals.

    Those are the better half of the starts, unless a second start confirms the best.
    """
    if problem.n_groups == 1 or not settings.limits.max_iter:
        only = _without_search(problem, settings, random)
        return only, np.array([only.objective]), []
    shares = np.linspace(1, 0, _count_starts(problem, settings)).tolist()
    if settings.warm is not None:
        shares = [None, *shares]
    first_seeds, second_seeds = random.randint(2**31 - 1, size=(len(shares), 2)).T
    thorough = settings.algorithm == "vns" and not settings.limits.tol
    with one_blas_thread(), _stopping(problem):
        sample = _sample(problem, settings, random)
        found, n_workers = _first_round(problem, sample, settings, shares, first_seeds)
        if thorough:
            found = _second_round(problem, found, settings, second_seeds, n_workers)
        objectives = np.array([solution.objective for solution in found])
        tied = objectives <= objectives.min() + problem.tie
        best = found[tied.argmax()]
        better = np.argsort(objectives, kind="stable")[1 : (len(found) + 1) // 2]
        rivals = [found[k] for k in better] if tied.sum() == 1 else []
        if thorough and best.converged:
            best = _polished(problem, best, settings.limits)
            objectives[tied] = best.objective
    return best, objectives, rivals


def _without_search(
    problem: Problem, settings: Settings, random: np.random.RandomState
) -> Solution:
    """Fit the parameters to one group, or to the starting labels as they are."""
    if problem.n_groups == 1:
        labels = np.zeros(problem.n_entities, dtype=np.int32)
        start = Solution(labels, problem.first_guess(1.0)[0])
        return problem.refit(start)._replace(n_iter=1)
    seed = random.randint(2**31 - 1)
    return problem.refit(make_start(problem, settings.init, 1.0, seed))


def _first_round(
    problem: Problem,
    sample: Ints | None,
    settings: Settings,
    shares: list[float | None],
    seeds: Ints,
) -> tuple[list[Solution], int]:
    """Descend and jump from every start. Also return how many workers that merits."""
    part = problem if sample is None else problem.subset(sample)
    n_jumps = _count_jumps(part, *_FIRST_ROUND) if settings.algorithm == "vns" else 0
    rows_swept = len(shares) * (n_jumps * part.work + 10 * problem.work)
    worth_threads = len(shares) > 1 and rows_swept > _WORTH_THREADS
    n_workers = count_workers(settings.n_jobs) if worth_threads else 1
    pairs = zip(shares, seeds.tolist(), strict=True)
    found = run_tasks(
        _run_start,
        [(share, n_jumps, seed) for share, seed in pairs],
        n_workers,
        "Starts" if settings.verbose else None,
        shared=(problem, part, sample, settings),
    )
    return found, n_workers


def _second_round(
    problem: Problem,
    found: list[Solution],
    settings: Settings,
    seeds: Ints,
    n_workers: int,
) -> list[Solution]:
    """Jump on from where each start ended, unless they agree."""
    # Beyond a small panel the many optima differ little, so the budget fades.
    fade = min(_SMALL / problem.work, 1.0) ** 2
    n_jumps = int(fade * _count_jumps(problem, *_SECOND_ROUND))
    if not n_jumps or _agree(problem, found):
        return found
    pairs = zip(found, seeds.tolist(), strict=True)
    again = run_tasks(
        type(problem).descend,
        [(start, n_jumps, settings.limits, seed) for start, seed in pairs],
        n_workers,
        "More jumps" if settings.verbose else None,
        shared=(problem,),
    )
    return [
        new._replace(n_iter=max(old.n_iter, new.n_iter))
        for old, new in zip(found, again, strict=True)
    ]


def _polished(problem: Problem, best: Solution, limits: Limits) -> Solution:
    """Try on the winner the moves that would cost too much for every start."""
    cheap = isinstance(problem, LinearProblem) and problem.work < _SMALL
    if cheap and problem.n_groups <= _FEW:
        best = shift_borders(problem, best, limits)
    return problem.polish(best, limits)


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
    """Tell whether the starts agree so well that more jumps would be wasted."""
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
    """Draw the entities on which to start and jump, or None for all of them."""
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
    """Search ``part`` from one start, then descend on the whole problem.

    A ``share`` of None stands for the warm start, which skips the sample.
    """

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
