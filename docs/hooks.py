"""MkDocs hooks. They add the generated pages, and those that stand outside docs/."""

import json
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import sstnet

ROOT = Path(__file__).parents[1]
OUTSIDE = ("CONTRIBUTING.md", "CHANGELOG.md", "LICENSE", "CITATION.cff", "figures/*.png")
OUTSIDE += ("data/**/README.md", "data/LICENSE*", "figures/*.toml")


def on_files(files: Files, config: Any) -> Files:
    for pattern in OUTSIDE:
        for path in ROOT.glob(pattern):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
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


def _notebook_page() -> str:
    cells = json.loads((ROOT / "docs/notebook.ipynb").read_text(encoding="utf-8"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    parts = [forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells]
    parts.insert(1, "[Download the notebook](notebook.ipynb) to run it in Jupyter.")
    return "\n\n".join(parts)
