import numpy as np
import pytest
from hypothesis import settings

from triadspec.offline import offline

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True, scope="session")
def _no_downloads():
    with offline():
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def season(rng):
    from seasons import SmallSeason

    return SmallSeason(rng)
