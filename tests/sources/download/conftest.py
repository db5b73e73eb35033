import pytest

from tests.sources.download.standins import cds, downloads, erddap, thredds, waits  # noqa: F401


@pytest.fixture(autouse=True)
def _loopback_only(downloads):  # noqa: F811
    """No test in this folder sees the user's credentials, cache or a default address."""
