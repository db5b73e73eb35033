"""MkDocs hooks. They add generated pages and those outside docs/, and render the mathematics."""

import html
import inspect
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
from sstnet.settings.base import Section

ROOT = Path(__file__).parents[1]
OUTSIDE = ("CONTRIBUTING.md", "CHANGELOG.md", "LICENSE", "CITATION.cff", "figures/*.png")
OUTSIDE += ("data/**/README.md", "data/LICENSE*", "figures/*.toml")
# For readers who have no maths font: see site.css.
FONTS = ("DejaVuSerif.ttf", "STIXGeneral.ttf", "LICENSE_DEJAVU", "LICENSE_STIX")
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)
ENTRIES = re.compile(r"(?m)^(Parameters|Attributes)\n-+\n((?:.+\n?|\n(?= ))+)")


def on_files(files: Files, config: Any) -> Files:
    for pattern in OUTSIDE:
        for path in ROOT.glob(pattern):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    for name in FONTS:
        path = Path(matplotlib.get_data_path(), "fonts/ttf", name)
        files.append(File.generated(config, f"fonts/{name}", abs_src_path=str(path)))
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8"),
        "notebook.md": _notebook_page(),
        "reference.md": _reference_page(),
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


def on_post_build(config: Any) -> None:
    """Let a search for `workers` find `--workers` too, which the index keeps as one word."""
    path = Path(config.site_dir, "search/search_index.json")
    index = json.loads(path.read_text(encoding="utf-8"))
    for entry in index["docs"]:
        entry["text"] = re.sub(r"--([a-z]+)", r"\g<0><span hidden> \1</span>", entry["text"])
    path.write_text(json.dumps(index), encoding="utf-8")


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


def _reference_page() -> str:
    parts = ["# API reference"]
    for name in sstnet.__all__:
        public = getattr(sstnet, name)
        methods = {
            f"{name}.{key}": member
            for key, member in (vars(public) if inspect.isclass(public) else {}).items()
            if inspect.isfunction(member) and not key.startswith(("_", "model_"))
        }
        for label, each in {name: public, **methods}.items():
            _check_docstring(label, each)
        if inspect.isclass(public) and issubclass(public, Section):
            parts += [f"::: sstnet.{name}\n    options: {{members: false}}", _keys_table(public)]
            documented = [label for label, method in methods.items() if method.__doc__]
            parts += [f"::: sstnet.{x}\n    options: {{heading_level: 3}}" for x in documented]
        else:
            parts.append(f"::: sstnet.{name}")
    return "\n\n".join(parts)


def _check_docstring(name: str, public: Any) -> None:
    """Names that share an entry all get the first one's type and default, with no warning."""
    for title, text in ENTRIES.findall(inspect.cleandoc(public.__doc__ or "")):
        entries = re.findall(r"(?m)^[^\s:][^:\n]*", text)
        if shared := [entry for entry in entries if "," in entry]:
            raise PluginError(f"sstnet.{name}: give each of `{shared[0]}` its own docstring entry.")
        if title == "Parameters":
            listed = {"self", *(entry.strip("* ") for entry in entries)}
            if absent := [x for x in inspect.signature(public).parameters if x not in listed]:
                raise PluginError(f"sstnet.{name}: the docstring has no entry for `{absent[0]}`.")


def _keys_table(settings: type[Section]) -> str:
    rows = []
    for key, field in settings.model_fields.items():
        if not field.is_required():
            default = f"`{field.get_default(call_default_factory=True)!r}`"
        elif key == "source":
            default = "required"
        else:  # Study fills in the tables that are left out
            default = f"`{field.annotation.__name__}()`"
        rows.append(f"| `{key}` | {default} |")
    link = f"study-file.md#{settings.section}".rstrip("#")
    lead = f"[The study file]({link}) gives the keys' meanings, and any default that varies."
    return "\n".join([lead, "", "| Key | Default |", "|---|---|", *rows])


def _notebook_page() -> str:
    parts = []
    for cell in json.loads((ROOT / "docs/notebook.ipynb").read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        parts.append(f"```python\n{source}\n```" if cell["cell_type"] == "code" else source)
        parts += [f'<div class="output">{_output(x)}</div>' for x in cell.get("outputs", [])]
    parts.insert(1, "[Download the notebook](notebook.ipynb) to run it in Jupyter.")
    return "\n\n".join(parts)


def _output(output: dict[str, Any]) -> str:
    """One stored output of a cell, as HTML."""
    data = output.get("data") or {"text/plain": output["text"]}
    forms = {kind: "".join(lines) for kind, lines in data.items()}
    if png := forms.get("image/png"):
        return f'<img alt="The figure that this code draws" src="data:image/png;base64,{png}">'
    if markup := forms.get("text/html"):  # without pandas' style, a table takes the theme's
        return re.sub(r'(?s)<style.*?</style>| border="1" class="dataframe"', "", markup)
    return f"<pre><code>{html.escape(forms['text/plain'])}</code></pre>"
