"""Grouped fixed effects with the number of groups chosen from the data."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import check_cv
from sklearn.utils import check_random_state

from .._base.parameters import FLAG, Rule, integer, one_of, store_parameters
from .._base.regressor import panel_r2
from .._numerics.arrays import Floats, Ints
from .._numerics.folds import entity_folds, splits_of
from .._numerics.parallel import count_workers, one_blas_thread, run_tasks
from .._panel import Panel, as_terms
from .._panel.frames import in_memory
from .._panel.messages import listing, warn
from ..exceptions import SelectionWarning
from ._fixed_effects import GroupFixedEffects
from ._limits import check_effort
from ._members import Members
from ._regressor import information_criterion

_ROUGH = 2e-5


def _are_counts(value: Any) -> bool:
    if isinstance(value, range) and len(value) > 100_000:  # too long even to list
        return False
    return (
        np.ndim(value) == 1 and len(value) > 0 and all(map(integer(1).accepts, value))
    )


class GroupFixedEffectsCV(GroupFixedEffects):
    """`GroupFixedEffects` with the number of groups chosen by cross-validation.

    Each number of groups starts from the solution for the one before. The chosen
    one is searched again in full, and the estimator then acts as that fit. Its
    standard errors ignore that the number was chosen.

    Parameters
    ----------
    n_groups : sequence of int, default=range(1, 11)
        The numbers to try. Those that the entities cannot fill are left out,
        with a warning.
    criterion : {"cv", "bic"}, default="cv"
        The cross-fitted R² on held-out rows; or equation 10 of Sojli, Tham and
        Wang, with the error variance of the largest number. That BIC chooses too
        many groups on short panels.
    cv : int, splitter or iterable, default=5
        An integer deals whole entities into folds at random.
    one_standard_error : bool, default=False
        Whether to take the fewest groups whose mean score is within one standard
        error, across folds, of the best.
    entity, time, freq, entity_effects, absorb, slopes, init, n_init, algorithm, \
min_group_size, max_iter, tol, cov, missing, unseen, n_jobs, random_state, verbose
        As in `GroupFixedEffects`. ``init`` cannot be labels.

    Attributes
    ----------
    n_groups_ : int
        The number chosen. All attributes of `GroupFixedEffects` describe its fit.
    cv_results_ : dict of ndarray
        By number of groups: ``n_groups``, ``objective`` and ``bic``; and under
        ``criterion="cv"``, ``mean_test_score``, ``std_test_score`` and
        ``split0_test_score`` onwards.
    coef_path_ : DataFrame
        The slopes (``coef_path_["coef"]``) and their errors (``["std_error"]``),
        by number of groups. They should settle once there are enough groups.

    Examples
    --------
    >>> from skpanel import GroupFixedEffectsCV
    >>> from skpanel.datasets import make_grouped_panel
    >>> data = make_grouped_panel(500, 15, 3, c_theta=5, random_state=0)
    >>> GroupFixedEffectsCV(range(1, 7), random_state=0).fit(data.X, data.y).n_groups_
    3
    """

    n_groups: Any
    criterion: str
    cv: Any
    one_standard_error: bool

    _rules: ClassVar[Mapping[str, Rule]] = {
        **GroupFixedEffects._rules,
        "n_groups": Rule(_are_counts, "a list of integers >= 1, such as range(1, 11)"),
        "criterion": one_of("cv", "bic"),
        "cv": integer(2) | Rule(lambda v: not np.isscalar(v), "a splitter"),
        "one_standard_error": FLAG,
        "init": one_of("k-means++", "random") | Rule(callable, "a callable"),
    }

    def __init__(
        self,
        n_groups: Any = tuple(range(1, 11)),
        criterion: str = "cv",
        *,
        cv: Any = 5,
        one_standard_error: bool = False,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        slopes: str = "common",
        init: Any = "k-means++",
        n_init: int | str = "auto",
        algorithm: str = "vns",
        min_group_size: int = 2,
        max_iter: int = 1000,
        tol: float = 0.0,
        cov: Any = "cluster",
        missing: str = "drop",
        unseen: str = "mean",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        store_parameters(self, locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose the number of groups, and fit it to all rows.

        Parameters
        ----------
        X, y, sample_weight : array-like
            As in `GroupFixedEffects.fit`.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._refitting():
            self._fit_choosing(X, y, sample_weight)
        return self

    def _fit_choosing(self, X: Any, y: Any, sample_weight: Any) -> None:
        panel = self._read_fit(X, y, sample_weight, terms=as_terms(self.absorb))
        random = check_random_state(self.random_state)
        splits = self._splits(panel, X, y, random) if self.criterion == "cv" else []
        offered = self._feasible([panel, *(panel.take(train) for train, _ in splits)])
        check_effort(panel, offered, self.n_init)
        seeds = random.randint(2**31 - 1, size=len(splits) + 2).tolist()
        with one_blas_thread():
            path, *scores = run_tasks(
                self._walk,
                list(zip([None, *splits], seeds, strict=False)),
                count_workers(self.n_jobs),
                "Folds" if self.verbose else None,
                shared=(panel, offered),
            )
        results = {"n_groups": np.array(offered), **_score_columns(np.array(scores))}
        results |= _fit_columns(path)
        chosen = self._choose(results, len(splits))

        best = self._fixed(offered[chosen], random_state=seeds[-1])
        best._probe = self._probe
        path[chosen] = best._fit_panel(panel, warm=path[chosen].labels_)
        del best._probe
        parameters = best.get_params(deep=False)
        self.__dict__.update(
            {k: v for k, v in vars(best).items() if k not in parameters}
        )
        self.n_groups_, self.cv_results_ = offered[chosen], results | _fit_columns(path)
        tables = {
            model.n_groups: model._table(0.05)[["coef", "std_error"]] for model in path
        }
        self.coef_path_ = _side_by_side(tables)
        how = "cross-validation" if splits else "BIC"
        self._notes.append(f"The number of groups was chosen by {how}.")
        if len(offered) > 1 and chosen == len(offered) - 1:
            remedy = " Serially correlated errors favour ever more groups."
            remedy = remedy if splits else ' BIC does so on short panels; try "cv".'
            warn(
                f"The choice, {self.n_groups_} groups, is the largest offered, so the "
                f"best may be larger. Extend n_groups, and see coef_path_.{remedy}",
                SelectionWarning,
            )

    def _fixed(self, n_groups: int, **changes: Any) -> GroupFixedEffects:
        """Return the plain estimator with this one's settings."""
        names = GroupFixedEffects().get_params(deep=False)
        settings = {name: getattr(self, name) for name in names}
        return GroupFixedEffects(**{**settings, "n_groups": n_groups, **changes})

    def _replica(self) -> Any:
        if not hasattr(self, "n_groups_"):
            return super()._replica()
        return clone(self._fixed(self.n_groups_))

    def _splits(
        self, panel: Panel, X: Any, y: Any, random: np.random.RandomState
    ) -> list[tuple[Ints, ...]]:
        if isinstance(self.cv, Integral):
            folds = entity_folds(panel.entity.codes, int(self.cv), random)
            return list(splits_of(folds, int(self.cv)))
        X, y = in_memory(X), in_memory(y)
        splits = [
            tuple(
                np.flatnonzero(_marked(rows, panel.n_input)[panel.rows])
                for rows in split
            )
            for split in check_cv(self.cv).split(y if X is None else X, y)
        ]
        if not splits or any(len(rows) < 2 for split in splits for rows in split):
            raise ValueError(
                "cv must give splits with several complete rows on each side."
            )
        return splits

    def _feasible(self, panels: Sequence[Panel]) -> list[int]:
        levels = bool(self.entity_effects) and panels[0].schema.has_ids
        fewest = min(
            (Members(p, levels) for p in panels), key=lambda m: len(m.entities)
        )
        offered = sorted(set(map(int, self.n_groups)))
        fewest.check_room(offered[0], self.min_group_size)
        most = max(len(fewest.entities) // self.min_group_size, 1)
        if offered[-1] > most:
            warn(
                f"n_groups {listing(g for g in offered if g > most)} are left out: "
                f"{len(fewest.entities)} entities fill at most {most} groups of "
                f"min_group_size={self.min_group_size}.",
                SelectionWarning,
            )
        return [g for g in offered if g <= most]

    def _walk(
        self, panel: Panel, offered: list[int], split: Any, seed: int
    ) -> list[Any]:
        """Return the fits to all rows, or a split's scores."""
        if split is None:
            return list(self._path(panel, offered, seed, True))
        train, test = map(panel.take, split)
        models = self._path(train, offered, seed, False)
        return [panel_r2(test, model._cross_fit_panel(test)) for model in models]

    def _path(
        self, panel: Panel, offered: list[int], seed: int, infer: bool
    ) -> Iterator[GroupFixedEffects]:
        # The last few moves of a descent change no score that matters.
        start: dict[str, Any] = {"tol": max(self.tol, _ROUGH)}
        for n_groups in offered:
            model = self._fixed(
                n_groups, n_jobs=1, verbose=0, random_state=seed, **start
            )
            yield model._fit_panel(panel.copy(), infer=infer)
            start["init"] = model.labels_

    def _choose(self, results: Mapping[str, Floats], n_splits: int) -> int:
        scores = results["mean_test_score"] if n_splits else -results["bic"]
        if not np.isfinite(scores).all():
            raise ValueError(
                "The criterion is not finite: the largest n_groups leaves no degree of "
                "freedom, or a test set is too small. Offer fewer groups or folds."
            )
        best, margin = scores.argmax(), 0.0
        if self.one_standard_error and n_splits > 1:
            margin = results["std_test_score"][best] / np.sqrt(n_splits - 1)
        return int(np.argmax(scores >= scores[best] - margin))


def _marked(rows: Ints, size: int) -> Any:
    mask = np.zeros(size, dtype=bool)
    mask[rows] = True
    return mask


def _score_columns(scores: Floats) -> dict[str, Floats]:
    if not len(scores):
        return {}
    columns = {f"split{k}_test_score": row for k, row in enumerate(scores)}
    return {
        "mean_test_score": scores.mean(0),
        "std_test_score": scores.std(0),
        **columns,
    }


def _fit_columns(path: Sequence[GroupFixedEffects]) -> dict[str, Floats]:
    ssr = np.array([model.objective_ for model in path])
    counts, n_rows = np.array([model._n_parameters for model in path]), path[0].n_obs_
    variance = ssr[-1] / (n_rows - counts[-1]) if n_rows > counts[-1] else np.nan
    return {
        "objective": ssr,
        "bic": information_criterion(ssr, n_rows, counts, variance),
    }


def _side_by_side(tables: Mapping[int, pd.DataFrame]) -> pd.DataFrame:
    rows = {
        column: pd.DataFrame({g: table[column] for g, table in tables.items()}).T
        for column in ("coef", "std_error")
    }
    return pd.concat(rows, axis=1).rename_axis("n_groups")
