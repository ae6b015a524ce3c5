"""Serially correlated errors: their model, its fit, and whitening."""
