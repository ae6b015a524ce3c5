"""Instrumental variables and the generalised method of moments."""
