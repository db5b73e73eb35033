"""A run of one part of `sstnet reproduce`: its workers, its stored fits and its output files."""

import json
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from matplotlib.figure import Figure

from sstnet import console
from sstnet.experiments.store import Store
from sstnet.experiments.tables import Table
from sstnet.parallel import Workers
from sstnet.plots.saving import save_figure
from sstnet.plots.style import POINTS_PER_INCH, page_width
from sstnet.settings.figures import FigureSettings
from sstnet.storage import check_stamp, remove_partial_files, stamp, write_text

Item = TypeVar("Item")
Result = TypeVar("Result")
_RECORD = "reproduction.json"
_LETTER_WIDTH = 0.6  # a generous width of one character, in units of the font size
_QUICK_LABEL = "Quick run: far too short to compare with the paper."


class Run:
    """One run of one part, in a folder whose lock the caller holds. Use it within `styled`.

    Attributes
    ----------
    labels
        Sentences printed on every table and figure, such as that the run was only a quick one.
    """

    def __init__(
        self, folder: Path, workers: Workers, settings: dict[str, Any], style: FigureSettings
    ) -> None:
        self.folder, self.style, self.quick = folder, style, settings["quick"]
        self.store = Store(folder / "fits", workers)
        self.labels = [_QUICK_LABEL] if self.quick else []
        self.written: list[Path] = []
        self._stamp = stamp("reproduction", settings, settings["sampler"]["seed"])
        self._earlier = self._read_record()
        for name in ("tables", "figures"):
            remove_partial_files(folder / name)

    def each(
        self, description: str, job: Callable[[Item], Result], items: Sequence[Item]
    ) -> list[Result]:
        """`Workers.each`, with a progress bar."""
        with console.progress(description, len(items)) as advance:

            def tracked(item: Item) -> Result:
                result = job(item)
                advance(1)
                return result

            return self.store.workers.each(tracked, items)

    def table(self, table: Table) -> None:
        data = table.data.assign(quick=True) if self.quick else table.data
        labelled = replace(table, data=data, notes=[*table.notes, *self.labels])
        self.written += labelled.write(self.folder / "tables")

    def figure(self, name: str, figure: Figure, *headings: str) -> None:
        _add_heading(figure, [*self.labels, *headings], self.style)
        for kind in dict.fromkeys(self.style.formats):
            path = self.folder / "figures" / f"{name}.{kind}"
            self.written.append(save_figure(figure, path, self.style, record=self._stamp))

    def finish(self) -> list[Path]:
        """Record the run, and remove tables and figures of an earlier one that it did not redo."""
        names = [path.relative_to(self.folder).as_posix() for path in self.written]
        for path in (*self.folder.glob("tables/*"), *self.folder.glob("figures/*")):
            if path not in self.written and f"{path.parent.name}/{path.name}" in self._earlier:
                path.unlink()
        record = self._stamp | {"settings": json.loads(self._stamp["settings"])}
        record |= {"labels": self.labels, "files": names}
        write_text(self.folder / _RECORD, json.dumps(record, indent=2) + "\n")
        return [*self.written, self.folder / _RECORD]

    def _read_record(self) -> list[str]:
        """Return the names of the files that the last finished run wrote in this folder."""
        path = self.folder / _RECORD
        try:
            record = dict(json.loads(path.read_bytes()))
        except (FileNotFoundError, ValueError, TypeError):
            return []
        check_stamp(record, "reproduction", path)
        return record.get("files", [])


def _add_heading(figure: Figure, headings: Sequence[str], style: FigureSettings) -> None:
    """Make the page taller, and write the headings above its panels."""
    letters = int(page_width(style) / style.font_size / _LETTER_WIDTH)
    lines = [line for heading in headings for line in textwrap.wrap(heading, letters)]
    if not lines:
        return
    if (engine := figure.get_layout_engine()) is not None:
        engine.execute(figure)
        figure.set_layout_engine("none")
    width, height = figure.get_size_inches()
    taller = height + (1.3 * len(lines) + 1) * style.font_size / POINTS_PER_INCH
    boxes = [ax.get_position() for ax in figure.axes]
    figure.set_size_inches(width, taller)
    for ax, box in zip(figure.axes, boxes, strict=True):
        ax.set_position((box.x0, box.y0 * height / taller, box.width, box.height * height / taller))
    text, top = "\n".join(lines), 1 - 3 / POINTS_PER_INCH / taller
    figure.text(0.5, top, text, ha="center", va="top", color="#555555", parse_math=False)
