"""The steps of the linear estimators."""
