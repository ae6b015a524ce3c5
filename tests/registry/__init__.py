"""Every estimator and transformer, with data that suits it.

The common tests, the invariance tests, the pickles of released versions and the
manual's table of what each estimator supports all read `CASES`.
"""

from .case import Case, checking
from .cases import CASES, ESTIMATORS, FIRST

__all__ = ["CASES", "ESTIMATORS", "FIRST", "Case", "checking"]
