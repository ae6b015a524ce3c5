"""What holds for every public estimator and transformer."""

import subprocess
import sys

import pytest
from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

import skpanel

ESTIMATORS = [
    skpanel.GroupFixedEffects(random_state=0),
    skpanel.GroupFixedEffectsCV((1, 2), cv=2, random_state=0),
    skpanel.GroupEffectsRegressor(Ridge(), random_state=0),
    skpanel.FixedEffects(),
    skpanel.PooledOLS(),
    skpanel.BetweenOLS(),
    skpanel.FirstDifferenceOLS(),
    skpanel.RandomEffects(),
    skpanel.HausmanTaylor(),
    skpanel.FamaMacBeth(),
    skpanel.FixedEffectsIV(),
    skpanel.GroupFixedEffects(slopes="group", random_state=0),
    skpanel.GroupFixedEffectsIV(random_state=0),
    skpanel.GroupFixedEffectsClassifier(n_init=1, random_state=0),
    skpanel.MixtureGroupEffects(random_state=0),
    skpanel.RecursiveDemeaningIV(),
    skpanel.AndersonHsiao(),
    skpanel.DynamicPanelGMM(),
    skpanel.FixedEffectsClassifier(),
    skpanel.ConditionalLogit(),
    skpanel.FixedEffectsPoisson(),
    skpanel.DemeanedRegressor(Ridge()),
    skpanel.WithinTransformer(),
    skpanel.BetweenTransformer(),
    skpanel.MundlakTransformer(),
    skpanel.ForwardDemeaner(),
    skpanel.BackwardDemeaner(),
    skpanel.FirstDifferencer(),
    skpanel.Lagger(),
    skpanel.Winsorizer(),
    skpanel.PanelIndexer(),
]
EXPECTED_FAILURES = {
    "weights are inverse variances; a repeated row is another entity": (
        [
            f"check_sample_weight_equivalence_on_{kind}_data"
            for kind in ("dense", "sparse")
        ],
        [
            "GroupFixedEffects",
            "GroupEffectsRegressor",
            "GroupFixedEffectsIV",
            "GroupFixedEffectsClassifier",
            "MixtureGroupEffects",
        ],
    ),
    "without ids the rows are one series, so a row depends on its neighbours": (
        ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
        ["ForwardDemeaner", "BackwardDemeaner", "FirstDifferencer", "Lagger"],
    ),
}


def expected_failures(estimator):
    name = type(estimator).__name__
    return {
        check: reason
        for reason, (checks, names) in EXPECTED_FAILURES.items()
        for check in checks
        if name in names
    }


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@pytest.mark.filterwarnings("ignore:The data hold fewer distinct paths")
@pytest.mark.filterwarnings("ignore:The regressor and the effects did not settle")
@pytest.mark.filterwarnings("ignore:The regressors and effects separate")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_import_does_not_load_numba():
    code = "import sys, skpanel; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"
