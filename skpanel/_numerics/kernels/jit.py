"""The numba options of every kernel."""

import gc
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting is off: it would double the
# compile time and cost two atomic operations an array at every inner call.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


class _Notice(event.Listener):
    """Say once why the first fit waits. A kernel from the cache raises no event."""

    given = False

    def on_start(self, started: Any) -> None:
        if not self.given and _is_ours(started) and sys.stderr is not None:
            self.given = True
            print(
                "skpanel: compiling numerical kernels. This takes some seconds, and "
                "later runs reuse them.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


class _NoCollection(event.Listener):
    """Pause the garbage collector while a kernel compiles.

    The compiler makes so many objects that it would scan the whole heap again and
    again. numba compiles under a lock, so one counter serves all threads.
    """

    depth, paused = 0, False

    def on_start(self, started: Any) -> None:
        if not self.depth and _is_ours(started) and gc.isenabled():
            self.paused = True
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth = max(self.depth - 1, 0)
        if not self.depth and self.paused:
            self.paused = False
            gc.enable()


def _is_ours(compilation: Any) -> bool:
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    return bool(module.startswith("skpanel."))


event.register("numba:compile", _Notice())
event.register("numba:compile", _NoCollection())


def _digest_of_sources() -> str:
    """Return a short hash of the kernels, and of the layouts that they read."""
    folder = Path(__file__).parent
    digest = hashlib.sha256()
    for path in [*sorted(folder.glob("*.py")), *folder.parent.glob("*/workspace.py")]:
        digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


_SOURCES = _digest_of_sources()


def _compile(function: F, **options: Any) -> F:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        # Compiled code overflows and divides by zero without a word.
        return np.errstate(all="ignore")(function)
    # numba names a cache file after the function, and checks it against that function's
    # file alone. An upgrade leaves such files behind, with old code compiled into them.
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS, **options)(function))
    except RuntimeError:
        # No folder is writable: compile in each process instead.
        return cast(F, numba.njit(**_OPTIONS, **options)(function))


def kernel(function: F) -> F:
    """Compile a function that Python calls."""
    return _compile(function)


def step(function: F) -> F:
    """Compile a function that only kernels may call."""
    return _compile(function, no_cpython_wrapper=True, fastmath={"contract"})


def reduction(function: F) -> F:
    """Compile a ``step`` whose long sums may be reordered, and so vectorised."""
    return _compile(function, no_cpython_wrapper=True, fastmath={"contract", "reassoc"})


def inlined(function: F) -> F:
    """Paste a function into its callers.

    numba optimises a step again inside every function above it, so a deep chain
    of steps multiplies the compile time. Pasting keeps the chain short.
    """
    return _compile(function, inline="always")
