import shutil
import warnings

import numpy as np
import pytest

from sstnet.errors import SstnetWarning
from sstnet.fitting.chains import fit
from tests.plots.fits import AWKWARD_NAMES, REGIONS, quick_fit, random_curves, with_links

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def located():
    """A real fit with a changepoint, a gap, and names that look like markup."""
    curves = random_curves(REGIONS["four"], AWKWARD_NAMES, days=range(1, 366))
    curves[1, 40:70, 2] = np.nan
    curves.attrs |= {"source": "Random walks <i>", "notes": '["A <u>note</u> from the cube."]'}
    return quick_fit(curves, changepoints=[(170, 190)])


@pytest.fixture(scope="session")
def bare():
    """A static fit to monthly steps, without coordinates or a start date."""
    curves = random_curves(names=AWKWARD_NAMES, days=range(15, 365, 30), years=20, start=None)
    return quick_fit(curves, changepoints=[], basis_size=4)


@pytest.fixture(scope="module")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser")
    if executable is None:
        pytest.skip("there is no chromium on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=QUIET)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Opens a report, and afterwards checks that it asked for nothing and logged nothing."""
    page, requests, messages = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))

    def open_report(path):
        page.goto(path.as_uri())
        assert requests.pop(0) == path.as_uri()
        return page

    yield open_report
    page.close()
    assert [url for url in requests if not url.startswith("data:")] == messages == []


@pytest.fixture(scope="session")
def linked():
    """A lagged fit with five invented links: one each way, one across Africa and one doubtful."""
    places = [(70, -5), (150, 10), (-140, 0), (-90, -20), (-20, 10)]
    curves = random_curves(places, [*AWKWARD_NAMES, "last"], days=range(15, 365, 30), years=20)
    curves.values[:] = np.random.default_rng(0).normal(size=curves.shape)
    brief = {"chains": 2, "warmup": 2, "draws": 6, "workers": 1, "progress": False}
    with warnings.catch_warnings(action="ignore", category=SstnetWarning):  # noise has no skill
        noise = fit(curves, variant="lagged", **brief)
    links = {(2, 0): (0.5, 1, 1), (2, 1): (-0.3, 1, 2), (1, 2): (0.1, 0.95, 1)}
    return with_links(noise, links | {(4, 0): (0.2, 1, 1), (3, 4): (0.45, 0.6, 1)})
