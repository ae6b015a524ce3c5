"""Splitters by entity, by cell and by period."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.model_selection import BaseCrossValidator, TimeSeriesSplit
from sklearn.utils import check_random_state

from .._base import store_parameters
from .._base.parameters import FLAG, NONE, check_parameters, integer
from .._numerics.arrays import Ints
from .._numerics.folds import cell_folds, entity_folds, splits_of
from .._panel import Panel, Table, read_ids
from .._panel.calendar import check_sortable
from .._panel.messages import listing, show

Splits = Iterator[tuple[Ints, Ints]]

_RULES = {
    "n_splits": integer(2),
    "shuffle": FLAG,
    "gap": integer(0),
    "test_size": NONE | integer(1),
    "max_train_size": NONE | integer(1),
}


class _PanelSplitter(BaseCrossValidator):
    n_splits: int
    entity: Hashable
    time: Hashable
    _needs: ClassVar[tuple[str, ...]]

    @abstractmethod
    def _split_panel(self, panel: Panel) -> Splits:
        """Yield positions among the panel's rows."""

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Splits:
        """Yield the positions of the training and the test rows.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_columns)
            The data, with their ids. A row that lacks an id is in no split.
        y : array-like of shape (n_rows,), default=None
            Only its index is used, if X has lost its ids.
        groups : None
            Ignored.

        Yields
        ------
        train, test : ndarray
            Increasing positions.
        """
        table = Table(X, y)
        self._require_ids(table)
        panel = read_ids(
            table, self.entity, self.time, needs=self._needs,
            freq=getattr(self, "freq", None),
        )  # fmt: skip
        rows = panel.rows.astype(np.intp)
        for train, test in self._split_panel(panel):
            yield np.sort(rows[train]), np.sort(rows[test])

    def _require_ids(self, table: Table) -> None:
        """Refuse data without the ids, which a splitter cannot ask the model for."""
        absent = [role for role in self._needs if getattr(self, role) is None]
        if not absent or table.multi_index() is not None:
            return
        named = {
            role: getattr(self, role) or f"<{role} column>" for role in self._needs
        }
        arguments = ", ".join(f"{role}={show(name)}" for role, name in named.items())
        raise ValueError(
            f"This needs the {absent[0]} id, and scikit-learn shows a splitter the "
            "data but not the estimator. Write "
            f"cv={type(self).__name__}({self.n_splits}, {arguments}), or index X by "
            f"(entity, time). The columns are [{listing(table.names or (), 30)}]."
        )

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of splits. The arguments are ignored."""
        return self.n_splits


class _PanelKFold(_PanelSplitter):
    shuffle: bool
    random_state: Any

    def __init__(
        self,
        n_splits: int = 5,
        *,
        entity: Hashable = None,
        time: Hashable = None,
        shuffle: bool = False,
        random_state: Any = None,
    ) -> None:
        store_parameters(self, locals())
        check_parameters(vars(self), _RULES)

    def _random(self) -> np.random.RandomState:
        fixed = not self.shuffle and self.random_state is None
        return check_random_state(0 if fixed else self.random_state)


class EntityKFold(_PanelKFold):
    """Hold out whole entities.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    shuffle : bool, default=False
        Whether to deal the entities anew at each call. The pattern is irregular
        either way, since neighbouring ids are often alike.
    random_state : int, RandomState or None, default=None
        The seed. Giving one implies ``shuffle``.

    See Also
    --------
    skpanel.model_selection.CellKFold
    skpanel.model_selection.PeriodSplit

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel.model_selection import EntityKFold
    >>> X = pd.DataFrame({"firm": list("abab")})
    >>> [test.tolist() for _, test in EntityKFold(2, entity="firm").split(X)]
    [[1, 3], [0, 2]]
    """

    _needs = ("entity",)

    def _split_panel(self, panel: Panel) -> Splits:
        folds = entity_folds(panel.entity.codes, self.n_splits, self._random())
        return splits_of(folds, self.n_splits)


class CellKFold(_PanelKFold):
    """Hold out scattered rows, and keep every entity and period in training.

    The only row of an entity or of a period is never held out.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    shuffle : bool, default=False
        Whether to scatter the rows anew at each call. The pattern is irregular
        either way, since a regular one could disconnect the training rows.
    random_state : int, RandomState or None, default=None
        The seed. Giving one implies ``shuffle``.

    See Also
    --------
    skpanel.model_selection.EntityKFold
    skpanel.model_selection.PeriodSplit

    Examples
    --------
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.model_selection import CellKFold
    >>> [len(test) for _, test in CellKFold(3).split(load_gapminder().X)]
    [568, 568, 568]
    """

    _needs = ("entity", "time")

    def _split_panel(self, panel: Panel) -> Splits:
        ids = panel.entity.codes, panel.time.codes
        folds = cell_folds(*ids, self.n_splits, self._random())
        if not np.isin(range(self.n_splits), folds).all():
            raise ValueError(
                f"Too few rows can be held out to fill n_splits={self.n_splits} folds "
                "while every entity and period stays in training. Ask for fewer."
            )
        return splits_of(folds, self.n_splits)


class PeriodSplit(_PanelSplitter):
    """Train on earlier periods and test on later ones, never cutting through one.

    Sizes count the periods that occur in the data. For a forecast score, pass
    ``scoring="r2"``: the default score uses other entities' outcomes in the test
    periods.

    Parameters
    ----------
    n_splits : int, default=5
        The number of splits.
    test_size : int, default=None
        The periods in each test set; by default ``n_periods // (n_splits + 1)``.
    gap : int, default=0
        The periods left out between training and test.
    max_train_size : int, default=None
        The length of a rolling window. By default the window expands.
    entity, time : str or int, default=None
        The column or index level of each id. By default, the first two levels of
        the MultiIndex.
    freq : str, default=None
        With ``"Y"`` or ``"Q"``, dates in the same year or quarter are one period.

    See Also
    --------
    skpanel.model_selection.EntityKFold
    skpanel.model_selection.CellKFold

    Examples
    --------
    >>> import pandas as pd
    >>> from skpanel.model_selection import PeriodSplit
    >>> X = pd.DataFrame({"year": [2003, 2001, 2002, 2003]})
    >>> [test.tolist() for _, test in PeriodSplit(2, time="year").split(X)]
    [[2], [0, 3]]
    """

    _needs = ("time",)
    test_size: int | None
    gap: int
    max_train_size: int | None

    def __init__(
        self,
        n_splits: int = 5,
        *,
        test_size: int | None = None,
        gap: int = 0,
        max_train_size: int | None = None,
        entity: Hashable = None,
        time: Hashable = None,
        freq: Any = None,
    ) -> None:
        store_parameters(self, locals())
        check_parameters(vars(self), _RULES)

    def _split_panel(self, panel: Panel) -> Splits:
        check_sortable(panel.time.levels)
        n_periods = panel.time.n_levels
        size = self.test_size or n_periods // (self.n_splits + 1)
        if not size or n_periods <= self.n_splits * size + self.gap:
            raise ValueError(
                f"{n_periods} periods are too few for n_splits={self.n_splits} with "
                f"test_size={max(size, 1)} and gap={self.gap}. Lower one of them."
            )
        splitter = TimeSeriesSplit(
            self.n_splits,
            test_size=size,
            gap=self.gap,
            max_train_size=self.max_train_size,
        )
        for periods in splitter.split(np.arange(n_periods)):
            train, test = (
                np.flatnonzero(np.isin(panel.time.codes, p)) for p in periods
            )
            yield train, test
