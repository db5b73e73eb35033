"""MkDocs hooks. They add generated pages and those outside docs/, and render the mathematics."""

import html
import json
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import matplotlib
from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

import sstnet

ROOT = Path(__file__).parents[1]
OUTSIDE = ("CONTRIBUTING.md", "CHANGELOG.md", "LICENSE", "CITATION.cff", "figures/*.png")
OUTSIDE += ("data/**/README.md", "data/LICENSE*", "figures/*.toml")
# For readers who have no maths font: see site.css.
FONTS = ("DejaVuSerif.ttf", "STIXGeneral.ttf", "LICENSE_DEJAVU", "LICENSE_STIX")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    for pattern in OUTSIDE:
        for path in ROOT.glob(pattern):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    for name in FONTS:
        path = Path(matplotlib.get_data_path(), "fonts/ttf", name)
        files.append(File.generated(config, f"fonts/{name}", abs_src_path=str(path)))
    reference = ["# API reference", *(f"::: sstnet.{name}" for name in sstnet.__all__)]
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8"),
        "notebook.md": _notebook_page(),
        "reference.md": "\n\n".join(reference),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Links are written for the repository. On the site, docs/ and the root are one folder."""
    if "/" in page.file.src_uri:
        return markdown
    markdown = re.sub(r'(\]\(|src=")(\.\./|docs/)', r"\1", markdown)
    if page.file.src_uri != "notebook.md":
        markdown = markdown.replace("](notebook.ipynb)", "](notebook.md)")
    return markdown.replace("](README.md", "](index.md")


def on_page_content(content: str, page: Any, **_: Any) -> str:
    """Replace the formulas that arithmatex marked with MathML, which browsers draw unaided."""

    def render(found: re.Match[str]) -> str:
        tag, latex = found[1], html.unescape(found[2])
        try:
            return f'<{tag} class="formula">{_mathml(latex, block=tag == "div")}</{tag}>'
        except Exception as error:  # latex2mathml's errors have no base class of their own
            raise PluginError(f"{page.file.src_uri}: cannot convert {latex}: {error!r}") from error

    content = FORMULA.sub(render, content)
    if stray := re.search(r"\$.*", re.sub(r"(?s)<code.*?</code>", "", content)):
        raise PluginError(f"{page.file.src_uri}: a $ opens or closes no formula: {stray[0]}")
    return content


def _mathml(latex: str, block: bool) -> str:
    """Convert a formula, and refuse the mistakes that latex2mathml lets through."""
    mathml = convert(latex, display="block" if block else "inline")
    if "\\" in mathml:
        raise ValueError("unknown command")
    if latex.count("{") != latex.count("}"):
        raise ValueError("unbalanced braces")
    if any(len(each) != 2 for each in ElementTree.fromstring(mathml).iterfind(".//{*}mfrac")):
        raise ValueError("a fraction needs two parts")
    mathml = mathml.replace("<mi>&#x0007E;</mi>", "<mo>∼</mo>")  # \sim comes out as a letter
    # Chromium sets a name such as log against its argument, unless it is an operator.
    name = r"<(?:mi|mo|mtext)[^>]*>([A-Za-z]{2,})</\w+>"
    return re.sub(name, r'<mo lspace="0.17em" rspace="0.1em">\1</mo>', mathml)


def _notebook_page() -> str:
    cells = json.loads((ROOT / "docs/notebook.ipynb").read_text(encoding="utf-8"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    parts = [forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells]
    parts.insert(1, "[Download the notebook](notebook.ipynb) to run it in Jupyter.")
    return "\n\n".join(parts)
