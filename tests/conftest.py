import os
from pathlib import Path

import pytest
from hypothesis import settings

# Each of pytest's workers has a core, and idle BLAS threads would spin on the others'.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture
def public_file():
    """Find a file of the public data by name, or skip the test."""

    def find(name):
        path = Path(os.environ.get("HSI_DATA_DIR", "../shared/data")) / name
        if not path.exists():
            pytest.skip(f"{name} is not in HSI_DATA_DIR")
        return path

    return find
