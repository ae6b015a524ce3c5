"""The steps of the estimators that sum over the groups."""
