"""Warn of a Wald test that rejects too often, and withhold one that is hopeless."""

from dataclasses import replace

import numpy as np
from scipy import stats

from .._panel.messages import warn
from .._results import HypothesisTest
from ..covariance._support import LEAST_SPARE, JointLaw
from ..exceptions import FewClustersWarning

_DOUBTFUL, _HOPELESS = 0.15, 0.5  # the size of a test at 5%


def judged(test: HypothesisTest, law: JointLaw) -> HypothesisTest:
    """Compare a test, by chi-squared or by F, with the law that its statistic has."""
    count = law.n_tested
    wald, critical = test.statistic, stats.chi2.isf(0.05, count)
    if isinstance(test.df, tuple):
        wald *= count
        critical = count * stats.f.isf(0.05, count, min(test.df[1], 1e9))
    size = law.size(critical)
    if size <= _DOUBTFUL:
        return test
    withheld = count > 1 and size > _HOPELESS
    note = (
        f"So few clusters inform the {count} restriction(s) that a test at 5% would "
        f"reject a true null about {size:.0%} of the time"
        f"{', so the p-value is withheld' if withheld else ''}. "
    )
    if law.spare >= LEAST_SPARE:
        note += f"On the effective degrees of freedom, p = {law.size(wald):.3f}."
    else:
        note += "Test fewer, or use wild_cluster_bootstrap on each."
    warn(note, FewClustersWarning)
    pvalue = np.nan if withheld else test.pvalue
    return replace(test, pvalue=pvalue, notes=(*test.notes, note))
