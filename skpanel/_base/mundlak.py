"""Where pickles of format 1 look for the entity means."""

from .._steps.mundlak import EntityMeans

__all__ = ["EntityMeans"]
