"""The site's generated pages, and its search."""

import json
import runpy
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from mkdocs.exceptions import PluginError
from playwright.sync_api import expect, sync_playwright

import sstnet

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(scope="module")
def hooks():
    return runpy.run_path(str(DOCS / "hooks.py"))


@pytest.mark.parametrize(
    ("public", "entry", "fault", "message"),
    [
        (sstnet.fit, "sampler", "sampler, graph", "sstnet.fit: give each of `sampler, graph`"),
        (sstnet.fit, "sampler", "other", "sstnet.fit: .* no entry for `sampler`"),
        (sstnet.Fit, "model", "model, sampler", "sstnet.Fit: give each"),
        (sstnet.Workers.call, "function", "function, *arguments", "Workers.call: give each"),
    ],
)
def test_a_shared_or_missing_entry_fails_the_build(
    hooks, monkeypatch, public, entry, fault, message
):
    monkeypatch.setattr(public, "__doc__", public.__doc__.replace(f"{entry}\n", f"{fault}\n"))
    with pytest.raises(PluginError, match=message):
        hooks["_reference_page"]()


def test_the_reference_lists_keys_with_their_defaults(hooks):
    page = hooks["_reference_page"]()
    assert "| `chains` | `4` |" in page and "(study-file.md#sampler)" in page
    assert "| `source` | required |" in page and "| `sites` | `SiteSettings()` |" in page
    assert "::: sstnet.Study.changed" in page


def test_the_notebooks_page_shows_its_outputs(hooks):
    page = hooks["_notebook_page"]()
    assert page.count("<img") == 3
    assert "sstnet fit: lagged variant" in page and "<table>" in page and "Name: mean" in page


def test_the_notebook_stores_nothing_of_the_machine():
    cells = json.loads((DOCS / "notebook.ipynb").read_text(encoding="utf-8"))["cells"]
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        assert cell["outputs"] and not cell["metadata"], "Run docs/refresh_notebook.py."
        assert "stderr" not in [output.get("name") for output in cell["outputs"]]


@pytest.fixture
def address(tmp_path):
    """A site of two pages, with the manual's search."""
    (tmp_path / "docs").mkdir()
    (tmp_path / "docs/index.md").write_text("# Home\n\nThe data.")
    (tmp_path / "docs/options.md").write_text("# Options\n\nGive `--data`, or (`--workers=2`).")
    shutil.copy(DOCS / "search.js", tmp_path / "docs")
    (tmp_path / "hooks.py").write_text(
        f"import runpy\non_post_build = runpy.run_path({str(DOCS / 'hooks.py')!r})['on_post_build']"
    )
    config = f"INHERIT: {DOCS.parent / 'mkdocs.yml'}\nhooks: [hooks.py]\nwatch: []\n"
    (tmp_path / "mkdocs.yml").write_text(config + "nav: [index.md, options.md]")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-q"], cwd=tmp_path, check=True)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="Chromium is not installed")
def test_the_search_finds_options(address):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        for query in ("--data", "--workers", "workers"):
            page.goto(address)
            page.get_by_role("textbox", name="Search").press_sequentially(query)
            expect(page.locator(".md-search-result h1")).to_have_text(["Options"], timeout=30_000)
