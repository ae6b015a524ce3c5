"""Find out by trial what each estimator supports, as the table of doc/support.md.

Run ``python -m registry.support`` in the folder tests to print it.
"""

import warnings

from skpanel import inference
from skpanel.covariance import Clustered, DriscollKraay

from .cases import FIRST

FEW = {"n_boot": 5, "random_state": 0}


def weights(case):
    X, y = case.data()
    if works(lambda: case.build().fit(X, y, case.weights + X["year"] % 2)):
        return "row"
    case.build().fit(X, y, case.weights)
    return "entity"


def covariance(case, cov):
    X, y = case.data()
    X["pair"] = case.frame["number"] // 2
    X = X[[name for name in X if name != "pair" or "pair" in str(cov)]]
    return works(lambda: case.build(cov=cov).fit(X, y))


def procedure(case, function, **options):
    return works(lambda: function(case.build(), *case.data(), **options))


def works(trial):
    try:
        trial()
    except ValueError:
        return False
    return True


def row(case):
    model = case.build()
    infers = hasattr(model, "cov")
    return {
        "estimator": f"`{case.name}`",
        "weights by": weights(case),
        "`absorb=`": hasattr(model, "absorb"),
        "coarser clusters": infers and covariance(case, Clustered("pair")),
        "two-way clusters": infers and covariance(case, Clustered("firm", "year")),
        "Driscoll-Kraay": infers and covariance(case, DriscollKraay(1)),
        "entity bootstrap": procedure(case, inference.entity_bootstrap, **FEW),
        "wild bootstrap": procedure(case, inference.wild_cluster_bootstrap, n_boot=19),
        "block bootstrap": procedure(
            case, inference.block_bootstrap, block_length=2, **FEW
        ),
    }


def table():
    cases = [
        case for _, case in sorted(FIRST.items()) if hasattr(case.build(), "score")
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = [row(case) for case in cases]
    words = {True: "yes", False: ""}
    lines = [list(rows[0]), ["---"] * len(rows[0])]
    lines += [[words.get(value, value) for value in one.values()] for one in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    print(table())
