"""Maps with a line for each edge: of a network, of a change, or of two groups of years."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import get_args

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from sstnet.console import counted
from sstnet.geo import pair_distances
from sstnet.plots.layout import Key
from sstnet.plots.lines import GROUP_STATES, PLAIN, Pen, Relation, State, side_by_side
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.maps.field import Field
from sstnet.plots.maps.pages import Canvas, Maps
from sstnet.plots.style import PALETTES
from sstnet.plots.view import Graphs
from sstnet.posterior.comparison import Comparison
from sstnet.settings.figures import FigureSettings

STRENGTH = "Partial correlation"
_LIKELY = (0.04, 0.26)  # the strengths whose widths the lowest and the highest probability get
_CASING = 1  # points by which a white line is wider than the edge that it parts from a background


@dataclass
class EdgeMaps(Maps):
    """Each panel's edges and note. `entries` gives the legend, whose title is `quantity`."""

    panels: list[list[Relation]]
    notes: list[str]
    signed: bool
    quantity: str
    entries: Callable[[Pen], list[Line2D]]
    remarks: Sequence[str] = ()
    nothing: str = "No edge was selected."
    scale: float = 1

    @property
    def pen(self) -> Pen:
        return Pen(PALETTES[self.settings.palette], self.signed, self.scale)

    def key(self, width: float) -> Key:
        if not any(self.panels):
            return Key(notes=[self.nothing])
        return Key([*self.entries(self.pen), *self.pen.signs()], self.quantity, notes=self.remarks)

    def draw(self, axes: list[Axes], canvas: Canvas, field: Field | None) -> list[str]:
        assert isinstance(canvas, Basemap)
        self.scale = line_scale(canvas, self.panels)
        for ax, edges in zip(axes, self.panels, strict=True):
            canvas.draw(ax, field)
            curves = side_by_side(edges, canvas.routes, self.pen)
            for state in get_args(State):
                drawn = [
                    (canvas.unproject(piece), edge.strength)
                    for edge, pieces in zip(edges, curves, strict=True)
                    for piece in pieces
                    if edge.state == state
                ]
                if not drawn:
                    continue
                pieces, strengths = zip(*drawn, strict=True)
                if field is not None:
                    widths = [self.pen.width(x) + _CASING * self.scale for x in strengths]
                    casing = LineCollection(pieces, colors="white", linewidths=widths, zorder=2.9)
                    canvas.add(ax, casing, margin=True)
                lines = self.pen.lines(pieces, strengths, state)
                lines.set_gid("edges" if state == "selected" else state)
                canvas.add(ax, lines, margin=True)
        return self.notes


def line_scale(basemap: Basemap, panels: Sequence[Sequence[Relation]]) -> float:
    """Return the factor that thins lines where they would cover a map, or where sites crowd."""
    lengths = {
        pair: sum(np.linalg.norm(np.diff(piece, axis=0), axis=1).sum() for piece in pieces)
        for pair, pieces in basemap.routes.items()
    }
    longest = max(sum(lengths[edge.ends] for edge in edges) for edges in panels)
    by_ink = np.interp(longest / basemap.outline.area, (0.04, 0.3), (1, 0.45))
    return float(min(by_ink, np.interp(basemap.spacing, (4, 14), (0.45, 1))))


def network_maps(graphs: Graphs, segments: Sequence[int], settings: FigureSettings) -> EdgeMaps:
    """Prepare a map of each segment's edges. Their widths show what `weight` names."""
    weight = graphs.weight or settings.weight
    signs = np.where(graphs.strength < 0, -1, 1)
    low = min(np.floor(10 * graphs.score[graphs.selected].min(initial=1)) / 10, 0.5)
    values = {
        "strength": graphs.strength,
        "probability": signs * np.interp(graphs.score, (low, 1), _LIKELY),
        "none": signs * PLAIN,
    }[weight]
    panels = [graphs.relations(graphs.selected[index], values[index]) for index in segments]

    def entries(pen: Pen) -> list[Line2D]:
        if weight == "strength":
            return pen.widths([edge for edges in panels for edge in edges])
        if weight == "none":
            return [] if pen.signed else [pen.sample("Edge")]
        scores, sizes = np.linspace(low, 1, 3), np.linspace(*_LIKELY, 3)
        return [pen.sample(f"{x:g}", size) for x, size in zip(scores, sizes, strict=True)]

    titles, notes = [graphs.periods[x] for x in segments], [graphs.count(x) for x in segments]
    quantity = {"strength": STRENGTH, "probability": graphs.score_name, "none": ""}[weight]
    signed = graphs.signed or weight == "strength"
    return EdgeMaps(graphs, settings, titles, panels, notes, signed, quantity, entries)


def teleconnection_maps(
    graphs: Graphs, segments: Sequence[int], settings: FigureSettings
) -> EdgeMaps:
    """Prepare a map of each segment's long edges."""
    far = pair_distances(*graphs.located()) > settings.teleconnection_km
    maps = network_maps(replace(graphs, selected=graphs.selected & far), segments, settings)
    limit = f"over {settings.teleconnection_km:g} km"
    notes = [f"{note} {limit}" for note in maps.notes]
    return replace(maps, notes=notes, nothing=f"No edge is {limit} long.")


def change_maps(graphs: Graphs, changes: Sequence[int], settings: FigureSettings) -> EdgeMaps:
    """Prepare a map of the edges kept, gained, lost and unsure at each change."""
    panels = [graphs.changed_edges(index) for index in changes]
    every = [edge for edges in panels for edge in edges]

    def entries(pen: Pen) -> list[Line2D]:
        states = [pen.sample(state.title(), state=state) for state in graphs.changes(changes[0])]
        return [*pen.widths(every), *states] if graphs.signed else states

    titles = [graphs.change_titles[index] for index in changes]
    notes = [graphs.change_note(index) for index in changes]
    legend = STRENGTH if graphs.signed else "", entries, graphs.change_remarks
    return EdgeMaps(graphs, settings, titles, panels, notes, graphs.signed, *legend)


def comparison_maps(
    comparison: Comparison, segments: Sequence[int], settings: FigureSettings
) -> EdgeMaps:
    """Prepare a map for each segment, with both groups' values of the pairs that differ.

    As at a change, the first group's line is dashed and the second's is solid.
    """
    graphs = replace(
        Graphs.of(comparison.first, "edges", settings), selected=comparison.changed.values
    )
    groups = list(zip(comparison.fits.items(), GROUP_STATES, strict=True))
    panels = [
        [
            edge
            for (_, fit), state in groups
            for edge in graphs.relations(graphs.selected[index], fit.strength.values[index], state)
        ]
        for index in segments
    ]

    def entries(pen: Pen) -> list[Line2D]:
        names = [pen.sample(name, state=state) for (name, _), state in groups]
        return [*pen.widths([edge for edges in panels for edge in edges]), *names]

    titles = [graphs.periods[index] for index in segments]
    notes = [counted(len(edges) // 2, "changed pair") for edges in panels]
    maps = EdgeMaps(graphs, settings, titles, panels, notes, True, STRENGTH, entries)
    return replace(maps, nothing="No pair differs between the groups.")
