"""Estimators for regressors that respond to past shocks."""

__all__ = []
