"""skpanel works in the process that it finds, and leaves it as it was."""

import os
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from helpers import COLUMNS, IDS, messy_panel
from joblib import parallel_config
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import skpanel
from skpanel import GroupFixedEffects
from skpanel._parallel.tasks import one_blas_thread
from skpanel.inference import entity_bootstrap

FRAME = messy_panel(n_firms=16, n_years=5, n_groups=2, missing=0.1)
MODEL = GroupFixedEffects(**IDS, n_init=1, random_state=0)


def blas_threads():
    return {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}


def test_overlapping_fits_restore_the_blas_threads():
    entered, leave = threading.Event(), threading.Event()

    def second():
        with one_blas_thread():
            entered.set()
            leave.wait()

    with threadpool_limits(2, "blas"):
        before, thread = blas_threads(), threading.Thread(target=second)
        with one_blas_thread():
            thread.start()
            entered.wait()
            during = blas_threads()
        leave.set()
        thread.join()
        assert (during, blas_threads()) == ({1}, before)


@pytest.mark.parametrize("backend", ["multiprocessing", "threading", "sequential"])
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.slow
def test_every_joblib_backend_gives_one_result(backend):
    def draws():
        data = MODEL, FRAME[COLUMNS], FRAME["y"]
        return entity_bootstrap(*data, n_boot=4, n_jobs=jobs, random_state=0).draws

    jobs = 1
    expected, jobs = draws(), 2
    with parallel_config(backend=backend):
        assert_allclose(draws(), expected)


@pytest.mark.slow
def test_kernels_run_without_compiling():
    code = (
        "import pickle, sys; model, X, y = pickle.load(sys.stdin.buffer)\n"
        "print(*model.fit(X, y).coef_)"
    )
    data = MODEL, FRAME[COLUMNS], FRAME["y"]
    printed = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", code],
        input=pickle.dumps(data),
        env={**os.environ, "NUMBA_DISABLE_JIT": "1"},
    )
    assert_allclose(list(map(float, printed.split())), MODEL.fit(*data[1:]).coef_)


@pytest.mark.slow
def test_an_upgrade_of_any_kernel_file_leaves_the_old_cache_unread(tmp_path):
    copy = tmp_path / "skpanel"
    shutil.copytree(
        Path(skpanel.__file__).parent,
        copy,
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    code = (
        "import numpy as np, skpanel\n"
        "skpanel.ForwardDemeaner().fit_transform(np.arange(4.0)[:, None])"
    )

    def compiles():
        run = subprocess.run(
            [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, check=True
        )
        return b"compiling" in run.stderr

    assert compiles()
    assert not compiles()
    with open(copy / "_numerics/kernels/lanes.py", "a") as file:
        file.write("# changed\n")
    assert compiles()
