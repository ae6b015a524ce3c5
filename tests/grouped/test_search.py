"""The search finds the optimum, the same way every time."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from helpers import (
    COLUMNS,
    IDS,
    democracy,
    few_clusters,
    grouped_ols,
    indexed,
    messy_panel,
    shared,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skpanel import GroupFixedEffects, GroupFixedEffectsCV
from skpanel._numerics.groups import multistart as search
from skpanel.datasets import make_grouped_panel


def fit(frame, n_groups=3, weights=None, **options):
    model = GroupFixedEffects(n_groups, **IDS, **{"random_state": 0, **options})
    return model.fit(frame[COLUMNS], frame["y"], weights)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("n_firms", "n_groups", "effects", "min_size", "missing"),
    [
        (8, 2, True, 1, 0.15),
        (8, 2, True, 3, 0.0),
        (6, 3, False, 1, 0.15),
        (7, 3, True, 2, 0.1),
    ],
)
@few_clusters
def test_equals_brute_force(seed, n_firms, n_groups, effects, min_size, missing):
    frame = messy_panel(seed, n_firms, 6, missing=missing, shock=0.3)
    weights = frame["w"] if seed else None
    firms = np.unique(frame["firm"])
    best = min(
        grouped_ols(
            frame,
            dict(zip(firms, labels, strict=True)),
            ["x1", "x2"],
            effects,
            (),
            weights,
        ).ssr
        for labels in product(range(n_groups), repeat=n_firms)
        if list(dict.fromkeys(labels)) == list(range(n_groups))
        and np.bincount(labels).min() >= min_size
    )
    options = {"entity_effects": effects, "min_group_size": min_size, "cov": "iid"}
    model = fit(frame, n_groups, weights, **options)
    assert_allclose(model.objective_, best, rtol=1e-9)


@pytest.mark.parametrize("effects", [False, True])
@pytest.mark.slow
def test_reaches_the_best_known_on_democracy(effects):
    frame, known = democracy("balanced"), shared("data/democracy_best_known.csv")
    for row in known[known["entity_effects"] == effects].itertuples():
        options = {"entity_effects": effects, "min_group_size": 1}
        found = [
            fit(frame, row.n_groups, random_state=seed, **options).objective_
            for seed in range(10)
        ]
        assert np.sum(np.array(found) <= row.ssr + 1e-5) >= 9, row


@pytest.mark.slow
def test_no_single_move_helps_on_unbalanced_democracy():
    frame = democracy("unbalanced").dropna(subset=[*COLUMNS, "y"])
    model = fit(frame.sample(frac=1, random_state=1), 3)
    for firm, shift in product(model.labels_.index, (1, 2)):
        moved = model.labels_.copy()
        moved[firm] = (moved[firm] + shift) % 3
        assert grouped_ols(frame, moved).ssr >= model.objective_ - 1e-9


def test_threads_and_row_order_change_nothing(monkeypatch):
    monkeypatch.setattr(search, "_WORTH_THREADS", 0)
    frame = messy_panel(n_firms=150, shock=0.4)
    first = fit(frame, 6, n_jobs=1)
    second = fit(frame.iloc[::-1], 6, n_jobs=2)
    pd.testing.assert_series_equal(first.labels_, second.labels_)
    assert_array_equal(first.start_objectives_, second.start_objectives_)
    assert_array_equal(first.coef_, second.coef_)


@pytest.mark.parametrize("algorithm", ["vns", "lloyd"])
@pytest.mark.parametrize(
    "init", ["k-means++", "random", "series", "array", "centres", "labels"]
)
@pytest.mark.slow
def test_every_init_recovers_clear_groups(init, algorithm):
    frame = messy_panel(missing=0.1, shock=6.0)
    truth = frame.groupby("firm")["group"].first()
    init = {
        "series": truth.iloc[::-2].map("abc".__getitem__),
        "array": truth.to_numpy(),
        "centres": lambda paths, n, random: paths[random.choice(len(paths), n, False)],
        "labels": lambda paths, n, random: random.randint(n, size=len(paths)),
    }.get(init, init)
    model = fit(frame, init=init, algorithm=algorithm)
    assert (pd.crosstab(truth, model.labels_) > 0).sum(axis=1).eq(1).all()


def test_lloyd_is_algorithm_one():
    data = make_grouped_panel(60, 6, 3, random_state=0)
    frame = data.X.assign(y=data.y).rename_axis(["firm", "year"]).reset_index()
    start = labels = np.arange(60) % 3
    while True:
        coef = grouped_ols(frame, dict(enumerate(labels)), entity_effects=False).coef
        paths = (data.y - data.X @ coef).unstack().to_numpy()
        centres = np.array([paths[labels == g].mean(axis=0) for g in range(3)])
        nearest = ((paths[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
        if (nearest == labels).all():
            break
        labels = nearest
    model = fit(frame, init=start, algorithm="lloyd", entity_effects=False)
    assert_allclose(model.coef_, coef)


def test_search_on_a_sample_ends_on_all_entities(monkeypatch):
    data = make_grouped_panel(3000, 10, 3, c_theta=4, missing=0.1, random_state=0)
    full = GroupFixedEffects(3, random_state=0).fit(data.X, data.y)
    monkeypatch.setattr(search, "_SAMPLE_ROWS", 5000)
    sampled = GroupFixedEffects(3, random_state=0).fit(data.X, data.y)
    assert_allclose(sampled.objective_, full.objective_, rtol=1e-5)


@pytest.mark.parametrize("algorithm", ["vns", "lloyd"])
@pytest.mark.filterwarnings("ignore:The best starts")
def test_min_group_size(algorithm):
    model = fit(messy_panel(), 5, min_group_size=7, algorithm=algorithm)
    assert model.labels_.value_counts().min() >= 7


@pytest.mark.parametrize("algorithm", ["vns", "lloyd"])
def test_more_groups_than_paths_warns_and_stops(algorithm):
    frame = messy_panel(missing=0.0)
    frame["y"] = frame["x1"] + (frame["group"] == 0) * frame["year"] % 3
    with pytest.warns(ConvergenceWarning, match="fewer distinct paths"):
        model = fit(frame, 4, algorithm=algorithm)
    assert model.labels_.nunique() == 4
    assert model.objective_ < 1e-12


@pytest.mark.parametrize("algorithm", ["vns", "lloyd"])
def test_iteration_cap_warns(algorithm):
    with pytest.warns(ConvergenceWarning, match="max_iter=1 "):
        fit(messy_panel(n_firms=300, shock=0.2), 5, max_iter=1, init="random",
            n_init=1, algorithm=algorithm)  # fmt: skip


def test_many_periods_need_no_square_system():
    data = make_grouped_panel(12, 20_000, 2, c_theta=5, missing=0.3, random_state=0)
    model = GroupFixedEffects(2, n_init=2, random_state=0).fit(data.X, data.y)
    assert (pd.crosstab(data.labels, model.labels_) > 0).sum(axis=1).eq(1).all()


def test_progress_bar(capsys):
    fit(messy_panel(), verbose=1)
    assert "Starts" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_groups": 21}, "needs 42 entities"),
        ({"n_groups": 0}, "n_groups must be an integer >= 1"),
        ({"n_groups": 2.0}, "n_groups must be an integer"),
        ({"init": "best"}, "init must be"),
        ({"init": [0, 1]}, "there are 40 entities"),
        ({"init": lambda *_: [0]}, "init must return"),
        ({"cov": "hc3"}, "cov must be"),
        ({"absorb": "sector"}, "'sector' is not a column"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        GroupFixedEffects(**options).fit(*indexed(messy_panel()))


def test_one_period_with_entity_effects():
    frame = messy_panel().query("year == 2001")
    with pytest.raises(ValueError, match="only one period"):
        fit(frame)
    assert fit(frame, entity_effects=False).group_effects_.shape == (3, 1)


@pytest.mark.parametrize("absorb", [(), ("region",)])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
@few_clusters
def test_no_single_move_improves_group_slopes(seed, absorb):
    frame = messy_panel(seed, n_firms=24, n_years=6, missing=0.1, shock=0.4)
    model = GroupFixedEffects(
        3, slopes="group", absorb=list(absorb), **IDS, n_init=2, random_state=0
    )
    labels = model.fit(frame[[*COLUMNS, *absorb]], frame["y"], frame["w"]).labels_

    def objective(labels):
        groups = frame["firm"].map(labels)
        own = {
            f"{x}_{g}": frame[x] * (groups == g) for x in ("x1", "x2") for g in range(3)
        }
        wide = frame.assign(**own)
        return grouped_ols(wide, labels, own, True, absorb, frame["w"]).ssr

    assert objective(labels) == pytest.approx(model.objective_)
    for firm in labels.index[labels.map(labels.value_counts()) > 2]:
        for group in {0, 1, 2} - {labels[firm]}:
            moved = objective(labels.mask(labels.index == firm, group))
            assert moved > model.objective_ * (1 - 1e-9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GroupFixedEffects(2500), "limit is 2,000"),
        (GroupFixedEffectsCV(range(1, 400)), "10,000 over all"),
        (GroupFixedEffectsCV(range(10**12)), "n_groups must be"),
        (GroupFixedEffects(n_init=10**9), "n_init is limited"),
    ],
)
def test_searches_that_would_not_end_are_refused(model, message):
    index = pd.MultiIndex.from_product([range(6000), range(3)])
    with pytest.raises(ValueError, match=message):
        model.fit(None, pd.Series(np.sin(range(len(index))), index))
