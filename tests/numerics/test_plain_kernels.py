"""The kernels give the same results under a numba whose internals have changed."""

import json
import os
import subprocess
import sys

import pytest
from numpy.testing import assert_allclose

from skpanel._numerics.kernels import jit

# Absorbing two effects with gaps uses every operation on lanes but division.
FIT = """
import json, sys, numpy as np, skpanel, skpanel.datasets
from skpanel._numerics.kernels import jit
from skpanel._numerics.kernels.lanes import load, spread, store

def divide(values):
    store(values, 1, load(values, 1) / spread(3.0))

numbers = np.arange(10.0)
jit.kernel(divide)(numbers)
if "fit" in sys.argv:
    data = skpanel.datasets.make_grouped_panel(20, 5, 2, missing=0.2, random_state=0)
    model = skpanel.FixedEffects(time_effects=True).fit(data.X, data.y)
    numbers = [*numbers, *model.coef_, *model.std_errors_]
print(json.dumps([jit.VARIANT, list(numbers)]))
"""
GONE_ON_IMPORT = """
import numba.extending, numba.core.event
numba.njit(lambda: 0)()  # numba imports what it needs itself
del numba.extending.type_callable
numba.core.event.Listener.__init_subclass__ = None
"""
BROKEN_IN_USE = """
import llvmlite.ir, numba
llvmlite.ir.IRBuilder.shuffle_vector = None
njit = numba.njit

def renamed(*args, **options):
    if "no_cfunc_wrapper" in options:
        options["unknown_to_numba"] = options.pop("no_cfunc_wrapper")
    return njit(*args, **options)

numba.njit = renamed
"""


def run(change, folder, *arguments):
    """Return the variant, the numbers, and whether a compilation was announced."""
    done = subprocess.run(
        [sys.executable, "-c", f"{change}\nimport small_fit", *arguments],
        env={**os.environ, "NUMBA_CACHE_DIR": str(folder), "PYTHONPATH": str(folder)},
        capture_output=True,
    )
    assert not done.returncode, done.stderr.decode()
    return *json.loads(done.stdout), b"compiling" in done.stderr


@pytest.mark.skipif(jit.DISABLED, reason="nothing is compiled")
def test_this_numba_needs_no_fallback():
    """The fallback is silent, so this is where its loss of speed comes to light."""
    assert jit.VARIANT == "_vector_private"


@pytest.mark.slow
def test_the_fallback_gives_the_same_results_from_a_cache_of_its_own(tmp_path):
    (tmp_path / "small_fit.py").write_text(FIT)
    # The broken numba goes first, as a later one would find no trial in the cache.
    variant, broken, announced = run(BROKEN_IN_USE, tmp_path, "fit")
    assert variant == "_plain_public" and announced
    assert not run(BROKEN_IN_USE, tmp_path, "fit")[2]

    variant, expected, announced = run("", tmp_path, "fit")
    assert variant == "_vector_private" and announced
    assert_allclose(broken, expected, rtol=1e-10)

    variant, gone, announced = run(GONE_ON_IMPORT, tmp_path)
    assert variant == "_plain_private" and not announced
    assert_allclose(gone, expected[: len(gone)], rtol=1e-10)
