"""What an estimator reads from X beside its regressors."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from .terms import ENTITY, TIME, Id, Term, as_terms, names_in


class Roles(NamedTuple):
    """The ids that it needs, and every column that is no regressor, by its role."""

    needs: Sequence[str] = ("entity", "time")
    # Read as ids.
    effects: Sequence[Term] = ()
    labels: Sequence[Term] = ()  # those that are no effects, such as strata
    # Read as numbers.
    instruments: Sequence[Hashable] = ()  # excluded from the outcome's equation
    selectors: Sequence[Hashable] = ()  # in a sample's selection equation alone
    offsets: Sequence[Hashable] = ()  # enter the index with a known slope
    treatment: Sequence[Hashable] = ()
    running: Sequence[Hashable] = ()  # assigns the treatment at a cutoff
    take_up: Sequence[Hashable] = ()  # the treatment taken, where a cutoff offers it
    outcomes: Sequence[Hashable] = ()  # go with y, as the mark of an exit does
    predicts_from_selectors: bool = False

    @property
    def numbers_to_predict(self) -> list[Hashable]:
        """The columns of numbers that ``predict`` reads."""
        selectors = self.selectors if self.predicts_from_selectors else ()
        return [*selectors, *self.offsets, *self.treatment, *self.running]

    @property
    def numbers_to_score(self) -> list[Hashable]:
        """Those that ``score`` reads."""
        assigned = [*self.treatment, *self.running]
        return [*self.selectors, *self.offsets, *assigned, *self.outcomes]

    @property
    def numbers(self) -> list[Hashable]:
        """Those that ``fit`` reads, which is all."""
        return [*self.instruments, *self.take_up, *self.numbers_to_score]

    @property
    def columns(self) -> list[Hashable]:
        """All that have a role."""
        return [*names_in([*self.effects, *self.labels]), *self.numbers]

    @classmethod
    def absorbing(cls, effects: Sequence[Term]) -> "Roles":
        """Need just the ids whose effects are among these."""
        needs = [role.value for role in Id if role in effects or role.value in effects]
        return cls(needs, effects)


def effect_terms(estimator: Any, has_ids: bool = True) -> list[Term]:
    """Read an estimator's ``entity_effects``, ``time_effects`` and ``absorb``."""
    ids: list[Term] = []
    if has_ids and estimator.entity_effects:
        ids.append(ENTITY)
    if has_ids and estimator.time_effects:
        ids.append(TIME)
    return as_terms([*ids, *as_terms(estimator.absorb)])
