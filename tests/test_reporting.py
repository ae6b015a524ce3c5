import shutil
import subprocess

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

import skpanel as sp
from skpanel import FamaMacBeth, FixedEffects, GroupFixedEffects, PooledOLS
from skpanel.covariance import NeweyWest
from skpanel.inference import entity_bootstrap
from skpanel.plotting import CoefficientDisplay
from skpanel.reporting import compare, describe_panel, fit_many, group_profile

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
        MODELS["grouped"].summary().to_latex(caption="\u0394 \u03bb", label="t:a"),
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


FRAME = messy_panel().assign(kind=lambda f: np.where(f["region"] > 1, "=hi|gh", "-low"))
WRITTEN = FixedEffects(formula="y ~ x1 * kind | firm + year").fit(FRAME)


def test_outcome_labels_rows_and_bootstrap_errors():
    boot = entity_bootstrap(WRITTEN, FRAME, n_boot=9, random_state=0)
    labels = {"y": "Sales", "x1": "Size", "kind": "Kind", "firm": "Firm", "N": "Rows"}
    rows = {"Controls": [True, None], "Mean": 0.5}
    table = compare([WRITTEN, boot], labels=labels, rows=rows).to_frame()
    assert table.index[:6:2].tolist() == ["Size", "Kind: =hi|gh", "Size x Kind: =hi|gh"]
    assert table.iloc[1, 1] == f"({boot.std_errors.iloc[0]:.3f})"
    assert table.loc[
        ["Outcome", "Firm effects", "Controls", "Mean", "Rows"], "(2)"
    ].tolist() == ["Sales", "Yes", "", "0.500", "210"]
    assert table.loc["Standard errors", "(2)"] == "entity bootstrap"
    spare = 210 - 3 - 40 - 6
    assert (
        table.loc["Adjusted R2", "(1)"] == f"{1 - (1 - WRITTEN.r2_) * 209 / spare:.3f}"
    )
    drawn = CoefficientDisplay.from_estimator(boot).tables["(1)"]
    assert_allclose(drawn[["lower", "upper"]], boot.conf_int())
    with pytest.raises(ValueError, match="has 1 values"):
        compare([WRITTEN, boot], rows={"Controls": [True]})


def test_latex_markdown_and_excel(tmp_path):
    table = compare(
        {"=1+1": WRITTEN}, labels={"x1": "=SUM(A1)"}, caption="50%", label="t:a"
    )
    latex = table.to_latex()
    assert all(
        part in latex for part in (r"\caption{50\%}", r"\label{t:a}", r"\toprule")
    )
    assert "rule" not in table.to_latex(booktabs=False)
    assert r"| kind\[T.=hi\|gh\] |" in table.to_markdown()
    assert "- Rows: 210" in WRITTEN.summary().to_markdown()
    assert "<" not in compare(MODELS).to_markdown()
    table.to_excel(tmp_path / "t.xlsx")
    cells = [
        c for row in openpyxl.load_workbook(tmp_path / "t.xlsx").active for c in row
    ]
    assert {"=1+1", "=SUM(A1)"} <= {cell.value for cell in cells}
    assert all(cell.data_type != "f" for cell in cells)


def test_maketables_reads_models_and_results():
    maketables = pytest.importorskip("maketables")
    boot = entity_bootstrap(WRITTEN, FRAME, n_boot=5, random_state=0)
    table = maketables.ETable([WRITTEN, MODELS["grouped"], boot])
    text = table.df.to_string()
    assert all(
        f"{v:.3f}" in text
        for v in (WRITTEN.coef_[0], WRITTEN.std_errors_[0], WRITTEN.r2_)
    )
    assert "210" in text
    assert "tabular" in table.make(type="tex")


def test_describe_panel():
    frame = pd.DataFrame(
        {"firm": list("aaabbc"), "year": [1, 2, 4, 3, 4, 2], "note": "text"}
    )
    frame["x"] = [1.0, 3.0, 5.0, 0.0, np.nan, 6.0]
    found = describe_panel(frame.iloc[::-1], **IDS)
    assert [found.facts[k] for k in ("Rows", "Gaps", "Balanced")] == [6, 1, False]
    assert found.patterns.to_dict() == {"11.1": 1, "..11": 1, ".1..": 1}
    assert_allclose(found.to_frame().loc["x"], [5, 1, 3, 6.5**0.5, 3, 2**0.5, 0, 6])
    assert "between" in str(found)


def test_group_profile():
    model = MODELS["grouped"]
    groups = FRAME["firm"].map(model.labels_).to_numpy()
    table = group_profile(model, FRAME)
    assert table["n_entities"].tolist() == model.labels_.value_counts().tolist()
    assert_allclose(table["w"], FRAME.groupby(groups)["w"].mean())
    assert_allclose(
        table["kind: -low"], (FRAME["kind"] == "-low").groupby(groups).mean()
    )


def test_fit_many():
    model = FixedEffects(**IDS)
    formulas = {"short": "y ~ x1", "long": "x1 + x2 | firm + year"}
    models = fit_many(
        model, FRAME, outcomes=["y", "log(w)"], formulas=formulas, split="kind"
    )
    rows = FRAME[FRAME["kind"] == "-low"]
    expected = FixedEffects(time_effects=True, **IDS).fit(
        rows[COLUMNS], np.log(rows["w"])
    )
    assert len(models) == 8
    assert_allclose(models["log(w), long, kind = -low"].cov_, expected.cov_)
    assert (
        len(fit_many(PooledOLS(**IDS), FRAME[COLUMNS], FRAME["y"], split="year")) == 7
    )
    plain = fit_many(model, FRAME[[*COLUMNS, "y", "w"]], outcomes=["y", "w"])
    assert [m.coef_names_.tolist() for m in plain.values()] == [["x1", "x2"]] * 2
    with pytest.raises(ValueError, match=r"In the model '\(1\)'"):
        fit_many(model, FRAME, formulas=["y ~ size"])
