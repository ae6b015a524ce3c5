"""Lets the examples draw without a screen, and checks that no reference is skipped."""

import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


PASSED = set()


def pytest_addoption(parser):
    parser.addoption(
        "--all-references",
        action="store_true",
        help="fail if ../shared holds a reference case that no test has passed",
    )


def pytest_runtest_makereport(item, call):
    case = getattr(getattr(item, "callspec", None), "params", {}).get("case")
    if call.when == "call" and call.excinfo is None and isinstance(case, dict):
        PASSED.add(case.get("id"))


def pytest_sessionfinish(session):
    if not session.config.getoption("--all-references"):
        return
    from helpers import SHARED, stored_cases

    cases = stored_cases() if SHARED.exists() else []
    missed = {case["id"] for case in cases} - PASSED
    if missed:
        print(f"\nReference cases that no test passed: {sorted(missed)}")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED
