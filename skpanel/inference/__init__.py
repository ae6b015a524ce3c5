"""Tests, and inference that holds under dependence.

Each procedure that needs the data is ``f(estimator, X, y, ...)``. It fits a clone
of the estimator, which may be a Pipeline that ends in one of skpanel's.
"""

from .._panel import TimeBlocks
from .._results import HypothesisTest
from ._added_variables import attrition_test, strict_exogeneity_test
from ._anderson_rubin import anderson_rubin_test
from ._asset_pricing import grs_test
from ._block_bootstrap import block_bootstrap
from ._cross_dependence import pesaran_cd_test
from ._diagnostics import choose_block_length, cluster_homogeneity, sensitivity_analysis
from ._effects_tests import breusch_pagan_test, effects_f_test
from ._entity_bootstrap import entity_bootstrap
from ._functions import delta_method, linear_combination
from ._hausman import hausman_test
from ._least_squares import (
    durbin_watson,
    heteroskedasticity_test,
    poolability_test,
    studentized_residuals,
)
from ._likelihood_ratio import likelihood_ratio_test
from ._other_errors import with_covariance
from ._result import InferenceResult
from ._sample_split import sample_split
from ._serial_correlation import wooldridge_test
from ._wald import wald_test
from ._wild_bootstrap import wild_cluster_bootstrap

__all__ = [
    "HypothesisTest",
    "InferenceResult",
    "TimeBlocks",
    "anderson_rubin_test",
    "attrition_test",
    "block_bootstrap",
    "breusch_pagan_test",
    "choose_block_length",
    "cluster_homogeneity",
    "delta_method",
    "durbin_watson",
    "effects_f_test",
    "entity_bootstrap",
    "grs_test",
    "hausman_test",
    "heteroskedasticity_test",
    "likelihood_ratio_test",
    "linear_combination",
    "pesaran_cd_test",
    "poolability_test",
    "sample_split",
    "sensitivity_analysis",
    "strict_exogeneity_test",
    "studentized_residuals",
    "wald_test",
    "wild_cluster_bootstrap",
    "with_covariance",
    "wooldridge_test",
]
