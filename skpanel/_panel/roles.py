"""What an estimator reads from X beside its regressors."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .terms import ENTITY, TIME, Id, Term, as_terms


class Roles(NamedTuple):
    """The ids that it needs, and the columns that are no regressors."""

    needs: Sequence[str] = ("entity", "time")
    effects: Sequence[Term] = ()
    instruments: Sequence[Hashable] = ()  # numbers that only fit reads
    offsets: Sequence[Hashable] = ()  # numbers that predict reads too
    outcomes: Sequence[Hashable] = ()  # numbers that go with y, which score reads too
    labels: Sequence[Term] = ()  # further ids that are no effects, such as strata

    @classmethod
    def absorbing(cls, effects: Sequence[Term]) -> "Roles":
        """Need just the ids whose effects are among these."""
        needs = [role.value for role in Id if role in effects or role.value in effects]
        return cls(needs, effects)


def effect_terms(estimator: Any, has_ids: bool = True) -> list[Term]:
    """Read an estimator's ``entity_effects``, ``time_effects`` and ``absorb``."""
    ids = [ENTITY] * estimator.entity_effects + [TIME] * estimator.time_effects
    return as_terms([*ids * has_ids, *as_terms(estimator.absorb)])
