import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpanel.datasets import load_gapminder, make_grouped_panel


def errors(data):
    left = (data.y - data.X @ data.coef).unstack()
    left = left.sub(data.X["x1"].groupby("entity").mean(), axis=0)
    return left.to_numpy() - data.group_effects.to_numpy()[data.labels]


@pytest.mark.parametrize(("spread", "variance"), [("variance", 5), ("sd", 25)])
def test_errors_follow_the_design(spread, variance):
    e = errors(
        make_grouped_panel(4000, spread=spread, autocorrelation=0.5, random_state=0)
    )
    assert_allclose(e.var(), variance, rtol=0.03)
    assert_allclose(np.mean(e[:, 1:] * e[:, :-1]) / variance, 0.5, atol=0.03)


def test_shocks():
    sparse = make_grouped_panel(50, 20, shocks="sparse", random_state=0)
    assert sparse.group_effects.any().sum() == 5
    assert make_grouped_panel(50, shocks="homogeneous").labels.nunique() == 1


def test_missing_rows_keep_x_and_y_aligned():
    data = make_grouped_panel(100, 10, missing=0.3, random_state=0)
    assert len(data.y) == 700
    assert data.X.index.equals(data.y.index)


def test_bad_design():
    with pytest.raises(ValueError, match="shocks must be"):
        make_grouped_panel(shocks="rare")


def test_gapminder():
    data = load_gapminder()
    assert data.y.unstack().shape == (142, 12)
    assert "CC BY" in data.DESCR
