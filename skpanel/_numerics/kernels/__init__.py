"""The numba kernels. Import them inside functions, so that numba loads late."""
