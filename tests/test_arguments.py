"""An argument is honoured or refused, and never ignored."""

import warnings

import numpy as np
import pandas as pd
import pytest
from registry.arguments import EFFORT, bases, changes, is_excused, without_groups
from registry.cases import FIRST

from skpanel.inference import HypothesisTest


def frame_of(case):
    """Return the panel with a gap, a lone firm, ties, drift and a new sector."""
    frame = case.frame.copy()
    frame.loc[frame.index[0], "x2"] = np.nan
    frame["sector"] = frame["sector"].where(frame["train"], "new")
    if "life" in frame:
        drift = frame.sort_values("year").groupby("firm")["running"].cumsum()
        frame["y"] += drift  # so that the models of the errors differ
        frame["life"] = np.ceil(frame["life"] * 10) / 10
        frame = frame[(frame["number"] != 1) | ~frame["number"].duplicated()]
    return frame


def numbers(value):
    """Flatten a fitted attribute to floats; what is no number counts for nothing."""
    if isinstance(value, HypothesisTest):
        return [value.statistic, value.pvalue]
    if isinstance(value, dict):
        return [x for part in value.values() for x in numbers(part)]
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    array = np.asarray(value if np.isscalar(value) or hasattr(value, "shape") else [])
    return array.ravel().tolist() if array.dtype.kind in "biuf" else []


def result(case, frame, **changed):
    """Return every number that a user could read, and any warning of no effect."""
    model = case.build(**{"formula": f"{case.outcome} ~ x1 + x2 + sector", **changed})
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model.fit(frame[frame["train"]])
        found = numbers({k: v for k, v in vars(model).items() if k.endswith("_")})
        found += numbers(getattr(model, "predict_proba", model.predict)(frame))
    said = {str(w.message) for w in seen if "would have no effect" in str(w.message)}
    return np.array(found, dtype=float), said


def ignored_by(case, tried):
    """Return those of some changes that are neither honoured nor refused."""
    frame = frame_of(case)
    before, said = result(case, frame)
    ignored = []
    for name, value in tried:
        try:
            after, now_said = result(case, frame, **{name: value})
        except ValueError:
            continue
        same = after.shape == before.shape and np.allclose(
            after, before, 1e-12, 0, True
        )
        if same and now_said == said:
            ignored.append((name, value))
    return ignored


def searches(case):
    return "n_init" in case.build().get_params()


@pytest.mark.slow
@pytest.mark.parametrize("case", bases(), ids=str)
def test_each_argument_changes_the_result_or_is_refused(case):
    tried = [
        (name, value)
        for name, value in changes(case)
        if not is_excused(case, name, value) and not (searches(case) and name in EFFORT)
    ]
    assert not ignored_by(case, tried)


@pytest.mark.slow
@pytest.mark.parametrize("name", [n for n, case in FIRST.items() if searches(case)])
def test_each_setting_of_a_search_changes_some_result(name):
    cases = [case for case in bases() if case.name == name]
    left = EFFORT & cases[0].build().get_params().keys()
    left = {argument for argument in left if not is_excused(cases[0], argument, None)}
    for case in [*cases, *map(without_groups, cases)]:
        tried = [change for change in changes(case) if change[0] in left]
        ignored = ignored_by(case, tried)
        left -= {change[0] for change in tried if change not in ignored}
        if not left:
            break
    assert not left
