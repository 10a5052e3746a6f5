import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings

from triadspec.instrument.offline import offline

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")
# scripts/break_factors.py needs only a failure, and not its simplest example.
settings.register_profile("unshrunk", settings.get_profile("quick"), phases=[Phase.generate])

# Tests run side by side, so each estimate keeps to one core unless it asks for more.
os.environ.setdefault("OMP_NUM_THREADS", "1")

TESTS = Path(__file__).parent
SLOW = set((TESTS / "slow.txt").read_text(encoding="utf-8").splitlines())


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        file = item.path.relative_to(TESTS).as_posix()
        if file in SLOW or f"{file}::{item.originalname}" in SLOW:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True, scope="session")
def _no_downloads():
    with offline():
        yield


@pytest.fixture(scope="session")
def warm_python():
    from warm import serving

    with serving() as python:
        yield python


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def season(rng):
    from seasons import SmallSeason

    return SmallSeason(rng)
