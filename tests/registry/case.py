"""One estimator with its settings, its data and the checks that it is excused from."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd
import pytest

import skpanel

from .data import FIRMS


@dataclass(frozen=True, eq=False)
class Case:
    """The class is given by name, since a released version may lack it."""

    name: str
    settings: Mapping
    outcome: str = "y"
    columns: tuple = ()  # those with a role, beside the ids and the regressors
    frame: pd.DataFrame = field(default_factory=lambda: FIRMS)
    waived: Mapping = field(default_factory=dict)  # the reason, by the check's name

    def on(self, outcome="y", *columns, frame=FIRMS):
        """Return the case with another outcome, further columns or another panel."""
        return replace(self, outcome=outcome, columns=columns, frame=frame)

    def default(self, **changes):
        """Return the estimator with its defaults, but for a light, seeded search."""
        kind = getattr(skpanel, self.name)
        parameters = inspect.signature(kind).parameters
        settings = {
            name: value
            for name, value in self.settings.items()
            if name in ("n_init", "random_state")
            or parameters[name].default is inspect.Parameter.empty
        }
        return kind(**{**settings, **changes})

    def build(self, **changes):
        settings = {**self.settings, "entity": "firm", "time": "year", **changes}
        return getattr(skpanel, self.name)(**settings)

    def data(self, rows=slice(None)):
        frame = self.frame[rows]
        X = frame[["firm", "year", "x1", "x2", *self.columns]]
        return X.copy(), frame[self.outcome].copy()

    @property
    def train(self):
        return self.frame["train"].to_numpy()

    @property
    def weights(self):
        return self.frame["w"]

    def __str__(self):
        shown = [
            f"{name}={value!r}"
            for name, value in self.settings.items()
            if name not in ("n_init", "n_boot", "random_state")
        ]
        return " ".join(f"{self.name}({', '.join(shown)})".split())


def case(name, **settings):
    return Case(name, settings)


def checking(check, cases):
    """Run a test on the cases, and skip with its reason each that waives ``check``."""
    parameters = []
    for one in cases:
        marks = []
        if check in one.waived:
            marks.append(pytest.mark.skip(f"{check}: {one.waived[check]}"))
        parameters.append(pytest.param(one, marks=marks, id=str(one)))
    return pytest.mark.parametrize("case", parameters)
