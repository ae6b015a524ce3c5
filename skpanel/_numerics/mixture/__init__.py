"""The Gaussian mixture over entities' paths."""

# Pickles of formats 1 and 2 look for the parameters here.
from .em import Mixture

__all__ = ["Mixture"]
