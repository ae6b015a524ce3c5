"""Input that could be misread gives the right result, or says what is wrong."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import (
    COLUMNS,
    IDS,
    dummy_ols,
    few_clusters,
    grouped_ols,
    messy_panel,
    shared,
)
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import StandardScaler

import skpanel as sp
from skpanel.covariance import Clustered
from skpanel.exceptions import (
    CollinearityWarning,
    PanelStructureWarning,
    UnseenLevelWarning,
)
from skpanel.inference import attrition_test, entity_bootstrap, strict_exogeneity_test
from skpanel.model_selection import EntityKFold, PeriodSplit, out_of_fold_predict
from skpanel.reporting import compare

FRAME = messy_panel().reset_index(drop=True)
X, Y = FRAME[COLUMNS], FRAME["y"]
NUMBER = X["firm"].str[1:].astype(int)
TWO_WAY = dummy_ols(FRAME, ["x1", "x2"], ["firm", "year"]).coef


def fit(X=X, y=Y, weights=None, **options):
    return sp.FixedEffects(**{"time_effects": True, **IDS, **options}).fit(
        X, y, weights
    )


def through_stata(frame, **options):
    file = io.BytesIO()
    frame.to_stata(file, write_index=False, **options)
    return pd.read_stata(io.BytesIO(file.getvalue()))


def test_a_column_that_hides_an_id_is_used_with_a_warning():
    table = X.assign(time=FRAME["region"])
    with pytest.warns(PanelStructureWarning, match="'time' is taken as X's column"):
        model = fit(table, cov=Clustered("time"))
    assert_allclose(model.coef_, TWO_WAY)
    assert model.inference_df_ == 4
    model = sp.GroupFixedEffects(**IDS, cov=Clustered("group"))
    with pytest.warns(PanelStructureWarning, match="not as the estimated groups"):
        model.fit(X.assign(group=FRAME["region"]), Y)


@pytest.mark.parametrize("ids", [{}, {"entity": "firm"}])
def test_a_third_index_level_that_is_an_id(ids):
    table = FRAME.set_index(["industry", "firm", "year"])[["x1", "x2"]]
    with pytest.warns(PanelStructureWarning, match="Name entity= and time="):
        sp.PooledOLS(**ids, cov="iid").fit(table, Y.to_numpy())
    table = table.reorder_levels(["firm", "year", "industry"])
    assert_allclose(fit(table, Y.to_numpy(), entity=None, time=None).coef_, TWO_WAY)


def test_rows_that_do_not_belong_together():
    table, y, weights = X.drop(3), Y.drop(150), FRAME["w"].drop(150)
    with pytest.raises(ValueError, match="index of y differs"):
        fit(table, y)
    with pytest.raises(ValueError, match="index of sample_weight differs"):
        fit(table, Y.drop(3), weights)
    with pytest.raises(ValueError, match="index of y differs"):
        fit().score(table, y)
    with pytest.warns(PanelStructureWarning, match="index of y differs"):
        fit(X[1:], Y[:-1])
    with pytest.raises(ValueError, match="in the index of y differs"):
        fit(X, FRAME.set_index(["firm", "year"])["y"].sort_index())


def test_indexes_that_label_different_things_pass():
    assert_allclose(fit(X.set_index("firm"), Y).coef_, TWO_WAY)
    assert_allclose(fit(X, FRAME.set_index(["firm", "year"])["y"]).coef_, TWO_WAY)


@pytest.mark.parametrize("spelling", ["{:06d}", "{:.1f}"])
def test_two_spellings_of_one_key(spelling):
    plain = (NUMBER + 1).astype(str)
    mixed = plain.mask(X["year"] > 2003, (NUMBER + 1).map(spelling.format))
    with pytest.warns(PanelStructureWarning, match="'firm'.*leading zeros"):
        fit(X.assign(firm=mixed))
    some = plain.mask(NUMBER > 20, (NUMBER + 1).map(spelling.format))
    with pytest.warns(PanelStructureWarning, match="'firm' was spelled"):
        fit(X.assign(firm=plain)).score(X.assign(firm=some), Y)


@pytest.mark.parametrize("column", ["firm", "year", "industry"])
def test_partly_labelled_ids(column):
    frame = FRAME.assign(firm=NUMBER)
    read = through_stata(frame, value_labels={column: {int(frame[column][0]): "other"}})
    models = [
        fit(f[[*COLUMNS, "industry"]], absorb=[("industry", "year")])
        for f in (read, frame)
    ]
    assert_allclose(models[0].std_errors_, models[1].std_errors_)
    assert np.isfinite(models[0].predict(read[[*COLUMNS, "industry"]])).all()


def test_a_continuous_effect_is_named():
    with pytest.raises(ValueError, match=r"singleton.*'w' has 210 levels"):
        fit(X.assign(w=FRAME["w"]), absorb="w")


@pytest.mark.parametrize("step", [sp.FixedEffects, sp.WithinTransformer])
def test_categories_among_the_regressors(step):
    codes = (FRAME["region"] * 7).astype("category")
    with pytest.warns(PanelStructureWarning, match="'sic'.*get_dummies"):
        step(**IDS).fit(X.assign(sic=codes), Y)


def test_text_becomes_dummies_in_an_estimator_but_not_in_a_transformer():
    text = X.assign(member=np.where(X["x2"] > 0, "yes", "no"))
    assert sp.FixedEffects(**IDS).fit(text, Y).coef_names_[-1] == "member[T.yes]"
    with pytest.raises(ValueError, match=r"'member' holds.*get_dummies"):
        sp.WithinTransformer(**IDS).fit(text, Y)


@pytest.mark.parametrize(
    "stored",
    [
        lambda v: v.astype("f4"),
        lambda v: v.astype("f4").astype("f8"),
        lambda v: v.astype("f4").map("{:.8g}".format).astype("f8"),
    ],
)
@pytest.mark.parametrize("model", [sp.FixedEffects, sp.FirstDifferenceOLS])
def test_single_precision_noise_gets_no_slope(stored, model):
    assets = 5000 + 300 * X["x2"]
    debt = assets - X["x1"]  # so the small x1 inherits the rounding of both
    table = X[["firm", "year"]].assign(
        assets=stored(assets), debt=stored(debt), x1=X["x1"],
        real=stored(assets - 30 * (X["year"] - 2000)),
    )  # fmt: skip
    with pytest.warns(CollinearityWarning, match="'x1', 'real'"):
        found = model(time_effects=True, **IDS).fit(table, Y)
    expected = model(time_effects=True, **IDS).fit(X, Y)
    assert_allclose(-found.coef_[1], expected.coef_[0], rtol=1e-3)


def test_single_precision_at_a_high_level_keeps_its_slope():
    table = X.assign(x1=(X["x1"] + 1e4).astype("f4"), x2=X["x2"].round(1) + 1e8)
    expected = fit(X.assign(x2=X["x2"].round(1))).coef_
    assert_allclose(fit(table).coef_, expected, rtol=1e-3)


def test_a_demeaned_column_that_is_absorbed_stays_absorbed():
    table = X.assign(age=np.pi * (X["year"] - NUMBER))
    pipe = sp.make_panel_pipeline(
        sp.WithinTransformer("two-way"), sp.PooledOLS(), **IDS
    )
    with pytest.warns(CollinearityWarning, match="'age'"):
        assert_allclose(pipe.fit(table, Y)[-1].coef_, [*TWO_WAY, 0])


@pytest.mark.parametrize("by_period", [False, True])
def test_winsorizer_keeps_dummies_and_names_what_it_erases(by_period):
    rare = X.index == 7
    table = X.assign(default=rare, scaled=3.0 * rare - 1)
    clip = sp.Winsorizer(0.1, 0.9, by_period=by_period, **IDS)
    assert_array_equal(
        clip.fit_transform(table)[["default", "scaled"]],
        table[["default", "scaled"]].astype(float),
    )
    with pytest.warns(CollinearityWarning, match="'patents'"):
        clip.fit(X.assign(patents=rare + 5.0 * (X.index == 9)))


@pytest.mark.parametrize(
    "column", [Y, Y.astype("f4"), (Y - Y.mean()) / Y.std(), Y.clip(-2, 2)]
)
def test_the_outcome_among_the_regressors(column):
    with pytest.warns(PanelStructureWarning, match="'y' in X is the outcome"):
        fit(X.assign(y=column))


def test_the_outcome_under_another_name():
    with pytest.warns(PanelStructureWarning, match="'copy' in X is the outcome"):
        fit(X.assign(copy=Y), Y.to_numpy())


OTHERS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": lambda frame: pa.Table.from_pandas(frame, preserve_index=False),
}


@pytest.mark.parametrize("library", OTHERS)
def test_other_tables_keep_large_ids_and_time_zones(library):
    ids = (NUMBER + 2**60).astype("Int64").mask(X.index == 4)
    months = pd.to_datetime({"year": 2021, "month": X["year"] - 1999, "day": 1})
    table = X.assign(firm=ids, year=months.dt.tz_localize("Europe/London"))
    given, y = OTHERS[library](table), OTHERS[library](Y.to_frame())
    model = fit(given, y, OTHERS[library](FRAME[["w"]]), freq="M")
    kept = FRAME.drop(4)
    expected = dummy_ols(kept, ["x1", "x2"], ["firm", "year"], kept["w"])
    assert_allclose(model.coef_, expected.coef)
    assert_allclose(np.delete(model.predict(given), 4), expected.fitted)
    assert model.time_effects_.index[2] == pd.Period("2021-03")


@pytest.mark.parametrize("library", OTHERS)
def test_other_tables_in_procedures(library):
    model, grouped = sp.FixedEffects(**IDS), {"cv": EntityKFold(2, **IDS), **IDS}
    calls = [
        lambda t: entity_bootstrap(model, t, Y, n_boot=5, random_state=0).std_errors,
        lambda t: out_of_fold_predict(
            sp.PooledOLS(**IDS), t, Y, cv=PeriodSplit(2, **IDS)
        ),
        lambda t: (
            sp.GroupFixedEffectsCV([3], random_state=0, **grouped).fit(t, Y).coef_
        ),
        lambda t: sp.make_panel_pipeline(StandardScaler(), model).fit(t, Y).predict(t),
        lambda t: sp.Lagger(**IDS).fit_transform(t),
    ]
    for call in calls:
        assert_allclose(call(OTHERS[library](X)), call(X))


def test_polars_output_is_refused_where_it_would_lose_the_ids():
    pipe = sp.make_panel_pipeline(StandardScaler(), sp.FixedEffects(), **IDS)
    with pytest.raises(ValueError, match="no index"):
        pipe.set_output(transform="polars")
    assert np.isfinite(cross_val_score(pipe, pl.from_pandas(X), Y, cv=2)).all()


@pytest.mark.parametrize("test", [strict_exogeneity_test, attrition_test])
def test_roles_by_position_survive_added_regressors(test):
    noise = np.random.default_rng(0).normal(size=len(X))
    table = X.assign(firm=NUMBER, z=X["x1"] + noise)
    named = sp.FixedEffectsIV("x1", "z", **IDS)
    counted = sp.FixedEffectsIV(2, 4, entity=0, time=1)
    assert_allclose(
        test(counted, table.to_numpy(), Y.to_numpy()).statistic,
        test(named, table, Y).statistic,
    )


def test_numbered_columns_in_another_order():
    table = X.set_axis(range(4), axis=1)
    with pytest.raises(ValueError, match="same order"):
        fit(table, entity=0, time=1).predict(table[[0, 1, 3, 2]])


def test_without_ids_the_warning_says_what_is_fitted():
    with pytest.warns(PanelStructureWarning) as caught:
        model = sp.FixedEffects(absorb=["firm", "year"]).fit(X, Y)
    assert "only effects are those of 'firm', 'year'" in str(caught[0].message)
    assert_allclose(model.coef_, TWO_WAY)
    with pytest.warns(PanelStructureWarning, match="time_effects=True is dropped"):
        model = sp.FixedEffects(time_effects=True).fit(X[["x1"]], Y)
    assert model.summary().title.startswith("Pooled OLS")


@pytest.mark.parametrize("unseen", ["mean", "raise"])
def test_rows_that_a_lag_blanks_have_no_unseen_level(unseen):
    options = {"time_effects": True, "unseen": unseen, **IDS}
    table = X[X.groupby("firm")["year"].transform("size") > 5]
    lagged = sp.make_panel_pipeline(sp.Lagger(**IDS), sp.FixedEffects(**options))
    for model in (lagged, sp.AndersonHsiao(**options)):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("skpanel._steps.linear.two_stage._WEAK", 0)
            model.fit(table, Y[table.index])
        assert np.isnan(model.predict(table)[table["year"] == 2000]).all()
    with pytest.warns(UnseenLevelWarning, match="2050"):
        fit().predict(X.assign(year=2050, x1=X["x1"].mask(X.index == 0)))


def test_work_beyond_memory_is_refused():
    wide = sparse.csr_array((10**6, 10**6))
    with pytest.raises(ValueError, match=r"limit is this machine's.*absorb="):
        sp.PooledOLS(entity=0, time=1).fit(wide, np.zeros(10**6))


@pytest.mark.parametrize(
    ("name", "entity", "outcome", "regressors"),
    [
        ("castle", "sid", "l_homicide", ["post"]),
        ("countymurders", "countyid", "murdrate", ["lpopul", "perc1019"]),
        ("crime", "county", "lcrmrte", ["lprbarr", "lprbconv", "lpolpc"]),
        ("empluk", "firm", "n", ["w", "k", "ys"]),
        ("empluk_gaps", "firm", "n", ["w", "k", "ys"]),
        ("ezunem", "city", "luclms", ["ez"]),
        ("grunfeld", "firm", "inv", ["value", "capital"]),
        ("petersen", "firm", "y", ["x"]),
        ("wagepan", "nr", "lwage", ["union", "married", "expersq", "hours"]),
        ("wagepan_dynamic", "nr", "union", ["union_lag", "married"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The residuals are persistent")
@pytest.mark.filterwarnings("ignore:What the groups gain in fit")
@pytest.mark.slow
@few_clusters
def test_real_panels_after_a_round_trip_through_stata(
    name, entity, outcome, regressors
):
    frame = shared(f"reference/data/{name}.csv")
    frame = frame[[entity, "year", *regressors, outcome]].rename(
        columns={entity: "firm", outcome: "y"}
    )
    years = frame["year"] % 1900 + 1900
    stata = frame.astype(dict.fromkeys([*regressors, "y"], "f4")).assign(
        year=pd.to_datetime({"year": years, "month": 12, "day": 31})
    )
    labels = {int(i): f"unit {i}" for i in frame["firm"].unique()[::2]}
    stata = through_stata(
        stata, convert_dates={"year": "td"}, value_labels={"firm": labels}
    )
    assert stata["firm"].dtype == "category" and stata["y"].dtype == "f4"
    plain, read = (
        sp.GroupFixedEffects(3, **IDS, random_state=0).fit(f.drop(columns="y"), f["y"])
        for f in (frame, stata)
    )
    assert_allclose(read.coef_, plain.coef_, rtol=1e-5)
    assert_allclose(read.std_errors_, plain.std_errors_, rtol=1e-5)
    assert_allclose(plain.coef_, grouped_ols(frame, plain.labels_, regressors).coef)


def test_a_pipeline_checks_the_index_before_it_replaces_it():
    with pytest.raises(ValueError, match="index of y differs"):
        sp.make_panel_pipeline(sp.FixedEffects(), **IDS).fit(X, Y[::-1])


def test_ids_under_other_names_in_the_index_of_y():
    y = FRAME.set_index(["year", "firm"])["y"].rename_axis(["Year", "Firm"])
    assert_allclose(fit(X, y).coef_, TWO_WAY)
    with pytest.raises(ValueError, match="values of 'firm' in other rows"):
        fit(X, y.sort_index())


def test_short_decimals_are_not_single_precision():
    table = X.assign(x1=X["x1"].round(1))
    large = table.assign(x1=(table["x1"] + 15_000 * NUMBER).round(1))
    assert_allclose(fit(large).coef_, fit(table).coef_)


def test_a_column_named_like_an_added_term():
    with pytest.warns(PanelStructureWarning, match="'Intercept' names both"):
        model = sp.PooledOLS(**IDS).fit(X.rename(columns={"x2": "Intercept"}), Y)
    assert {"Intercept", "Intercept (2)"} <= set(compare([model]).to_frame().index)
