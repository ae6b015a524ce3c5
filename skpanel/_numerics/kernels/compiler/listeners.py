"""Two comforts while the kernels compile, through numba's events."""

import gc
import sys
from typing import Any

from numba.core import event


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

    depth = 0
    paused = False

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
    try:
        return bool(
            compilation.data["dispatcher"].py_func.__module__.startswith("skpanel.")
        )
    except Exception:  # an error here would stop every compilation, a user's too
        return False


def listen() -> None:
    """Follow all compilations from now on."""
    event.register("numba:compile", _Notice())
    event.register("numba:compile", _NoCollection())
