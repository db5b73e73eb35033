"""The manual's examples run, its links lead somewhere, and it leaves nothing public out.

Within a page, in order and in an empty folder: `python` blocks are executed, the `$ sstnet` lines
of `console` blocks are run, and `toml` blocks with a [source] are loaded as studies. A `toml`
block whose first line is `# NAME.toml` is saved under that name for the examples after it.
"""

import re
import runpy
import shlex
import socket
import tomllib
from pathlib import Path
from types import SimpleNamespace

import markdown
import nbclient
import nbformat
import pytest
import typer
from markdown_it import MarkdownIt
from mkdocs.exceptions import PluginError

import sstnet
from sstnet import cli
from sstnet.settings.study import SECTIONS
from tests.running import command

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^( *)```(\w*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """An empty current folder, with no credentials, cache or network."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "absent"))
    monkeypatch.setenv("SSTNET_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("CDSAPI_KEY", raising=False)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # starting workers takes longer than the examples
    resolve = socket.getaddrinfo

    def resolve_loopback(host, *arguments, **keywords):
        if host not in ("localhost", "127.0.0.1", "::1"):
            pytest.fail(f"An example tried to reach {host}.")
        return resolve(host, *arguments, **keywords)

    monkeypatch.setattr(socket, "getaddrinfo", resolve_loopback)
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def examples(page):
    for indent, language, text in BLOCK.findall(read(page)):
        if language in ("python", "console") or (language == "toml" and "[source]" in text):
            yield language, re.sub(f"(?m)^{indent}", "", text)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(examples(page))], ids=lambda page: page.name
)
def test_the_examples_run(page, offline):
    names = {"__name__": "example"}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml":
            named = re.match(r"# ([\w-]+\.toml)\n", text)
            path = Path(named[1] if named else "example.toml")
            path.write_text(text, encoding="utf-8")
            sstnet.load_study(path)
        else:
            for line in re.findall(r"(?m)^\$ sstnet (.*)", text.replace("\\\n", " ")):
                outcome = command(*shlex.split(line, comments=True))
                assert outcome.status == 0, f"sstnet {line}\n{outcome.err}"


@pytest.mark.slow
def test_the_notebook_runs_to_its_figures(offline, tmp_path):
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=600)
    shown = [
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", [])
        for kind in out.get("data", {})
    ]
    assert shown.count("image/png") == 3
    assert (tmp_path / "links.pdf").read_bytes().startswith(b"%PDF")
    fit = sstnet.load_fit(tmp_path / "posterior.nc")
    links = fit.links().query("selected and strength > 0")[["source", "target"]].values.tolist()
    assert ["West", "Centre"] in links and ["Coast", "Southeast"] in links
    assert fit.diagnostics["verdict"] == "good"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", read(page)))
    assert not [target for target in targets if not (page.parent / target).exists()]


def rendered(text):
    content = markdown.markdown(
        text,
        extensions=["pymdownx.arithmatex"],
        extension_configs={"pymdownx.arithmatex": {"generic": True}},
    )
    page = SimpleNamespace(file=SimpleNamespace(src_uri="page.md"))
    return runpy.run_path(str(ROOT / "docs/hooks.py"))["on_page_content"](content, page)


def test_formulas_become_mathml():
    content = rendered("If $a < b$, run `$ sstnet`.\n\n$$\\frac{a}{b}$$")
    assert re.findall(r'<math [^>]*display="(\w+)"', content) == ["inline", "block"]
    assert "<mo>&#x0003C;</mo>" in content and "<mfrac>" in content


@pytest.mark.parametrize("text", [r"$\omga$", "$x^$", "$a_{b$", r"$\frac{a}$", "$a + b"])
def test_a_bad_formula_fails_the_build(text):
    with pytest.raises(PluginError, match=r"page\.md"):
        rendered(text)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_formulas_survive_markdown(page):
    """GitHub looks for them after its Markdown has taken backslashes and underscores."""
    prose = re.sub(r"`.*?`", "", BLOCK.sub("", read(page)))
    content = MarkdownIt().enable("table").render(prose)
    assert not [each for each in re.findall(r"\$+[^$]+\$+", prose) if each not in content]


@pytest.mark.parametrize("section", SECTIONS)
def test_every_key_is_documented_with_its_default(section):
    text = read("docs/study-file.md").partition(f"## `[{section}]`")[2].partition("\n## ")[0]
    rows = dict(re.findall(r"(?m)^\| `(\w+)` \| (.*?) \|", text))
    defaults = sstnet.Study(source={"path": "given"}).tables(section)[section]
    assert rows.keys() == defaults.keys()
    for key, default in rows.items():
        if defaults[key] in (None, "given"):
            assert not default.startswith("`"), key
        else:
            assert tomllib.loads(f"value = {default.strip('`')}")["value"] == defaults[key], key


def test_every_command_and_option_is_documented():
    text = read("docs/commands.md")
    for name, entry in typer.main.get_command(cli.app).commands.items():
        assert f"`sstnet {name} " in text
        options = [option for parameter in entry.params for option in parameter.opts]
        assert not [option for option in options if option[0] == "-" and f"`{option}" not in text]


def test_every_public_name_is_documented():
    text = read("docs/api.md")
    assert not [name for name in sstnet.__all__ if not re.search(rf"`{name}\b", text)]
