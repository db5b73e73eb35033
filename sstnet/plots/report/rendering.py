"""What every report shares: its templates, its pictures and its settings."""

import base64
import io
import json
import math
import re
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from sstnet.console import counted, listing
from sstnet.plots.lines import DASH
from sstnet.plots.style import NEUTRAL, PALETTES
from sstnet.settings.study import LISTS
from sstnet.settings.study_file import toml_value
from sstnet.storage import write_text

_IMAGE_DPI = 150


def render(template: str, path: Path, **values: Any) -> None:
    """Fill in a template of this folder, and write the page."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["split_at_code"] = re.compile(r"(?<!\w)`([^`]+)`(?!\w)").split
    environment.tests["unknown"] = lambda value: value is None or math.isnan(value)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    shared = {"palette": PALETTES["colour"], "neutral": NEUTRAL, "dash": DASH}
    page = environment.get_template(template)
    write_text(path, page.render(shared | values, counted=counted, listing=listing))


def picture(figure: Figure) -> dict[str, str]:
    """Return a figure as a `png` in base64, and its `panels` and axes in words."""
    contents = io.BytesIO()
    figure.savefig(contents, format="png", dpi=_IMAGE_DPI)
    axes: list[Any] = [x for ax in figure.axes for x in (ax, *ax.child_axes)]
    titles = [title for ax in axes if (title := ax.get_title("left"))]
    labels = [x for ax in axes for x in (ax.get_ylabel(), ax.get_xlabel())]
    labels = list(dict.fromkeys(filter(None, [figure.get_supylabel(), *labels])))
    words = [
        f"{kind}: {'; '.join(x)}." for kind, x in (("Panels", titles), ("Scales", labels)) if x
    ]
    return {"png": base64.b64encode(contents.getvalue()).decode(), "panels": " ".join(words)}


def as_toml(tables: dict[str, Any] | str) -> str:
    """Write a study's tables, or their JSON, as a study file, without the keys that are unset."""

    def known(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: known(x) for key, x in value.items() if x is not None}
        return [*map(known, value)] if isinstance(value, list | tuple) else value

    lines = []
    for name, table in known(json.loads(tables) if isinstance(tables, str) else tables).items():
        for keys in table if name in LISTS else [table] * bool(table):
            lines += ["", f"[[{name}]]" if name in LISTS else f"[{name}]"]
            lines += [f"{key} = {toml_value(value)}" for key, value in keys.items()]
    return "\n".join(lines[1:]) + "\n"
