import numpy as np
import pandas as pd
import pytest
from dense_gls import dense_gls, persistent_panel
from helpers import COLUMNS, IDS, indexed, messy_panel
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.special import logsumexp, softmax
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning

from skpanel import GroupFixedEffects, MixtureGroupEffects
from skpanel.covariance import Clustered
from skpanel.datasets import make_grouped_panel
from skpanel.exceptions import CollinearityWarning, InferenceWarning
from skpanel.grouped import _mixture
from skpanel.metrics import misclassification_rate


def test_one_group_is_two_way_effects():
    frame = messy_panel()
    data = *indexed(frame), frame["w"].to_numpy()
    mixture, expected = (
        MixtureGroupEffects(1).fit(*data),
        GroupFixedEffects(1).fit(*data),
    )
    assert_allclose(mixture.coef_, expected.coef_, rtol=1e-7)
    n = expected.n_obs_
    assert_allclose(mixture.cov_ * (n - 1) / (n - 9), expected.cov_, rtol=1e-6)


def log_likelihoods(parameters, firms):
    """By firm and group, for x1 and y with x2 conditioned on; period 0 is the base."""
    b1, b2, c2, log_x, log_y, odds = parameters[:6]
    paths = np.pad(parameters[6:].reshape(2, 2, 3), ((0, 0), (0, 0), (1, 0)))
    out = np.tile(np.log(softmax([0, odds])), (len(firms), 1))
    for row, (t, x1, x2, y) in zip(out, firms, strict=True):
        contrasts = linalg.null_space(np.ones((1, len(t))))
        for left, path, log_sd in (
            (x1 - c2 * x2, paths[0], log_x),
            (y - b1 * x1 - b2 * x2, paths[1], log_y),
        ):
            row += stats.norm.logpdf(
                (left - path[:, t]) @ contrasts, scale=np.exp(log_sd)
            ).sum(axis=1)
    return out


@pytest.mark.slow
def test_likelihood_memberships_and_sandwich_by_numerical_derivatives():
    frame = messy_panel(2, n_firms=40, n_years=4, n_groups=2, missing=0.1, shock=1.5)
    model = MixtureGroupEffects(informative="x1", tol=1e-14, random_state=0).fit(
        *indexed(frame)
    )
    firms = [
        (part["year"].to_numpy() - 2000, *part[["x1", "x2", "y"]].to_numpy().T)
        for _, part in frame.groupby("firm")
    ]
    shares, whitening, paths = model._mixture
    scales = np.diag(whitening[:, 1:])
    paths = (
        paths + (whitening @ model._overall.values[model._variables, :-1]).T
    ) / scales
    start = np.concatenate(
        [
            [
                *model.coef_,
                -whitening[0, 0] / scales[0],
                *-np.log(scales),
                np.log(shares[1] / shares[0]),
            ],
            (paths[:, 1:] - paths[:, :1]).transpose(2, 0, 1).ravel(),
        ]
    )
    joint = log_likelihoods(start, firms)
    assert_allclose(model.log_likelihood_, logsumexp(joint, axis=1).sum())
    assert_allclose(model.membership_proba_, softmax(joint, axis=1), atol=1e-7)

    def by_firm(shift):
        return logsumexp(log_likelihoods(start + shift, firms), axis=1)

    steps = 1e-3 * np.eye(len(start))
    scores = np.array([by_firm(s) - by_firm(-s) for s in steps]) / 2e-3
    assert_allclose(scores.sum(axis=1), 0, atol=1e-3)
    bends = np.zeros((len(start),) * 2)
    for i, j in zip(*np.tril_indices(len(start)), strict=True):
        both = steps[i] + steps[j]
        bends[i, j] = bends[j, i] = (
            by_firm(both) + by_firm(-both) - 2 * by_firm(0)
        ).sum()
    own = np.diag(bends) / 4
    inverse = np.linalg.inv((own + own[:, None] - bends) / 2e-6)
    assert_allclose(
        model.cov_, 40 / 39 * (inverse @ scores @ scores.T @ inverse)[:2, :2], rtol=1e-3
    )
    assert_allclose(
        model.set_params(cov="iid").fit(*indexed(frame)).cov_,
        inverse[:2, :2],
        rtol=1e-3,
    )


def test_regressors_sharpen_the_groups():
    data = make_grouped_panel(missing=0.1, random_state=0)
    mixture, squares = (
        m(5, random_state=0).fit(data.X, data.y)
        for m in (MixtureGroupEffects, GroupFixedEffects)
    )
    errors = [
        misclassification_rate(data.labels, m.labels_) for m in (mixture, squares)
    ]
    assert errors[0] < errors[1] / 2
    assert mixture.membership_proba_.idxmax(axis=1).eq(mixture.labels_).all()
    assert mixture.predict_group(data.X, data.y).equals(mixture.labels_)


@pytest.mark.parametrize("informative", ["auto", ["x1", "size", "treated"]])
def test_dummies_and_constants_do_no_harm(informative):
    frame = messy_panel(n_firms=90, shock=3.0)
    frame["size"] = np.sin(frame["firm"].factorize()[0])
    frame["treated"] = (frame["industry"] == 0) & (frame["year"] > 2003)
    model = MixtureGroupEffects(3, informative=informative, random_state=0)
    with pytest.warns(CollinearityWarning, match="'size'"):
        model.fit(*indexed(frame, ["x1", "size", "treated", "x2"]))
    assert (abs(model.coef_ - [1, 0, 0, -0.5]) < 4 * model.std_errors_)[[0, 2, 3]].all()
    assert ("treated" in model.informative_) == (informative != "auto")


def test_step_cap_warns():
    data = make_grouped_panel(200, random_state=0)
    with pytest.warns(ConvergenceWarning) as caught:
        MixtureGroupEffects(5, max_iter=2, random_state=0).fit(data.X, data.y)
    assert "EM did not converge" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore:EM did not converge")
@pytest.mark.parametrize("max_iter", [0, 1, 2])
def test_max_iter_limits_em_and_not_its_start(max_iter):
    data = make_grouped_panel(100, 6, random_state=0)
    short, full = (
        MixtureGroupEffects(4, max_iter=n, random_state=0).fit(data.X, data.y)
        for n in (max_iter, 1000)
    )
    assert short.n_iter_ == max_iter
    assert_allclose(short.start_objectives_, full.start_objectives_)


def test_final_labels_keep_the_least_size():
    frame = messy_panel(n_firms=40, n_groups=1)
    odd = frame["firm"] < "f003"
    frame["y"] += 30 * odd * (-1) ** frame["year"]
    model = MixtureGroupEffects(min_group_size=8, random_state=0).fit(*indexed(frame))
    assert model.membership_proba_[1].sum() < 4
    assert model.labels_.value_counts().tolist() == [32, 8]
    assert model.labels_[:3].eq(1).all()
    assert "min_group_size=8" in str(model.summary())


@pytest.mark.parametrize("entity_effects", [True, False])
def test_levels_and_units_change_nothing(entity_effects, monkeypatch):
    frame = messy_panel(n_firms=90, shock=1.0)
    (X, y), w = indexed(frame), frame["w"].to_numpy()
    train = ((frame["firm"] < "f060") & (frame["year"] < 2006)).to_numpy()
    model = MixtureGroupEffects(3, entity_effects=entity_effects, random_state=0)
    one = clone(model).fit(X[train], y[train], w[train])
    expected = one._evidence(one._read_new(X, y, scored=True), True)
    monkeypatch.setattr(_mixture, "_SCORED_ENTRIES", 200)
    for shift, unit, weight in [(1e6, 1, 1e4), (0, 1e-8, 1e-12)]:
        moved = X.assign(x1=X["x1"] * unit + shift)
        two = clone(model).fit(moved[train], y[train], w[train] * weight)
        assert_allclose(two.coef_ * [unit, 1], one.coef_, rtol=1e-6)
        assert_allclose(two.std_errors_ * [unit, 1], one.std_errors_, rtol=1e-6)
        assert_allclose(two.membership_proba_, one.membership_proba_, atol=1e-6)
        for given in (None, np.full(len(y), 1e7)):
            found = two._evidence(two._read_new(moved, y, given, scored=True), True)
            assert_allclose(softmax(found, 1), softmax(expected, 1), atol=1e-6)


@pytest.mark.parametrize("kind", ["CR2", "CR3"])
def test_leverage_errors_are_refused(kind):
    with pytest.raises(ValueError, match="entity_bootstrap"):
        MixtureGroupEffects(cov=Clustered(kind=kind)).fit(*indexed(messy_panel()))


def test_sizes_that_cannot_finish_are_refused():
    random = np.random.default_rng(0)
    ids = pd.MultiIndex.from_product([range(100), range(4)])
    X = pd.DataFrame(random.normal(size=(400, 200)), ids)
    with pytest.raises(ValueError, match="21909 parameters"):
        MixtureGroupEffects().fit(X, X[0] + X[1])
    firm = np.repeat(np.arange(60_000), 2)
    ids = pd.MultiIndex.from_arrays([firm, firm % 1000 + np.arange(len(firm)) % 2])
    X = pd.DataFrame(random.normal(size=(len(firm), 5)), ids)
    with pytest.raises(ValueError, match="empty entries"):
        MixtureGroupEffects(informative=[]).fit(X, X[0] + X[1])


def test_the_gated_likelihood_and_errors_by_numerical_derivatives():
    frame = messy_panel(2, n_firms=40, n_years=4, n_groups=2, missing=0.1, shock=1.5)
    options = {"informative": "x1", "membership": "gated", "tol": 1e-14, "cov": "iid"}
    model = MixtureGroupEffects(**options, random_state=0).fit(*indexed(frame))
    shocks = model._overall.values[:, frame["year"] - 2000].T
    left = frame[["x1", "x2", "y"]] - shocks
    left -= left.groupby(frame["firm"].to_numpy()).transform("mean")
    left = left.set_axis(pd.MultiIndex.from_frame(frame[["firm", "year"]]))
    features = (left["x1"] / left["x1"].std(ddof=0)).unstack(fill_value=0.0).to_numpy()
    years = left.index.get_level_values("year") - 2000

    def logs(p):
        index = p[3] + features @ p[4:8]
        joint = -np.logaddexp(0, np.column_stack([index, -index]))
        for g, path in enumerate(np.pad(p[8:].reshape(2, 3), ((0, 0), (1, 0)))):
            firms = (left @ [-p[0], -p[1], 1] - path[years]).groupby("firm")
            free = firms.size() - 1
            joint[:, g] -= firms.var(ddof=0) * firms.size() / 2 / np.exp(2 * p[2])
            joint[:, g] -= free * (p[2] + np.log(2 * np.pi) / 2)
        return joint

    def height(p):  # four features have a ridge of one, on slopes of +- p / 2
        return logsumexp(logs(p), axis=1).sum() - p[4:8] @ p[4:8] / 4

    (_, whitening, paths), gate = model._mixture, model._gate[1]
    paths = (paths[:, 1:, 0] - paths[:, :1, 0]) / whitening[0, -1]
    point = np.r_[model.coef_, -np.log(whitening[0, -1]), gate @ [-1, 1], paths.ravel()]
    assert_allclose(model.log_likelihood_, logsumexp(logs(point), axis=1).sum())
    assert_allclose(model.membership_proba_, softmax(logs(point), axis=1), atol=1e-7)
    steps = 1e-3 * np.eye(len(point))
    up, down = (np.array([height(point + s) for s in side]) for side in (steps, -steps))
    assert_allclose((up - down) / 2e-3, 0, atol=1e-3)
    own, bends = up + down - 2 * height(point), np.zeros(steps.shape)
    for i, j in zip(*np.tril_indices(len(point)), strict=True):
        both = height(point + steps[i] + steps[j]) + height(point - steps[i] - steps[j])
        bends[i, j] = bends[j, i] = both - up[i] - down[i] - own[j]
    assert_allclose(model.cov_, np.linalg.inv(-bends / 2e-6)[:2, :2], 1e-3)


def test_clusters_of_x_warn_and_auto_avoids_them():
    data = make_grouped_panel(random_state=0)
    model = MixtureGroupEffects(5, membership="auto", random_state=0)
    assert model.fit(data.X, data.y).membership_ == "joint"
    random = np.random.default_rng(0)
    industries = 4 * random.normal(size=(5, 15, 2))[random.integers(5, size=1000)]
    X, y = (
        data.X + industries.reshape(-1, 2),
        data.y + industries.reshape(-1, 2) @ data.coef,
    )
    assert model.fit(X, y).membership_ == "gated"
    assert misclassification_rate(data.labels, model.labels_) < 0.1
    assert (model.predict_group(X, y) == model.labels_).all()
    with pytest.warns(InferenceWarning, match='membership="auto"'):
        model.set_params(membership="joint").fit(X, y)


@pytest.mark.parametrize("membership", ["joint", "gated"])
@pytest.mark.parametrize("errors", ["iid", "auto"])
@pytest.mark.parametrize("absorb", [None, ["region"], [("industry", "year")]])
@pytest.mark.slow
def test_groups_beyond_doubt_give_dense_gls(membership, errors, absorb):
    frame = persistent_panel(3, 90, missing=0.1, n_groups=2, shock=30.0)
    X = frame[COLUMNS + [c for c in ("region", "industry") if c in str(absorb)]]
    options = {"membership": membership, "errors": errors, "absorb": absorb, **IDS}
    model = MixtureGroupEffects(**options, n_init=2, random_state=0)
    model.fit(X, frame["y"], frame["w"])
    assert model.membership_proba_.max(axis=1).min() > 1 - 1e-12
    dense = dense_gls(frame, model)
    assert_allclose(model.coef_, dense.coef, 1e-4)
    assert_allclose(model.cov_, dense.sandwich * 90 / 89, 1e-3)
    twins = X.assign(firm=X["firm"] + "+"), frame["y"], frame["w"]
    assert (model.predict_group(*twins).to_numpy() == model.labels_).all()
    assert model.score(*twins) > 0.97


@pytest.mark.slow
def test_chances_are_calibrated_when_errors_persist():
    data = make_grouped_panel(
        4000, 8, 2, c_tau=0.2, autocorrelation=0.8, random_state=1
    )
    model = MixtureGroupEffects(errors="auto", random_state=0).fit(data.X, data.y)
    wrong = misclassification_rate(data.labels, model.labels_)
    assert wrong > 0.03
    assert_allclose(1 - model.membership_proba_.max(axis=1).mean(), wrong, 0.2)
