"""Sites with no positions, set round an ellipse so that lines can be drawn between them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely
from matplotlib.axes import Axes

from sstnet.plots.layout import Margins
from sstnet.plots.lines import Pair
from sstnet.plots.maps.labels import LONGEST_NAME, Label, beside
from sstnet.plots.names import shorten
from sstnet.plots.style import INK, text_width
from sstnet.settings.figures import FigureSettings

_ALONG = np.linspace(0, 1, 33)[:, None]
_PULL = 0.25  # of the way from a chord's middle to the centre


class Ring:
    """Stands in for a `Basemap`. Its axes' data coordinates are points on paper."""

    margins = Margins(0, 0, 0, 0)

    def __init__(self, names: list[str], width: float, height: float, settings: FigureSettings):
        self.width, self.outline = width, shapely.box(0, 0, width, height)
        self.room = self.outline
        self.radius, self.centre = min(3, 150 / len(names)), np.array([width, height]) / 2
        longest = min(LONGEST_NAME * settings.font_size, width / 4)
        self.texts, self.settings = [shorten(x, longest, settings, names) for x in names], settings
        room = max(text_width(text, settings) for text in self.texts), settings.font_size
        reach = np.maximum(self.centre - room - 9, 10)
        angles = 2 * np.pi * np.arange(len(names)) / len(names)
        self.outward = np.column_stack([np.sin(angles), np.cos(angles)])
        self.sites = self.centre + self.outward * np.minimum(reach, 1.6 * reach.min())
        self.labels: list[Label] = []

    def connect(self, pairs: Sequence[Pair]) -> dict[Pair, list[np.ndarray]]:
        """Return a curve for each pair, and name the sites: theirs first, if room is short."""
        self.labels = []
        for site in dict.fromkeys([*np.ravel(pairs).astype(int), *range(len(self.sites))]):
            label = beside(self.texts[site], self.sites[site], self.outward[site], 7, self.settings)
            if not any(label.box.distance(other.box) < 2 for other in self.labels):
                self.labels.append(replace(label, site=int(site)))
        return {pair: [self._curve(*self.sites[[*pair]])] for pair in pairs}

    def _curve(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        bend = _PULL * (self.centre - (start + end) / 2)
        bend *= min(1, 0.3 * np.linalg.norm(end - start) / max(np.linalg.norm(bend), 1e-9))
        return start + _ALONG * (end - start) + 2 * _ALONG * (1 - _ALONG) * bend

    def draw(self, ax: Axes, field: object = None) -> None:
        """Draw the sites and their names."""
        ax.set(xlim=(0, self.width), ylim=(0, self.outline.bounds[3]))
        ax.set_axis_off()
        size, rim = (2 * self.radius) ** 2, 0.3 * self.radius
        x, y = self.sites.T
        ax.scatter(x, y, size, "white", edgecolors=INK, linewidths=rim, zorder=6)
        for label in self.labels:
            ax.text(label.x, label.y, label.text, ha="center", va="center_baseline", usetex=False)

    def unproject(self, points: np.ndarray) -> np.ndarray:
        return points
