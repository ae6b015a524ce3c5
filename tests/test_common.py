"""What holds for every public estimator and transformer."""

import subprocess
import sys

import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import skpanel

ESTIMATORS = [skpanel.GroupFixedEffects(random_state=0)]


def expected_failures(estimator):
    analytic = "weights are inverse variances; a repeated row is another entity"
    return {
        "check_sample_weight_equivalence_on_dense_data": analytic,
        "check_sample_weight_equivalence_on_sparse_data": analytic,
    }


@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
@pytest.mark.filterwarnings("ignore::skpanel.exceptions.PanelWarning")
@pytest.mark.filterwarnings("ignore:The data hold fewer distinct paths")
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_import_does_not_load_numba():
    code = "import sys, skpanel; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"False"
