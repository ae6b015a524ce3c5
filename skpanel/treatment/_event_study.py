"""The table of effects by time since adoption, and the test of earlier trends."""

from typing import Any

import numpy as np
import pandas as pd

from .._numerics.arrays import Floats, Ints
from .._results import HypothesisTest, coefficient_table
from .._results.hypothesis import quadratic_form
from .._steps.fit import standard_errors


def event_study(times: Ints, coef: Floats, cov: Floats, df: float) -> dict[str, Any]:
    """Return the attributes: the table, its covariance, and the test of its leads."""
    index = pd.Index(times, name="periods_since")
    leads = times < 0
    return {
        "event_study_": coefficient_table(index, coef, standard_errors(cov), df, 0.05),
        "event_study_cov_": pd.DataFrame(cov, index, index),
        "pretrend_test_": pretrend_test(coef[leads], cov[np.ix_(leads, leads)], df),
    }


def pretrend_test(leads: Floats, cov: Floats, df: float) -> HypothesisTest:
    """Test that the leads are zero, by Hotelling's F, since clusters may be few."""
    count = len(leads)
    df_left = df - count + 1
    factor = 1.0 if np.isinf(df) else df_left / df
    statistic = quadratic_form(leads, cov) / max(count, 1) * factor
    null = "there is no effect before treatment"
    return HypothesisTest.of("Pre-trends", null, statistic, (count, df_left))
