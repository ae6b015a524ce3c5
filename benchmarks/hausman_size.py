"""How often the Hausman test of grouped against two-way effects rejects at 5%.

Run: python benchmarks/hausman_size.py [replications]
"""

import sys

from common import replicate, show

from skpanel import FixedEffects, GroupFixedEffects
from skpanel.datasets import make_grouped_panel
from skpanel.inference import hausman_test


def rejects(shocks, seed):
    data = make_grouped_panel(1000, 15, 5, shocks=shocks, random_state=seed)
    grouped = GroupFixedEffects(5, random_state=seed)
    models = [m.fit(data.X, data.y) for m in (grouped, FixedEffects(time_effects=True))]
    tests = (
        hausman_test(*models, data.X, data.y, n_boot=49, random_state=seed),
        hausman_test(*models, data.X, data.y, method="scores"),
        hausman_test(*models),
    )
    return [test.pvalue < 0.05 for test in tests]


if __name__ == "__main__":
    count, rows = int(sys.argv[1]) if sys.argv[1:] else 200, []
    for shocks, draws in (("homogeneous", count), ("frequent", count // 4)):
        found = replicate(rejects, draws, shocks)
        bootstrap, scores, classical = found.mean()
        rows.append(
            {
                "shocks": shocks,
                "draws": draws,
                "bootstrap": bootstrap,
                "scores": scores,
                "classical": classical,
            }
        )
    show("1,000 x 15, five groups fitted, 49 resamples", rows)
