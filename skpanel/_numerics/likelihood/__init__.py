"""Likelihoods, their derivatives, and the solvers that maximise them."""
