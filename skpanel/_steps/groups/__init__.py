"""The steps of the estimators that search for groups."""
