import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sstnet.parallel import collect_garbage_rarely

pytest_plugins = ["tests.compiling"]
collect_garbage_rarely()

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder of real sample files and the reference simulation."""
    folder = os.environ.get("SSTNET_TEST_DATA")
    if not folder or not (Path(folder) / "samples").is_dir():
        pytest.skip("SSTNET_TEST_DATA does not name the folder of real sample files")
    return Path(folder).resolve()
