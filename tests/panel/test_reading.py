"""However a panel is spelled, it gives one result or a clear error."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpanel import GroupFixedEffects
from skpanel.covariance import Clustered
from skpanel.exceptions import PanelStructureWarning

FRAME = messy_panel()
X, Y = FRAME[COLUMNS], FRAME["y"]
NUMBER = X["firm"].str[1:].astype(int)


def fit(X=X, y=Y, weights=None, **options):
    return GroupFixedEffects(3, **{**IDS, **options}, random_state=0).fit(X, y, weights)


def with_value(column, value, dtype=object, position=5):
    changed = X.astype({column: dtype})
    changed.iloc[position, changed.columns.get_loc(column)] = value
    return changed


SPELLINGS = {
    "index": (indexed(FRAME)[0], {"entity": None, "time": None}),
    "swapped index": (X.set_index(["year", "firm"]), {}),
    "one id in the index": (X.set_index("year"), {}),
    "array": (X.assign(firm=NUMBER).to_numpy(), {"entity": 0, "time": 1}),
    "object array": (X.to_numpy(), {"entity": 0, "time": 1}),
    "polars": (pl.DataFrame(X.to_dict("list")), {}),
    "nullable": (X.convert_dtypes(), {}),
    "arrow": (X.convert_dtypes(dtype_backend="pyarrow"), {}),
    "unused categories": (
        X.assign(firm=pd.Categorical(X["firm"], ["a", *np.unique(X["firm"])])),
        {},
    ),
    "negative ids": (X.assign(firm=NUMBER - 1), {}),
    "float ids": (X.assign(firm=NUMBER + 10001.0), {}),
    "sparse ids": (X.assign(firm=NUMBER * 10**12), {}),
    "dates": (X.assign(year=pd.to_datetime(X["year"].astype(str))), {}),
    "numbers as text": (X.astype({"x1": object}).assign(x2=X["x2"].map(repr)), {}),
}


@pytest.mark.parametrize("name", SPELLINGS)
@pytest.mark.slow
def test_spellings_agree(name):
    table, options = SPELLINGS[name]
    model, expected = fit(table, Y.to_numpy(), **options), fit()
    assert_allclose(model.coef_, expected.coef_)
    assert_allclose(model.std_errors_, expected.std_errors_)
    assert_allclose(model.predict(table), expected.predict(X))


@pytest.mark.parametrize("dtype", ["int8", "float32", "Int64"])
def test_small_types_are_widened(dtype):
    whole = (FRAME[["x1", "x2", "y"]] * 10).round()
    narrow = whole.astype(dtype)
    assert_allclose(
        fit(X.assign(**narrow[["x1", "x2"]]), narrow["y"]).coef_,
        fit(X.assign(**whole[["x1", "x2"]]), whole["y"]).coef_,
    )


def test_input_is_never_changed():
    frame = FRAME.sort_values(["firm", "year"])
    table = frame[COLUMNS].assign(firm=pd.factorize(frame["firm"])[0]).to_numpy()
    arrays = np.asfortranarray(table), frame["y"].to_numpy(), frame["w"].to_numpy()
    before = [array.copy() for array in arrays]
    model = fit(*arrays, entity=0, time=1)
    model.transform(arrays[0])
    model.score(*arrays)
    for array, copy in zip(arrays, before, strict=True):
        assert_array_equal(array, copy)


def test_one_mask_counts_each_reason():
    table = with_value("x1", np.nan, float).assign(industry=FRAME["industry"] + 0.0)
    table.iloc[6, 0], table.iloc[7, -1] = None, np.nan
    y, weights = Y.to_numpy().copy(), FRAME["w"].to_numpy().copy()
    y[8], weights[9] = np.nan, 0
    model = fit(table, y, weights, absorb="industry")
    assert_array_equal(np.flatnonzero(~model.sample_mask_), range(5, 10))
    reasons = [
        "missing firm",
        "missing industry",
        "missing x1",
        "missing y",
        "zero weight",
    ]
    assert model.n_dropped_ == dict.fromkeys(reasons, 1)
    assert "1 missing x1" in str(model.summary())
    kept = model.sample_mask_
    clean = fit(table[kept], y[kept], weights[kept], absorb="industry")
    assert_allclose(model.cov_, clean.cov_)


def test_nan_hidden_in_a_nullable_column_is_missing():
    zeros = pd.array(np.arange(len(X)) != 5, "Float64")
    assert fit(X.assign(x1=X["x1"].array * zeros / zeros)).n_dropped_ == {
        "missing x1": 1
    }


def test_missing_cluster_is_no_level():
    table = X.assign(region=FRAME["region"].where(FRAME["year"] > 2000))
    assert "region (5)" in str(fit(table, cov=Clustered("region")).summary())


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (with_value("x2", "B"), {}, "'x2' holds 'B'"),
        (with_value("x2", np.inf, float), {}, "'x2' holds infinity"),
        (with_value("x2", np.nan, float), {"missing": "raise"}, "'x2' is missing"),
        (with_value("firm", 7), {}, "'firm' mixes ids"),
        (X.assign(year=X["year"] // 2), {}, "duplicate row.*'firm' and 'year'"),
        (X, {"entity": "gvkey"}, r"'gvkey' is not a column.*'firm', 'year'"),
        (X, {"time": None}, "no time id"),
        (X.assign(x1=np.nan), {}, "No row is left"),
        (X.assign(day=pd.Timestamp("2020")), {}, "'day' holds dates"),
        (X.iloc[1:], {}, "inconsistent numbers"),
    ],
)
def test_bad_tables(table, options, message):
    with pytest.raises(ValueError, match=message):
        fit(table, **options)


def test_negative_weight():
    with pytest.raises(ValueError, match="sample_weight is negative"):
        fit(weights=-FRAME["w"])


def test_y_in_another_order_is_refused():
    table, y = indexed(FRAME)
    with pytest.raises(ValueError, match="index of y differs"):
        fit(table, y.sort_index())


@pytest.mark.parametrize("drifted", [NUMBER, NUMBER.astype(str)])
def test_id_drift_at_predict(drifted):
    model = fit(X.assign(firm=(NUMBER + 0).map("{:06d}".format)))
    with pytest.raises(ValueError, match=r"'firm' (held text|was spelled)"):
        model.predict(X.assign(firm=drifted))


@pytest.mark.parametrize(
    ("firm", "message"),
    [
        (X["firm"].mask(X["year"] > 2003, X["firm"] + "."), "final dot"),
        (X["firm"] + np.where(X["year"] > 2003, "\u00e9", "e\u0301"), "encoding"),
        ((NUMBER * 2 + 2**24).astype("float32"), "may have merged"),
        (X["firm"].mask(X["year"] > 2003, X["firm"].str.upper()), "case or spaces"),
    ],
)
def test_doubtful_ids_warn(firm, message):
    with pytest.warns(PanelStructureWarning, match=message):
        fit(X.assign(firm=firm))


def test_ids_come_from_y_when_x_has_lost_them():
    table, y = indexed(FRAME)
    pipe = make_pipeline(StandardScaler(), GroupFixedEffects(3, random_state=0))
    assert_allclose(pipe.fit(table, y).score(table, y), fit().score(X, Y))
    with pytest.raises(ValueError, match=r"set_output.*make_panel_pipeline"):
        pipe.predict(table)


def test_without_ids_it_is_one_cross_section():
    with pytest.warns(PanelStructureWarning, match="no entity and time ids"):
        model = GroupFixedEffects(1).fit(X[["x1"]].to_numpy(), Y.to_numpy())
    assert_allclose(model.coef_, np.polyfit(X["x1"], Y, 1)[:1])
