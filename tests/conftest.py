from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def data():
    """The folder of public test data, which is not part of the project."""
    if not (SHARED / "data").is_dir():
        pytest.skip("the public test data is not in ../shared/data")
    return SHARED / "data"
