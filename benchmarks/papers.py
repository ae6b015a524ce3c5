"""The simulations of Sojli, Tham and Wang and of Gosselink, beside the printed figures.

Printed figures stand in brackets. "Bias" is that of the first slope.

Run: python benchmarks/papers.py [sojli] [gosselink] [replications]
"""

import sys

import numpy as np
from common import accuracy, replicate, show

import skpanel as sp
from skpanel.covariance import TimeBlocks
from skpanel.datasets import make_binary_panel, make_grouped_panel
from skpanel.metrics import misclassification_rate

A, B, C = (1000, 15), (1000, 30), (2000, 15)
SPARSE, ALIKE, IV = (
    {"shocks": "sparse"},
    {"shocks": "homogeneous"},
    {"endogenous": True},
)
# The sizes, true and fitted groups, and options; then the printed share
# misclassified, bias and RMSE, and the biases of TFE, IFE gt, g, t and null.
SOJLI = {
    "3A": (
        (A, 5, 5, {}),
        (0.1491, 0.0109, 0.0183),
        (0.595, 0.000, 0.513, 0.255, 0.569),
    ),
    "3A, sd": (
        (A, 5, 5, {"spread": "sd"}),
        (0.1491, 0.0109, 0.0183),
        (0.595, 0.000, 0.513, 0.255, 0.569),
    ),
    "3B": (
        (B, 5, 5, {}),
        (0.0739, 0.0054, 0.0120),
        (0.611, 0.000, 0.634, 0.263, 0.658),
    ),
    "3C": (
        (C, 5, 5, {}),
        (0.1460, 0.0096, 0.0147),
        (0.605, 0.001, 0.521, 0.257, 0.578),
    ),
    "4A": (
        (A, 5, 5, SPARSE),
        (0.0953, 0.0032, 0.0212),
        (0.358, 0.000, 0.271, 0.134, 0.318),
    ),
    "4B": (
        (B, 5, 5, SPARSE),
        (0.0482, 0.0018, 0.0114),
        (0.452, 0.000, 0.449, 0.166, 0.474),
    ),
    "4C": (
        (C, 5, 5, SPARSE),
        (0.0973, 0.0027, 0.0192),
        (0.364, 0.000, 0.275, 0.128, 0.319),
    ),
    "5A": (
        (A, 1, 4, ALIKE),
        (None, 0.0007, 0.0167),
        (0.000, 0.000, 0.056, 0.000, 0.053),
    ),
    "5B": (
        (B, 1, 4, ALIKE),
        (None, 0.0003, 0.0106),
        (0.000, 0.000, 0.067, 0.000, 0.066),
    ),
    "5C": (
        (C, 1, 4, ALIKE),
        (None, -0.0001, 0.0113),
        (0.000, 0.000, 0.057, 0.000, 0.053),
    ),
    "6A": (
        (B, 5, 5, {"c_theta": 5}),
        (0.0061, 0.0012, 0.0107),
        (1.855, 0.000, 1.923, 0.808, 1.997),
    ),
    "6B": (
        (B, 5, 5, {"c_tau": 1}),
        (0.1385, 0.0148, 0.0242),
        (0.681, 0.000, 0.693, 0.372, 0.705),
    ),
    "7A": ((A, 4, 2, {}), (None, 0.0799, 0.1255), (0.277,)),
    "7B": ((B, 4, 2, {}), (None, 0.0808, 0.1213), (0.285,)),
    "7C": ((C, 4, 2, {}), (None, 0.0781, 0.1224), (0.283,)),
    "8, G=10": (
        (B, 10, 10, {}),
        (0.0734, 0.0040, 0.0124),
        (5.059, 0.000, 4.930, 2.896, 5.052),
    ),
    "8, G=20": (
        (B, 20, 20, {}),
        (0.0613, 0.0051, 0.0126),
        (5.040, 0.001, 4.909, 2.853, 5.024),
    ),
    "12A": ((A, 5, 5, IV), (0.1877, 0.0215, 0.0378), (0.601,)),
    "12B": ((B, 5, 5, IV), (0.1252, 0.0093, 0.0172), (0.611,)),
    "12C": (((2000, 30), 5, 5, IV), (0.1232, 0.0101, 0.0221), (0.626,)),
}
KNOWN = ["TFE", "IFE gt", "IFE g", "IFE t", "IFE null"]
# The printed share misclassified, slopes, and slopes with known groups.
GOSSELINK = {
    ("linear", "linear"): (0.2573, 0.0374, 0.0760, 0.0580, 0.0909),
    ("linear", "logit"): (0.3302, 1.9322, 2.9614, 0.8048, 1.2798),
    ("bernoulli", "linear"): (0.2637, 0.0287, 0.0644, 0.0572, 0.0858),
    ("bernoulli", "logit"): (0.3272, 1.5384, 2.3404, 0.7850, 1.0620),
}
TABLE_3 = {"linear": (0.1844, 0.0342, 0.0766), "bernoulli": (0.2598, 0.0298, 0.0543)}


def interacted(data, seed):
    """Yield the models with true or wrong groups, by period or by thirds of time."""
    random, true = np.random.default_rng(seed), data.labels.to_numpy()
    neighbour = np.where(true == true.max(), true - 1, true + 1)
    wrong = np.where(random.random(len(true)) < 0.3, neighbour, true)
    for labels in (true, wrong):
        X = data.X.assign(label=labels[data.X.index.codes[0]])
        for periods in ("time", TimeBlocks(3)):
            yield sp.FixedEffects(absorb=[("label", periods)]).fit(X, data.y)


def sojli_draw(design, n_known, seed):
    sizes, n_true, n_fitted, options = design
    data = make_grouped_panel(*sizes, n_true, **options, random_state=seed)
    if "endogenous" in options:
        roles = {"endog": "x1", "instruments": "z"}
        grouped, two_way = sp.GroupFixedEffectsIV(**roles), sp.FixedEffectsIV(**roles)
    else:
        grouped, two_way = sp.GroupFixedEffects(), sp.FixedEffects()
    grouped.set_params(n_groups=n_fitted, random_state=seed).fit(data.X, data.y)
    known = [two_way.set_params(time_effects=True).fit(data.X, data.y)]
    known += interacted(data, seed) if n_known > 1 else []
    return accuracy(grouped, data) | {
        n: m.coef_[0] - 1 for n, m in zip(KNOWN, known, strict=False)
    }


def beside(value, printed, digits):
    return f"{value:.{digits}f}" + (
        "" if printed is None else f" ({printed:.{digits}f})"
    )


def sojli(count):
    for name, (design, printed, biases) in SOJLI.items():
        found = replicate(sojli_draw, count, design, len(biases)).mean()
        row = {
            "table": name,
            "misclassified": beside(found["misclassified"], printed[0], 3)
            if printed[0]
            else "",
            "bias": beside(found["bias"], printed[1], 4),
            "RMSE": beside(found["squared error"] ** 0.5, printed[2], 4),
            "covers": f"{found['covers']:.2f}",
        }
        row |= dict.fromkeys(KNOWN, "")
        yield row | {
            n: beside(found[n], b, 2) for n, b in zip(KNOWN, biases, strict=False)
        }


def continuous_draw(options, seed):
    data = make_binary_panel(outcome="continuous", **options, random_state=seed)
    return accuracy(
        sp.GroupFixedEffects(5, random_state=seed).fit(data.X, data.y), data
    )


def table_1(count):
    for name, options in {
        "sum, 15": {},
        "product, 0.15": {"form": "product", "c_theta": 0.15},
    }.items():
        found = replicate(continuous_draw, count, options).mean()
        yield {
            "shocks": name,
            "misclassified": beside(found["misclassified"], 0.0709, 3),
            "bias": beside(found["bias"], -0.0117, 4),
            "RMSE": beside(found["squared error"] ** 0.5, 0.3337, 4),
        }


def binary_draw(outcome, options, seed):
    data = make_binary_panel(outcome=outcome, random_state=seed)
    model = sp.GroupFixedEffectsClassifier(5, **options, random_state=seed).fit(
        data.X, data.y
    )
    found = [misclassification_rate(data.labels, model.labels_), *model.coef_]
    model.set_params(init=data.labels, max_iter=0).fit(data.X, data.y)
    return dict(
        zip(
            ["misclassified", "b1", "b2", "b1, known", "b2, known"],
            [*found, *model.coef_],
            strict=True,
        )
    )


def tables_2_and_3(count):
    cases = [("2", *key, {}, printed) for key, printed in GOSSELINK.items()]
    lloyd = {"algorithm": "lloyd", "init": "random", "n_init": 100}
    cases += [
        ("3", outcome, "linear", lloyd, (*p, None, None))
        for outcome, p in TABLE_3.items()
    ]
    for table, outcome, link, options, printed in cases:
        found = replicate(binary_draw, count, outcome, {"link": link, **options}).mean()
        figures = {
            n: beside(v, p, 3) for (n, v), p in zip(found.items(), printed, strict=True)
        }
        yield {"table": table, "design": outcome, "link": link, **figures}


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    parts = [word for word in sys.argv[1:] if not word.isdigit()] or [
        "sojli",
        "gosselink",
    ]
    if "sojli" in parts:
        show(f"Sojli, Tham and Wang, {count} replications", sojli(count))
    if "gosselink" in parts:
        show(f"Gosselink, Table 1, {count} replications", table_1(count))
        show(f"Gosselink, Tables 2 and 3, {count} replications", tables_2_and_3(count))
