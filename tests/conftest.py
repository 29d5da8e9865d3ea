import os
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_limits


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    import scipy.linalg  # noqa: F401  (its own BLAS must be loaded to be capped)

    with threadpool_limits(1):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(2013)


@pytest.fixture(scope="session")
def outside_data():
    folder = os.environ.get("CIA_LINK_TEST_DATA")
    if not folder:
        pytest.skip("set CIA_LINK_TEST_DATA to the folder of outside reference data")
    return Path(folder)
