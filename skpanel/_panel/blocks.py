"""Blocks of consecutive periods."""

from copy import copy
from numbers import Integral

import numpy as np
import pandas as pd

from .calendar import check_sortable
from .factor import Factor
from .labels import match_labels
from .terms import TIME, Derived


class TimeBlocks(Derived):
    """Blocks of consecutive periods, to split, cluster or absorb by.

    The blocks hold equal numbers of the periods that occur; the first ones take
    any remainder. A period that ``fit`` did not see is in no fitted block.

    Parameters
    ----------
    n_blocks : int, default=None
        The number of blocks.
    length : int, default=None
        Instead, about how many periods a block holds.

    See Also
    --------
    skpanel.inference.choose_block_length
    skpanel.inference.sample_split
    skpanel.inference.block_bootstrap

    Examples
    --------
    >>> from skpanel import FixedEffects
    >>> from skpanel.covariance import Clustered
    >>> from skpanel.datasets import load_gapminder
    >>> from skpanel.inference import TimeBlocks
    >>> data, blocks = load_gapminder(), TimeBlocks(6)
    >>> model = FixedEffects(False, True, [("country", blocks)], cov=Clustered(blocks))
    >>> model.fit(data.X, data.y).inference_df_
    5
    """

    _source = TIME
    n_blocks: int | None
    length: int | None

    def __init__(
        self, n_blocks: int | None = None, *, length: int | None = None
    ) -> None:
        given = [value for value in (n_blocks, length) if value is not None]
        if len(given) != 1 or not isinstance(given[0], Integral) or given[0] < 1:
            raise ValueError(
                "TimeBlocks takes one positive integer, n_blocks or length; got "
                f"n_blocks={n_blocks!r}, length={length!r}."
            )
        self.n_blocks, self.length = n_blocks, length
        self._periods: pd.Index | None = None

    def __repr__(self) -> str:
        return f"TimeBlocks({self.n_blocks or f'length={self.length}'})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, TimeBlocks) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def _fitted(self, time: Factor) -> "TimeBlocks":
        if self._periods is not None:
            return self
        check_sortable(time.levels)
        fitted = copy(self)
        fitted._periods = time.levels
        return fitted

    def _factor(self, time: Factor) -> Factor:
        periods = self._fitted(time)._periods
        assert periods is not None
        count = self.n_blocks or max(round(len(periods) / (self.length or 1)), 1)
        if count > len(periods):
            raise ValueError(
                f"{self} needs {count} periods, but there are {len(periods)}. Ask for "
                "fewer blocks."
            )
        sizes = [len(part) for part in np.array_split(range(len(periods)), count)]
        # A period that fit did not see matches -1, and so falls in one further block.
        blocks = np.append(np.repeat(np.arange(count), sizes), count).astype(np.int32)
        codes = blocks[match_labels(periods, time.levels)][time.codes]
        levels = pd.RangeIndex(count + 1, name=repr(self))
        return Factor(codes, levels).take(slice(None))
