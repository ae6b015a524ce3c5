"""Rules that choose among the candidates of a grid search."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._numerics.folds import near_the_best


def fewest_groups(cv_results: Mapping[str, Any], metric: str = "score") -> int:
    """Choose the fewest groups that score as well as the best; pass it as ``refit=``.

    Under ``errors="auto"`` the score rises up to the true number of groups and then
    stays flat, so its maximum tends to overshoot. This takes the fewest groups whose
    difference from the best, fold by fold, is within two standard errors of that
    difference. Among candidates with that number it takes the best.

    Parameters
    ----------
    cv_results : dict
        The ``cv_results_`` of a search over ``n_groups``, at any step of a Pipeline.
        A candidate without that parameter counts as one group.
    metric : str, default="score"
        With several scorers, the name of the one to go by. Bind it with
        ``functools.partial``.

    Returns
    -------
    int
        The position of the chosen candidate.

    See Also
    --------
    skpanel.plotting.GroupChoiceDisplay
    skpanel.model_selection.GroupFixedEffectsCV
    skpanel.model_selection.EntityKFold

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> from skpanel import GroupFixedEffects
    >>> from skpanel.datasets import make_grouped_panel
    >>> from skpanel.model_selection import EntityKFold, fewest_groups
    >>> data = make_grouped_panel(
    ...     300, 15, 2, c_theta=2, autocorrelation=0.8, random_state=0
    ... )
    >>> model = GroupFixedEffects(errors="auto", random_state=0)
    >>> grid = {"n_groups": [1, 2, 3]}
    >>> search = GridSearchCV(model, grid, cv=EntityKFold(), refit=fewest_groups)
    >>> search.fit(data.X, data.y).best_params_
    {'n_groups': 2}
    """
    folds = [
        k for k in cv_results if k.startswith("split") and k.endswith(f"_test_{metric}")
    ]
    keys = [k for k in cv_results if k.endswith("n_groups")]
    if not folds or not keys:
        raise ValueError(
            f"fewest_groups needs a search over n_groups, with the score {metric!r}. "
            "With several scorers, pass functools.partial(fewest_groups, metric=name)."
        )
    scores = np.array([cv_results[key] for key in folds], dtype=float)
    counts = np.max([np.ma.filled(cv_results[key], 1) for key in keys], axis=0)
    scored = np.flatnonzero(np.isfinite(scores).all(axis=0))
    if not len(scored):
        raise ValueError(
            'No candidate has a score on every fold. Set error_score="raise".'
        )
    near = scored[near_the_best(scores[:, scored])]
    return int(min(near, key=lambda k: (counts[k], -scores[:, k].mean())))
