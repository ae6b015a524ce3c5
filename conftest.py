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


@pytest.hookimpl(tryfirst=True)  # before -m deselects
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.suffix == ".md" and item.path.parent.name == "doc":
            item.add_marker(pytest.mark.slow)
        # A report carries these back from a worker process.
        case = getattr(getattr(item, "callspec", None), "params", {}).get("case")
        if isinstance(case, dict):
            item.user_properties.append(("case", case.get("id")))


def pytest_runtest_logreport(report):
    if report.when == "call" and report.passed:
        PASSED.update(value for name, value in report.user_properties if name == "case")


def pytest_sessionfinish(session):
    config = session.config
    if hasattr(config, "workerinput") or not config.getoption("--all-references"):
        return
    from helpers import SHARED, stored_cases

    cases = stored_cases() if SHARED.exists() else []
    missed = {case["id"] for case in cases} - PASSED
    if missed:
        print(f"\nReference cases that no test passed: {sorted(missed)}")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(autouse=True)
def _files_of_the_manual(request):
    """Keep the files that a page of the manual writes out of the repository."""
    if request.node.path.suffix == ".md":
        folder = request.getfixturevalue("tmp_path")
        request.getfixturevalue("monkeypatch").chdir(folder)
