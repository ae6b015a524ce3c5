"""Array functions and compiled kernels.

Modules whose names start with an underscore may import numba. The others
import those inside the functions that need them, so ``import skpanel`` does not.
"""
