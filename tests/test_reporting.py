import shutil
import subprocess

import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel
from sklearn.linear_model import Ridge

import skpanel as sp
from skpanel import FamaMacBeth, FixedEffects, GroupFixedEffects, PooledOLS
from skpanel.covariance import NeweyWest
from skpanel.reporting import compare

NAME = "a_b&c%<i>"
X, Y = indexed(messy_panel())
X = X.rename(columns={"x1": NAME, "x2": r"[$x^{2}~\#]"})
MODELS = {
    "<b>OLS": sp.PooledOLS(cov=NeweyWest(1)).fit(X, Y),
    "100%": sp.FixedEffects(time_effects=True).fit(X[[NAME]], Y),
    "grouped": sp.GroupFixedEffects(3, random_state=0).fit(X, Y),
}


def test_cells_are_the_models_numbers():
    table, model = compare(MODELS).to_frame()["100%"], MODELS["100%"]
    assert table.iloc[:4].tolist() == [
        f"{model.coef_[0]:.3f}***",
        f"({model.std_errors_[0]:.3f})",
        "",
        "",
    ]
    assert table[["firm effects", "year effects", "group x year effects"]].tolist() == [
        "Yes",
        "Yes",
        "No",
    ]
    assert table[["Standard errors", "N", "R2"]].tolist() == [
        "clustered by firm (40)",
        "210",
        f"{model.r2_:.3f}",
    ]
    under = compare([model], statistic="t", stars=()).to_frame().iloc[:2, 0].tolist()
    assert under == [
        f"{model.coef_[0]:.3f}",
        f"({model.coef_[0] / model.std_errors_[0]:.2f})",
    ]


def test_names_stay_text():
    table = compare(MODELS, title="<script>")
    assert NAME in str(table)
    assert table.to_frame().index[0] == NAME
    assert "a_b&amp;c%&lt;i&gt;" in table.to_html()
    assert not any(tag in table.to_html() for tag in ("<i>", "<b>", "<script>"))
    assert r"a\_b\&c\%\textless{}i\textgreater{}" in table.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(tmp_path):
    tables = (
        compare(MODELS, title=NAME).to_latex(),
        MODELS["grouped"].summary().to_latex(),
    )
    source = "\n\n".join(
        [r"\documentclass{article}\begin{document}", *tables, r"\end{document}"]
    )
    (tmp_path / "t.tex").write_text(source)
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_bad_requests():
    with pytest.raises(ValueError, match="No model has 'size'"):
        compare(MODELS, regressors=["size"])
    with pytest.raises(ValueError, match="Ridge, which has no standard errors"):
        compare([Ridge().fit(X, Y)])


def test_an_interaction_with_the_year_controls_for_it():
    frame = messy_panel()
    models = (
        FixedEffects(time_effects=True),
        GroupFixedEffects(),
        FamaMacBeth(),
        PooledOLS(),
    )
    fitted = [m.set_params(**IDS).fit(frame[COLUMNS], frame["y"]) for m in models]
    table = compare(fitted).to_frame()
    assert table.loc["year effects"].tolist() == ["Yes", "Yes", "Yes", "No"]
    assert table.loc["group x year effects"].tolist() == ["No", "Yes", "No", "No"]
