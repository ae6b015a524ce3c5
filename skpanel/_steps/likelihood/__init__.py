"""The steps of the estimators that maximise a likelihood."""
