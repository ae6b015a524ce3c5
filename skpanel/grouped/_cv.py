"""Grouped fixed effects with the number of groups chosen from the data."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import check_random_state

from .._base import PanelEstimator, store_parameters
from .._base.parameters import COUNTS, FLAG, Rule, one_of
from .._base.regressor import panel_r2
from .._base.splits import FOLDS, SPLITTER_UNSEEN, given_splits
from .._base.unused import warn_unused
from .._numerics.arrays import Floats, Ints
from .._numerics.folds import entity_folds, near_the_best, splits_of
from .._panel import Panel
from .._panel.messages import listing, warn
from .._parallel.tasks import count_workers, run_tasks
from .._steps import Fit, Report
from .._steps.fit import parameter_names, standard_errors
from .._steps.groups.effort import check_effort
from .._steps.groups.entities import GroupableEntities
from .._steps.groups.group_regression import Effects
from .._steps.groups.group_reports import information_criterion
from .._steps.groups.repeated import RepeatedSlopes
from .._steps.groups.search import Search
from .._steps.hints import NO_HINTS, Hints
from ..exceptions import SelectionWarning
from ._fixed_effects import GroupFixedEffects

_ROUGH = 2e-5
_SMALL = 50_000  # rows; on more, the optima's slopes differ little


class _Point(NamedTuple):
    """What the path keeps of the fit for one number of groups."""

    labels: pd.Series
    objective: float
    n_parameters: int
    slopes: pd.DataFrame

    @classmethod
    def of(cls, fit: Fit) -> "_Point":
        columns = {
            "coef": fit.coef.ravel(),
            "std_error": standard_errors(fit.slope_cov),
        }
        slopes = pd.DataFrame(
            columns, parameter_names(fit.panel.schema.names, fit.coef)
        )
        shown = fit.report.attributes
        return cls(
            shown["labels_"], shown["objective_"], shown["_n_parameters"], slopes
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
    rule : {"auto", "best", "paired"}, default="auto"
        ``"best"`` takes the highest mean score. ``"paired"`` takes the fewest groups
        whose difference from the best, fold by fold, is within two standard errors of
        that difference. ``"auto"`` is ``"paired"`` unless ``errors="iid"`` or
        ``one_standard_error`` is set.
    errors, debias
        As in `GroupFixedEffects`. The folds are scored without debiasing.
    entity, time, freq, entity_effects, absorb, slopes, init, n_init, algorithm, \
min_group_size, max_iter, tol, cov, missing, unseen, n_jobs, random_state, verbose
        As in `GroupFixedEffects`. ``init`` cannot be labels.
    formula : str, default=None
        As in `FixedEffects`.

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

    See Also
    --------
    skpanel.grouped.GroupFixedEffects
    skpanel.grouped.MixtureGroupEffects
    skpanel.factor.InteractiveFixedEffects
    skpanel.linear_model.FixedEffects

    References
    ----------
    Sojli, Tham and Wang (2018). Market-wide events and time fixed effects.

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
    rule: str = "auto"
    n_init: int | str
    min_group_size: int
    tol: float
    n_jobs: int | None
    random_state: Any
    verbose: int
    n_groups_: int
    cv_results_: dict[str, Any]

    _rules = {
        **GroupFixedEffects._rules,
        "n_groups": COUNTS,
        "criterion": one_of("cv", "bic"),
        "cv": FOLDS,
        "one_standard_error": FLAG,
        "rule": one_of("auto", "best", "paired"),
        "init": one_of("k-means++", "random") | Rule(callable, "a callable"),
    }

    def __init__(
        self,
        n_groups: Any = tuple(range(1, 11)),
        criterion: str = "cv",
        *,
        formula: str | None = None,
        cv: Any = 5,
        one_standard_error: bool = False,
        rule: str = "auto",
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
        entity_effects: bool = True,
        absorb: Any = None,
        slopes: str = "common",
        errors: str = "iid",
        debias: bool | str = "auto",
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

    def _hints(self, panel: Panel, X: Any, y: Any) -> Hints:
        if self.criterion != "cv" or isinstance(self.cv, Integral):
            return NO_HINTS
        return Hints(splits=given_splits(panel, self.cv, X, y))

    def _estimate(self, panel: Panel, hints: Hints = NO_HINTS) -> Fit:
        self._check_unused()
        random = check_random_state(self.random_state)
        splits = hints.splits or self._folds(panel, random)
        seeds = random.randint(2**31 - 1, size=len(splits) + 2).tolist()
        if hints.held is None:
            path, results = self._compare(panel, splits, seeds)
            chosen = self._choose(results, len(splits))
            hints = Hints(warm=path[chosen].labels)
            self._check_edge(results["n_groups"], chosen)
        else:  # the choice stands, and the path gets its standard errors anew
            results = self.cv_results_
            path = self._walk(panel, results["n_groups"].tolist(), None, seeds[0])
            chosen = results["n_groups"].tolist().index(self.n_groups_)

        # The chosen number gets the full search.
        offered = results["n_groups"].tolist()
        best = self._fixed(offered[chosen], random_state=seeds[-1])
        fit = best._estimate(panel, hints).inferred(self.cov)
        path[chosen] = _Point.of(fit)
        attributes = {
            "n_groups_": offered[chosen],
            "cv_results_": results | _fit_columns(path, panel.n_rows),
            "coef_path_": _side_by_side(offered, path),
        }
        how = "cross-validation" if self.criterion == "cv" else "BIC"
        note = f"The number of groups was chosen by {how}."
        return fit.reporting(Report(attributes, notes=[note]))

    def _check_unused(self) -> None:
        if self.criterion == "bic":
            warn_unused(self, "cv", 'criterion="bic" has no folds')
            warn_unused(self, "one_standard_error", "BIC has no standard error")
            if self.rule == "paired":
                warn_unused(self, "rule", 'criterion="bic" has no folds to pair')
        elif self.rule == "paired":
            warn_unused(self, "one_standard_error", 'rule="paired" has its own margin')

    def _folds(self, panel: Panel, random: Any) -> list[tuple[Ints, ...]]:
        """Split by entity, if ``cv`` is a number and is used."""
        if self.criterion != "cv" or not isinstance(self.cv, Integral):
            return []
        folds = entity_folds(panel.entity.codes, int(self.cv), random)
        return list(splits_of(folds, int(self.cv)))

    def _compare(
        self, panel: Panel, splits: list[tuple[Ints, ...]], seeds: list[int]
    ) -> tuple[list[_Point], dict[str, Any]]:
        """Fit each number of groups to all rows, and score it on each split."""
        if self.criterion == "cv" and not splits:
            raise ValueError(SPLITTER_UNSEEN)
        offered = self._feasible([panel, *(panel.take(train) for train, _ in splits)])
        check_effort(panel, offered, self.n_init)
        path, *scores = run_tasks(
            self._walk,
            list(zip([None, *splits], seeds, strict=False)),
            count_workers(self.n_jobs),
            "Folds" if self.verbose else None,
            shared=(panel, offered),
        )
        results = {"n_groups": np.array(offered), **_score_columns(np.array(scores))}
        return path, results | _fit_columns(path, panel.n_rows)

    def _check_edge(self, offered: Ints, chosen: int) -> None:
        if len(offered) == 1 or chosen < len(offered) - 1:
            return
        remedy = ""
        if self.criterion == "bic":
            remedy = ' BIC does so on short panels; try "cv".'
        elif self.errors == "iid":
            remedy = " Serially correlated errors favour ever more groups."
        warn(
            f"The choice, {offered[chosen]} groups, is the largest offered, so the "
            f"best may be larger. Extend n_groups, and see coef_path_.{remedy}",
            SelectionWarning,
        )

    def _fixed(self, n_groups: int, **changes: Any) -> GroupFixedEffects:
        """Return the plain estimator with this one's settings."""
        names = GroupFixedEffects().get_params(deep=False)
        settings = {name: getattr(self, name) for name in names}
        return GroupFixedEffects(**{**settings, "n_groups": n_groups, **changes})

    def _replica(self) -> PanelEstimator:
        if not hasattr(self, "n_groups_"):
            return super()._replica()
        return clone(self._fixed(self.n_groups_))

    def _feasible(self, panels: Sequence[Panel]) -> list[int]:
        levels = bool(self.entity_effects) and panels[0].schema.has_ids
        fewest = min(
            (GroupableEntities(p, levels) for p in panels),
            key=lambda m: len(m.entities),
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
        self,
        panel: Panel,
        offered: list[int],
        split: tuple[Ints, ...] | None,
        seed: int,
    ) -> list[Any]:
        """Return the path on all rows, or a split's scores."""
        train, test = (panel, None) if split is None else map(panel.take, split)
        # The last few moves of a descent change no score that matters.
        start: dict[str, Any] = {"tol": max(self.tol, _ROUGH), "random_state": seed}
        if test is not None:
            start["debias"] = False
        found: list[Any] = []
        method = None
        if self.errors == "iid" and self.slopes != "group":
            fewest = self._fixed(offered[0])
            method = RepeatedSlopes(train, Search.of(fewest), Effects.of(self, train))
        for n_groups in offered:
            hints = NO_HINTS
            if test is None and panel.n_rows <= _SMALL and found:
                # One descent from the last number's groups may stop at a poor optimum,
                # whose slopes coef_path_ would show. So search afresh too.
                hints, start = Hints(warm=found[-1].labels), {"random_state": seed}
            model = self._fixed(n_groups, n_jobs=1, verbose=0, **start)
            if method and test is not None and test.schema.has_ids:
                start["init"], predicted = method.held_out(test, Search.of(model))
                found.append(panel_r2(test, predicted))
                continue
            rows = train if method else train.copy()
            fit = model._grouped_fit(
                rows, hints, method=method, with_probabilities=False
            )
            start["init"] = fit.report.attributes["labels_"]
            if test is None:
                found.append(_Point.of(fit.inferred(self.cov)))
            else:
                model._store(replace(fit, scores=None, warnings=()))
                found.append(panel_r2(test, model._cross_fitted(test)))
            del fit  # it holds a copy of the rows
        return found

    def _choose(self, results: Mapping[str, Floats], n_splits: int) -> int:
        scores = results["mean_test_score"] if n_splits else -results["bic"]
        if not np.isfinite(scores).all():
            raise ValueError(
                "The criterion is not finite: the largest n_groups leaves no degree of "
                "freedom, or a test set is too small. Offer fewer groups or folds."
            )
        automatic = self.errors != "iid" and not self.one_standard_error
        if n_splits and (automatic if self.rule == "auto" else self.rule == "paired"):
            folds = [results[f"split{k}_test_score"] for k in range(n_splits)]
            return int(near_the_best(np.array(folds)).argmax())
        best = scores.argmax()
        margin = 0.0
        if self.one_standard_error and n_splits > 1:
            margin = results["std_test_score"][best] / np.sqrt(n_splits - 1)
        return int(np.argmax(scores >= scores[best] - margin))


def _score_columns(scores: Floats) -> dict[str, Floats]:
    if not len(scores):
        return {}
    columns = {f"split{k}_test_score": row for k, row in enumerate(scores)}
    return {
        "mean_test_score": scores.mean(0),
        "std_test_score": scores.std(0),
        **columns,
    }


def _fit_columns(path: Sequence[_Point], n_rows: int) -> dict[str, Floats]:
    """Return the objectives, and the BIC at the largest number's error variance."""
    ssr = np.array([point.objective for point in path])
    counts = np.array([point.n_parameters for point in path])
    variance = ssr[-1] / (n_rows - counts[-1]) if n_rows > counts[-1] else np.nan
    return {
        "objective": ssr,
        "bic": information_criterion(ssr, n_rows, counts, variance),
    }


def _side_by_side(offered: list[int], path: Sequence[_Point]) -> pd.DataFrame:
    tables = {g: point.slopes for g, point in zip(offered, path, strict=True)}
    rows = {
        column: pd.DataFrame({g: table[column] for g, table in tables.items()}).T
        for column in ("coef", "std_error")
    }
    return pd.concat(rows, axis=1).rename_axis("n_groups")
