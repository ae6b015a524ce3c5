import numpy as np
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import skpanel as sp
from skpanel import GroupFixedEffects, plotting
from skpanel.datasets import make_firm_panel
from skpanel.plotting._paths import GroupPathsDisplay

plt = pytest.importorskip("matplotlib.pyplot")
FRAME = messy_panel(shock=4.0)
X, Y = indexed(FRAME)
X = X.rename(columns={"x1": r"_$\bad{$"})
MODEL = sp.GroupFixedEffects(3, random_state=0).fit(X, Y)


@pytest.fixture(autouse=True)
def rendered():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.mark.parametrize(
    "spell", [int, "{}Q1".format, lambda year: pd.Period(year=year, freq="Y")]
)
def test_paths(spell):
    table, y = (data.rename(index=spell, level=1) for data in (X, Y))
    model = sp.GroupFixedEffects(3, entity_effects=False, random_state=0).fit(
        table[[]], y
    )
    display = plotting.GroupPathsDisplay.from_estimator(model)
    assert_allclose([line.get_ydata() for line in display.lines_], model.group_effects_)
    assert display.lines_[0].get_label() == f"0 (n = {(model.labels_ == 0).sum()})"
    counts = pd.crosstab(
        FRAME["firm"].map(model.labels_).to_numpy(), FRAME["year"].to_numpy()
    )
    errors = np.sqrt(model.objective_ / (len(y) - 21) / counts)
    assert_allclose(display.half_widths, 1.959964 * errors, rtol=1e-6)


def test_paths_of_a_classifier():
    model = sp.GroupFixedEffectsClassifier(n_init=1, random_state=0).fit(X, Y > 0)
    assert (plotting.GroupPathsDisplay.from_estimator(model).half_widths > 0).all(
        axis=None
    )


@pytest.mark.filterwarnings("ignore::skpanel.exceptions.SelectionWarning")
@pytest.mark.parametrize("criterion", ["cv", "bic", "grid"])
@pytest.mark.slow
def test_choice(criterion):
    if criterion == "grid":
        model = GridSearchCV(MODEL, {"n_groups": [1, 2, 3]}, cv=2)
    else:
        folds = {"cv": 2} if criterion == "cv" else {}
        model = sp.GroupFixedEffectsCV([1, 2, 3], criterion, random_state=0, **folds)
    display = plotting.GroupChoiceDisplay.from_estimator(model.fit(X, Y))
    expected = model.cv_results_["bic" if criterion == "bic" else "mean_test_score"]
    assert_allclose(display.ax_[0].lines[0].get_ydata().astype(float), expected)
    assert display.chosen == 1 + np.argmax(
        -expected if criterion == "bic" else expected
    )
    assert len(display.ax_) == (1 if criterion == "grid" else 2)


def test_coefficients():
    models = {"_grouped": MODEL, "pooled": sp.PooledOLS().fit(X[["x2"]], Y)}
    ax = plotting.CoefficientDisplay.from_estimator(models).ax_
    bars = np.array(ax.containers[0].lines[2][0].get_segments())
    assert_allclose(bars[..., 0], MODEL.conf_int())
    assert len(ax.get_legend().get_texts()) == 2


def test_membership():
    by_row = FRAME.set_index(["firm", "year"])
    counts = plotting.MembershipDisplay.from_estimator(MODEL, by_row["industry"]).counts
    assert_array_equal(
        counts, pd.crosstab(FRAME.groupby("firm")["industry"].first(), MODEL.labels_)
    )
    with pytest.raises(ValueError, match="give each one category"):
        plotting.MembershipDisplay.from_estimator(MODEL, by_row["region"])
    with pytest.raises(ValueError, match="has no groups"):
        plotting.GroupPathsDisplay.from_estimator(sp.PooledOLS().fit(X, Y))


def test_a_column_by_row_is_no_series_by_entity():
    frame = messy_panel().reset_index(drop=True)
    frame["firm"] = frame["firm"].str[1:].astype(int)
    model = GroupFixedEffects(3, **IDS, random_state=0).fit(frame[COLUMNS], frame["y"])
    with pytest.raises(ValueError, match=r"row numbers.*groupby\('firm'\)"):
        plotting.MembershipDisplay.from_estimator(model, frame["industry"])
    with pytest.raises(ValueError, match=r"init must be indexed by entity"):
        model.set_params(init=frame["group"]).fit(frame[COLUMNS], frame["y"])
    by_firm = frame.groupby("firm")["industry"].first()
    counts = plotting.MembershipDisplay.from_estimator(model, by_firm).counts
    assert counts.sum(axis=1).tolist() == by_firm.value_counts().sort_index().tolist()


def test_whole_periods_get_whole_ticks():
    firms = make_firm_panel(60, random_state=0)
    model = GroupFixedEffects(2, errors="auto", random_state=0).fit(firms.X, firms.y)
    ticks = GroupPathsDisplay.from_estimator(model).ax_.get_xticks()
    assert len(ticks) > 2 and not (ticks % 1).any()
