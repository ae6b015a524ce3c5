"""Our steps mix with scikit-learn's, and the ids arrive."""

import numpy as np
import polars as pl
import pytest
from helpers import COLUMNS, IDS, indexed, messy_panel
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)

import skpanel as sp
from skpanel.covariance import Clustered

FRAME = messy_panel(missing=0.1)
X, Y = FRAME[[*COLUMNS, "region"]], FRAME["y"]
GROUPED = sp.GroupFixedEffects(3, n_init=2, random_state=0)
BOOSTER = HistGradientBoostingRegressor(max_iter=3)
PIPELINES = [
    [StandardScaler(), GROUPED],
    [SimpleImputer(), GROUPED],
    [PolynomialFeatures(include_bias=False), GROUPED],
    [PCA(2), GROUPED],
    [
        make_column_transformer(
            (OneHotEncoder(drop="first"), ["region"]),
            (sp.WithinTransformer(), ["x1"]),
            remainder="passthrough",
        ),
        GROUPED,
    ],
    [FunctionTransformer(np.asarray), GROUPED],
    [sp.Winsorizer(by_period=True), sp.WithinTransformer("two-way"), Ridge()],
    [sp.MundlakTransformer(), sp.BackwardDemeaner(), sp.ForwardDemeaner(), Ridge()],
    [sp.FirstDifferencer(), SimpleImputer(), sp.BetweenTransformer(), Ridge()],
    [sp.WithinTransformer(), sp.Lagger([0, 1]), BOOSTER],
    [StandardScaler(), sp.DemeanedRegressor(Ridge())],
]


@pytest.mark.parametrize(
    "config",
    [{}, {"enable_metadata_routing": True}, {"transform_output": "pandas"}],
    ids=["plain", "routing", "pandas"],
)
@pytest.mark.parametrize("steps", PIPELINES, ids=lambda steps: type(steps[0]).__name__)
@pytest.mark.slow
def test_fit_predict_and_search(steps, config):
    with config_context(**config):
        pipe = sp.make_panel_pipeline(*clone(steps), **IDS)
        assert type(pipe) is Pipeline
        predicted = pipe.fit(X, Y).predict(X)
        assert_allclose(pipe.predict(X[::-1])[::-1], predicted)
        scores = cross_validate(pipe, X, Y, cv=3, error_score="raise")["test_score"]
        search = GridSearchCV(pipe, {}, cv=3, n_jobs=2, error_score="raise").fit(X, Y)
    assert np.isfinite(scores).all()
    assert_allclose(search.best_score_, scores.mean())


@pytest.mark.parametrize(
    "table", [X[COLUMNS], pl.DataFrame(X[COLUMNS].to_dict("list"))]
)
def test_scaling_changes_no_prediction(table):
    model = clone(GROUPED).set_params(**IDS)
    pipe = sp.make_panel_pipeline(StandardScaler(), clone(model))
    assert_allclose(
        pipe.fit(table, Y).predict(table), model.fit(table, Y).predict(table)
    )


def test_levels_in_another_order():
    table, y = (data.swaplevel() for data in indexed(FRAME))
    pipe = sp.make_panel_pipeline(StandardScaler(), clone(GROUPED), **IDS).fit(table, y)
    assert_allclose(
        pipe.predict(table), GROUPED.fit(*indexed(FRAME)).predict(indexed(FRAME)[0])
    )


def test_bare_pipeline_scores_through_y():
    table, y = indexed(FRAME)
    bare = cross_validate(make_pipeline(StandardScaler(), GROUPED), table, y)
    assert_allclose(bare["test_score"], cross_validate(GROUPED, table, y)["test_score"])


def test_a_transformer_says_when_the_ids_are_gone():
    table, y = indexed(FRAME)
    pipe = make_pipeline(StandardScaler(), sp.WithinTransformer(), Ridge()).fit(
        table, y
    )
    with pytest.raises(ValueError, match="make_panel_pipeline"):
        pipe.predict(table)


def test_weights_are_routed():
    table, y = indexed(FRAME)
    weights = FRAME["w"].to_numpy()
    with config_context(enable_metadata_routing=True):
        pipe = sp.make_panel_pipeline(
            sp.WithinTransformer().set_fit_request(sample_weight=True),
            Ridge(1e-9).set_fit_request(sample_weight=True),
        ).fit(table, y, sample_weight=weights)
    expected = sp.DemeanedRegressor(Ridge(1e-9)).fit(table, y, weights)
    assert_allclose(pipe[-1].coef_, expected.coef_)


def test_a_wrapped_step_keeps_its_parameter_names():
    pipe = sp.make_panel_pipeline(FunctionTransformer(np.asarray), Ridge())
    pipe = clone(pipe.set_params(functiontransformer__func=np.square))
    table, y = indexed(FRAME)
    assert_allclose(pipe.fit(table, y)[0].transform(table), table**2)


def test_codes_to_absorb_or_cluster_by_are_not_transformed():
    table = indexed(FRAME)[0].assign(
        sic=FRAME["firm"].str[1:].astype(int).to_numpy() // 2
    )
    model, y = (
        sp.FixedEffects(absorb=[("sic", "year")], cov=Clustered("sic")),
        Y.to_numpy(),
    )
    clip = sp.Winsorizer(0.1, 0.9)
    pipe = sp.make_panel_pipeline(clip, clone(model)).fit(table, y)
    model.fit(table.assign(**clip.fit_transform(table[["x1", "x2"]])), y)
    assert_allclose(pipe[-1].cov_, model.cov_)
