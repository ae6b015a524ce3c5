"""The kernels' cache, and what rests on numba's internals, with its fallback."""
