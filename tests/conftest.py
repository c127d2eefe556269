import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import recordings

os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("NEO_DECODERS_DATA")
    if not folder:
        pytest.skip("NEO_DECODERS_DATA does not point to the real recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def pinball(data_dir):
    return recordings.pinball()


@pytest.fixture(scope="session")
def center_out(data_dir):
    return recordings.center_out()


@pytest.fixture(scope="session")
def center_out_reaches(data_dir):
    return recordings.center_out_reaches()
