"""Which variables instrument the regressors of dynamic GMM."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.arrays import Bools, Ints
from .._panel import Panel
from .._panel.messages import show, warn
from .._steps.shifts import Shifts
from ..exceptions import InferenceWarning
from ._moments import Source
from ._roles import Kin, find_kin, report_kin


class RegressorRoles(NamedTuple):
    """How exogenous each regressor is, as named by the user or found in the data."""

    n_lags: int  # the built lags of y, which come first
    first_lags: Ints  # the first lag that is a valid instrument; 0 if exogenous
    kin: dict[int, Kin]
    past_y: Bools  # the built lags, and the unnamed regressors made from lags of y
    derived: Bools  # those and the kin, which supply no instruments of their own

    def priority(self) -> Ints:
        """Rank the regressors, so that of collinear ones the least exogenous stays.

        The order is: built lags, endogenous, predetermined, derived, exogenous.
        """
        built = np.arange(len(self.first_lags)) < self.n_lags
        return np.where(built, 5, np.where(self.derived, 1, 2 * self.first_lags))

    def exogenous(self) -> Bools:
        """Mark the regressors that are their own instruments."""
        return (self.first_lags == 0) & ~self.derived

    def sources(self, wide: Panel, parents: Ints, identified: Bools) -> list[Source]:
        """Return the variables whose lags are instruments, each of them once."""
        sources = []
        if (self.past_y & identified).any():
            sources.append(Source(wide.schema.outcome, wide.y, 2))
        named = (self.first_lags > 0) & identified & ~self.derived
        names = wide.schema.names
        for k in np.flatnonzero(named):
            if parents[k] == k or not named[parents[k]]:
                sources.append(Source(names[k], wide.x[k], self.first_lags[k]))
        return sources

    def notes(self, names: Sequence[str], identified: Bools) -> list[str]:
        """Return a note on each role that was found in the data, and warn of it."""
        notes = report_kin(names, self.kin, "It adds no instruments.", identified)
        given = np.arange(len(names)) >= self.n_lags
        for k in np.flatnonzero(self.past_y & identified & given).tolist():
            notes.append(
                f"{show(names[k])} is made from lags of the outcome, so it is not "
                "strictly exogenous. The outcome's earlier levels instrument it."
            )
            warn(f"{notes[-1]} Build lags of y with lags=.", InferenceWarning)
        return notes


def find_roles(
    wide: Panel,
    n_lags: int,
    first_lags: Ints,
    parents: Ints,
    shifts: dict[int, Shifts],
    follows: Bools,
) -> RegressorRoles:
    """Find the regressors that are made from y, or from one that the user named."""
    count = len(first_lags)
    others = [k for k in range(n_lags, count) if first_lags[k] or k not in shifts]
    kin = find_kin(wide, follows, first_lags, parents, others)
    past_y = ~np.isin(np.arange(count), others)
    derived = past_y | np.isin(np.arange(count), list(kin))
    return RegressorRoles(n_lags, first_lags, kin, past_y, derived)
