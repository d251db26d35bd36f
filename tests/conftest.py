import os

import matplotlib
import pytest
from hypothesis import settings

import odesys as od

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    os.environ.setdefault("ODESYS_CACHE", str(tmp_path_factory.mktemp("compiled")))


@pytest.fixture(scope="session")
def paper():
    """x* = (0, 1), and the constraint does no work."""
    return od.Problem("x1^2/2 + 3*(x2 - 1)^2/2", ["x2 - x1 <= 1"])


@pytest.fixture(scope="session")
def tight():
    """x* = (3/4, 3/4) with multiplier 3/4."""
    return od.Problem("x1^2/2 + 3*(x2 - 1)^2/2", ["x2 - x1 <= 0"])


@pytest.fixture(params=["scipy", "numba"])
def engine(request):
    return request.param
