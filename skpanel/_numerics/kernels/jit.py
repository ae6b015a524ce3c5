"""The numba options of every kernel, and which of numba's internals may be used.

Three things rest on internals, and each is left out if it fails: the private options,
the vector type and the listeners. The first two try themselves on import, with a tiny
kernel that is cached like any other.
"""

from contextlib import suppress
from typing import Any

import numba
import numpy as np

from .compiler.cache import F, cached_njit

DISABLED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]


def _private_options() -> tuple[dict[str, bool], dict[str, bool]]:
    """Return those for all functions, and those for steps alone; or none."""
    try:
        from .compiler.private_options import FOR_ALL, FOR_STEPS
    except Exception:
        return {}, {}
    return FOR_ALL, FOR_STEPS


def _vector_type_works() -> bool:
    try:
        from .compiler import vector_type  # noqa: F401
    except Exception:
        return False
    return True


_FOR_ALL, _FOR_STEPS = _private_options()
HAS_VECTOR_TYPE = not DISABLED and _vector_type_works()
# Part of each cache file's name, so that no variant loads the code of another.
VARIANT = "_{}_{}".format(
    "vector" if HAS_VECTOR_TYPE else "plain", "private" if _FOR_ALL else "public"
)

# After the trials, or one that fails would announce a compilation at every start.
with suppress(Exception):
    from .compiler.listeners import listen

    listen()


def _compile(function: F, **options: Any) -> F:
    if DISABLED:
        # Compiled code overflows and divides by zero without a word.
        return np.errstate(all="ignore")(function)
    return cached_njit(
        function, VARIANT, nogil=True, error_model="numpy", **_FOR_ALL, **options
    )


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _compile(function)


def step(function: F) -> F:
    """Compile a function that only kernels may call."""
    return _compile(function, **_FOR_STEPS, fastmath={"contract"})


def reduction(function: F) -> F:
    """Compile a ``step`` whose long sums may be reordered, and so vectorised."""
    return _compile(function, **_FOR_STEPS, fastmath={"contract", "reassoc"})


def inlined(function: F) -> F:
    """Paste a function into its callers.

    numba optimises a step again inside every function above it, so a deep chain
    of steps multiplies the compile time. Pasting keeps the chain short.
    """
    return _compile(function, inline="always")
