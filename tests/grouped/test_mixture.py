import numpy as np
import pytest
from helpers import indexed, messy_panel
from numpy.testing import assert_allclose
from scipy import linalg, stats
from scipy.special import logsumexp, softmax
from sklearn.exceptions import ConvergenceWarning

from skpanel import GroupFixedEffects, MixtureGroupEffects
from skpanel.datasets import make_grouped_panel
from skpanel.exceptions import CollinearityWarning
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
