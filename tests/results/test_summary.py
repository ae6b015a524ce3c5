import pytest
from helpers import indexed, messy_panel
from numpy.testing import assert_allclose
from scipy import stats

from skpanel import GroupFixedEffects


@pytest.fixture(scope="module")
def model():
    X, y = indexed(messy_panel())
    X = X.rename(columns={"x1": "a_b&c%<i>"}).rename_axis(["<b>firm", "year"])
    return GroupFixedEffects(3, random_state=0).fit(X, y.to_numpy())


def test_table(model):
    table = model.summary(alpha=0.1).to_frame()
    assert_allclose(table["p_value"], 2 * stats.t.sf(abs(table["t"]), 39))
    assert_allclose(
        table["upper"], model.coef_ + stats.t.ppf(0.95, 39) * model.std_errors_
    )


def test_states_its_conventions(model):
    text = " ".join(str(model.summary()).split())
    for phrase in (
        "clustered by <b>firm (40)",
        "clusters/(clusters-1)",
        "t(39)",
        "Starts at the best",
    ):
        assert phrase in text


def test_text_stays_text(model):
    html, latex = model.summary()._repr_html_(), model.summary().to_latex()
    assert "a_b&amp;c%&lt;i&gt;" in html
    assert "<i>" not in html
    assert "<b>" not in html
    assert r"a\_b\&c\%\textless{}i\textgreater{}" in latex


def test_alpha_is_checked(model):
    with pytest.raises(ValueError, match="alpha must lie"):
        model.conf_int(95)
