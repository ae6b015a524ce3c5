"""Keep compiled code on disk, under a name that says what went into it."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _digest_of_sources() -> str:
    """Return a short hash of the kernels, and of the layouts that they read."""
    folder = Path(__file__).parents[1]
    digest = hashlib.sha256()
    for path in [*sorted(folder.rglob("*.py")), *folder.parent.glob("*/workspace.py")]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_SOURCES = _digest_of_sources()


def cached_njit(function: F, variant: str = "", /, **options: Any) -> F:
    """Compile at the first call, unless these sources and this variant are on disk."""
    # numba names a cache file after the function, and checks it against that function's
    # file alone. An upgrade leaves such files behind, with old code compiled into them.
    function.__qualname__ += f"_{_SOURCES}{variant}"
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No folder is writable: compile in each process instead.
        return cast(F, numba.njit(**options)(function))
