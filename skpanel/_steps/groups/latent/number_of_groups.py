"""How many groups there are: a test that there are any, then held-out entities."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...._numerics.arrays import WIDTH, Ints
from ...._numerics.folds import entity_folds, splits_of
from ...._numerics.latent.fitting import NOTABLE, Fitted
from ...._numerics.latent.held_out import HeldOut, held_out_likelihoods
from ...._panel import Panel
from ...._panel.limits import require_memory
from ...._panel.messages import show, warn
from ...._parallel.tasks import count_workers, run_tasks
from ....exceptions import SelectionWarning
from ..effort import check_effort
from ..search import Search
from .prepared import Settings

LEVEL = 0.05  # of the test of co-movement
MOST_AUTOMATIC = 12
SHORT = 10  # with fewer rows for each entity, that test often misses clear groups
_MISFIT = 0.04  # a row; groups gain up to 0.025 from noise that is merely skewed
_PATIENCE = 2  # numbers of groups that are tried beyond the choice


class Choice(NamedTuple):
    """The number of groups, and ``cv_results_``."""

    n_groups: int
    results: dict[str, Any]


def entity_splits(
    panel: Panel, splits: Sequence[tuple[Ints, ...]]
) -> list[tuple[Ints, Ints]]:
    """Turn splits of rows into splits of entities."""
    codes = panel.entity.codes
    found = [
        (np.unique(codes[train]), np.unique(codes[test])) for train, test in splits
    ]
    if any(np.intersect1d(train, test).size for train, test in found):
        raise ValueError(
            f"cv must hold out all rows of a {show(panel.entity.name)} together, since "
            "the likelihood is that of whole entities. Use EntityKFold, or a number."
        )
    return found


def numbers_to_try(panel: Panel, n_groups: Any, choices: Search) -> list[int]:
    """Read ``n_groups``, and refuse a search that cannot be done."""
    n_entities = int(np.count_nonzero(np.bincount(panel.entity.codes) > 1))
    if isinstance(n_groups, str):
        # A fold must leave a few entities for each group.
        most = min(max(n_entities // 5, 4), n_entities // 3, MOST_AUTOMATIC)
        offered = list(range(1, max(most, 1) + 1))
    else:
        offered = sorted(set(map(int, np.ravel(n_groups))))
    check_effort(panel, offered, choices.n_init)
    largest = offered[-1]
    require_memory(
        8.0 * largest * (panel.n_rows + WIDTH * panel.entity.n_levels),
        f"{largest:,} groups on {panel.n_rows:,} rows",
        "Lower n_groups, or fit a sample of entities and use predict_group.",
    )
    if largest > 1 and 2 * largest > n_entities:
        raise ValueError(
            f"n_groups={largest} needs {2 * largest} entities with more than one row, "
            f"but there are {n_entities}. Lower it."
        )
    labelled = not isinstance(choices.init, str) and not callable(choices.init)
    if labelled and not isinstance(n_groups, Integral):
        raise ValueError("Starting labels in init= need one number in n_groups=.")
    return offered


def choose_number(
    one: Fitted,
    offered: Sequence[int],
    pvalue: float,
    settings: Settings,
    choices: Search,
    seed: int,
) -> Choice:
    """Take the fewest groups that predict held-out entities about as well as any.

    "auto" stops once more groups have ceased to help. The likelihood rewards groups
    for any misfit of the noise, so one group stands, if it is offered, unless the
    ``pvalue`` of no co-movement is small, or they gain more than misfit explains.
    """
    if len(offered) == 1:
        return Choice(offered[0], {"n_groups": np.array(offered)})
    weights = one.data.sample.weights
    random = np.random.RandomState(seed)
    splits = settings.folds
    if isinstance(splits, int):
        membership = entity_folds(np.arange(len(weights)), splits, random)
        splits = list(splits_of(membership, splits))
    n_jobs = count_workers(choices.n_jobs)
    seeds = random.randint(2**31 - 1, size=len(splits)).tolist()
    tasks = list(zip(splits, seeds, strict=True))
    doubted = offered[0] == 1 and pvalue > LEVEL
    # The test has little power on a short panel, so the likelihood may overrule it.
    lengths = np.diff(one.data.bounds)
    misfit = _MISFIT * (lengths.mean() - 1)
    patience = 1 if doubted and lengths.mean() >= SHORT else _PATIENCE

    held = HeldOut([test for _, test in splits], weights)
    for n_groups in offered:
        progress = f"Folds, {n_groups} group(s)" if choices.verbose else None
        shared = one, min(offered[-1], 6), n_groups, choices.init, settings.kind
        held.add(
            run_tasks(held_out_likelihoods, tasks, n_jobs, progress, shared=shared)
        )
        chosen = held.fewest_within(NOTABLE)
        if doubted and held.fewest_within(misfit) == 0:
            chosen = 0
        if chosen:
            patience = _PATIENCE
        if isinstance(settings.n_groups, str) and len(held) - 1 - chosen >= patience:
            break
    if chosen == len(offered) - 1:
        warn(
            f"The choice, {offered[chosen]} groups, is the largest tried, so the best "
            "may be larger. Offer more in n_groups; if they keep helping, entities "
            "differ by degree, and InteractiveFixedEffects may suit them.",
            SelectionWarning,
        )
    return Choice(offered[chosen], _cv_results(offered[: len(held)], held, one))


def _cv_results(tried: Sequence[int], held: HeldOut, one: Fitted) -> dict[str, Any]:
    """Tabulate the held-out log-likelihood for each row that has an innovation."""
    rows = held.weights * (np.diff(one.data.bounds) - 1)
    scores = held.by_fold() / [[rows[test].sum() or np.nan] for test in held.tests]
    n_rows = rows[held.counts > 0].sum()
    gaps, errors = held.shortfalls()
    return {
        "n_groups": np.array(tried),
        "mean_test_score": held.by_entity() @ held.weights / n_rows,
        "std_test_score": np.nanstd(scores, axis=0),
        "shortfall": gaps / n_rows,
        "shortfall_std_error": errors / n_rows,
        **{f"split{k}_test_score": row for k, row in enumerate(scores)},
    }
