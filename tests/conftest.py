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
