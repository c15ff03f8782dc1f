import importlib.util
import os
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_folder():
    folder = os.environ.get("LPVTOOLKIT_DATA")
    if not folder:
        pytest.skip("LPVTOOLKIT_DATA does not name the folder of reference models")
    return Path(folder)


@pytest.fixture(scope="session")
def scorer(data_folder):
    """The independent score, which uses NumPy and SciPy alone."""
    spec = importlib.util.spec_from_file_location("score", data_folder / "score.py")
    module = sys.modules["score"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def pytest_terminal_summary(terminalreporter):
    """After a long run of tests/claims, how many claims of each kind were tried."""
    if "LPVTOOLKIT_DRAWS" in os.environ and "refuting" in sys.modules:
        tried = sys.modules["refuting"].TRIED
        terminalreporter.section(f"{tried.total()} claims tried")
        for name, count in sorted(tried.items()):
            terminalreporter.line(f"{count:6} {name}")
