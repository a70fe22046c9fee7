import os
from pathlib import Path

import hypothesis
import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# dcor brings Numba, with which MNE compiles for longer than the tests that need it take.
os.environ.setdefault("MNE_USE_NUMBA", "false")
hypothesis.settings.register_profile(
    "quick", derandomize=True, max_examples=50, deadline=None, database=None
)
hypothesis.settings.load_profile("quick")

DATA = Path(os.environ.get("ERPKIT_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")


def _folder(path):
    if not path.is_dir():
        reason = f"There is no test data at {path}. See docs/reference/testing.md."
        (pytest.fail if os.environ.get("ERPKIT_REQUIRE_DATA") else pytest.skip)(reason)
    return path


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    return _folder(DATA)


@pytest.fixture(scope="session")
def expected():
    """The folder of reference values."""
    return _folder(DATA.parent / "expected")
