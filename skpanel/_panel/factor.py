"""An id as integer codes into its labels."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .labels import plain_labels

Codes = NDArray[np.int32]
Rows = NDArray[Any] | slice


@dataclass(frozen=True, eq=False)
class Factor:
    """Row j has the label ``levels[codes[j]]``. Code -1 marks a missing id."""

    codes: Codes
    levels: pd.Index

    @classmethod
    def from_values(cls, values: Any, name: Hashable) -> "Factor":
        """Code a column. Some levels may be unused, until ``take``."""
        if isinstance(values.dtype, np.dtype) and values.dtype.kind == "i":
            numbers = np.asarray(values)
            low, high = int(numbers.min()), int(numbers.max())
            if high - low < len(numbers):  # dense integers need no hashing
                codes = np.empty(len(numbers), dtype=np.int32)
                np.subtract(numbers, low, out=codes, dtype=np.int64, casting="unsafe")
                return cls(codes, pd.Index(np.arange(low, high + 1), name=name))
        codes, levels = pd.factorize(pd.Series(values, copy=False))
        return cls.from_codes(codes, levels, name)

    @classmethod
    def from_codes(cls, codes: Any, levels: pd.Index, name: Hashable) -> "Factor":
        """Adopt pandas codes, with blank text and NaN as missing ids."""
        codes = np.asarray(codes).astype(np.int32)
        blank = np.asarray(levels.isna())
        if levels.dtype.kind == "f":
            blank = np.isnan(levels.to_numpy(dtype=float, na_value=np.nan))
        elif levels.dtype.kind in "OU":
            blank = blank | [isinstance(v, str) and not v.strip() for v in levels]
        if blank.any():
            kept = np.where(blank, -1, np.cumsum(~blank) - 1)
            codes = np.append(kept, -1).astype(np.int32)[codes]
            levels = levels[~blank]
        return cls(codes, levels.rename(name))

    @property
    def name(self) -> Hashable:
        """The column's name; a tuple of names for an interaction."""
        names = self.levels.names
        return names[0] if len(names) == 1 else tuple(names)

    @property
    def n_levels(self) -> int:
        """The number of labels."""
        return len(self.levels)

    def take(self, rows: Rows) -> "Factor":
        """Keep some rows, none with a missing id, and only the levels they use."""
        codes = self.codes[rows]
        used = np.zeros(self.n_levels, dtype=bool)
        # A sample of the rows often shows that every level is used.
        sample_size = max(10_007, 20 * self.n_levels)
        used[codes[:: 1 + len(codes) // sample_size]] = True
        if not used.all() and len(codes) >= sample_size:
            used[codes] = True
        if used.all():
            return Factor(codes, self.levels)
        renumbered = (np.cumsum(used) - 1).astype(np.int32)
        return Factor(renumbered[codes], self.levels[used])

    def tidy(self) -> "Factor":
        """Sort the levels, so that the codes do not depend on the row order."""
        return self.relabel(plain_labels(self.levels, self.name))

    def relabel(self, labels: pd.Index) -> "Factor":
        """Give each level a new label; merge equal labels, and sort them."""
        if labels.is_monotonic_increasing and labels.is_unique:
            return Factor(self.codes, labels.rename(self.name))
        renumbered, levels = labels.factorize(sort=True)
        codes = renumbered.astype(np.int32)[self.codes]
        return Factor(codes, levels.rename(self.name))

    def reorder(self, order: NDArray[np.intp]) -> "Factor":
        """List the levels in another order."""
        position = np.argsort(order).astype(np.int32)
        return Factor(position[self.codes], self.levels[order])


def interact(factors: Sequence[Factor]) -> Factor:
    """Return the factor whose levels are the observed combinations."""
    if len(factors) == 1:
        return factors[0]
    codes = factors[0].codes
    parts = [np.arange(factors[0].n_levels)]
    for factor in factors[1:]:
        pairs = codes.astype(np.int64) * factor.n_levels + factor.codes
        if len(pairs):
            paired = Factor.from_values(pairs, None).take(slice(None)).tidy()
            codes = paired.codes
            pairs = paired.levels.to_numpy()
        left, right = np.divmod(pairs, max(factor.n_levels, 1))
        parts = [*(part[left] for part in parts), right]
    levels = pd.MultiIndex(
        levels=[factor.levels for factor in factors],
        codes=parts,
        names=[factor.name for factor in factors],
        verify_integrity=False,
    )
    return Factor(codes, levels)
