"""Writing a figure at its exact size, with its fonts and a record of how it was made."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from matplotlib.figure import Figure

from sstnet.errors import SstnetError
from sstnet.plots.style import styled
from sstnet.settings.figures import FigureSettings, Format
from sstnet.storage import atomic_path
from sstnet.version import __version__

_SIGNATURE = "Drawn by sstnet"


def save_figure(
    figure: Figure,
    path: str | Path,
    settings: FigureSettings | None = None,
    *,
    record: Mapping[str, Any] | None = None,
    **keys: Any,
) -> Path:
    """Save a figure with its fonts embedded. The same figure gives the same bytes.

    Parameters
    ----------
    figure
        Any Matplotlib figure, such as `plot_network(fit).figure`.
    path
        The file to write. Its suffix, .pdf, .png or .svg, sets the format.
    settings
        A study's `[figures]` table, whose `dpi` is the resolution in dots per inch.
    record
        Goes into the file's metadata as JSON.
    **keys
        Any key of `settings`, such as `dpi=600`.

    Returns
    -------
    pathlib.Path
        The file that was written.
    """
    path = Path(path)
    kind = path.suffix.lower().removeprefix(".")
    if kind not in get_args(Format):
        raise SstnetError(
            f"Cannot save a figure as {path.name}. End the name in .pdf, .png or .svg."
        )
    with styled(settings, **keys) as settings:
        metadata = _metadata(kind, record)
        with atomic_path(path) as temporary:
            figure.savefig(temporary, format=kind, dpi=settings.dpi, metadata=metadata)
    return path


def _metadata(kind: str, record: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a file's metadata in one format. It has no date, so that the bytes repeat."""
    creator, description = f"{_SIGNATURE} {__version__}", json.dumps(record or {})
    entries: dict[str, dict[str, Any]] = {
        "pdf": {"Creator": creator, "Subject": description, "CreationDate": None},
        "png": {"Software": creator, "Description": description},
        "svg": {"Creator": creator, "Description": description, "Date": None},
    }
    return entries[kind]


def drawn_by_sstnet(path: Path) -> bool:
    """Whether `save_figure` wrote this file."""
    return path.is_file() and _SIGNATURE.encode() in path.read_bytes()
