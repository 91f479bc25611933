import gc
import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from .helpers import people

matplotlib.use("Agg")
DATA = Path(os.environ.get("DML_USTAT_DATA", Path(__file__).parents[2] / "shared" / "data"))


def pytest_collection_finish():
    threadpool_limits(1)  # the test processes use the cores already
    gc.freeze()  # so that each collection does not walk all the imported libraries


@pytest.fixture
def data():
    return people()


@pytest.fixture
def real():
    """Read one of the real data files that are not part of the project."""

    def read(name, suffix=".csv"):
        if not (DATA / f"{name}{suffix}").exists():
            pytest.skip(f"{name}{suffix} is not in DML_USTAT_DATA")
        return pd.read_csv(DATA / f"{name}{suffix}")

    return read
