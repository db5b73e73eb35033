"""What a reader would check on the printed page."""

from itertools import combinations

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.text import Text

# In a browser: each path's colour, its width, and whether it is broken.
STROKES = """all => all.map(x => getComputedStyle(x)).map(style => [
    style.stroke.match(/\\d+/g).map(Number),
    parseFloat(style.strokeWidth),
    style.strokeDasharray !== "none",
])"""


def printed_texts(figure):
    """Each text that is drawn, with its box in pixels."""
    drawn = []
    texts = figure.findobj(Text)
    for text in texts:
        # Axes keep ticks beyond their limits, so only drawing tells which labels are real.
        def draw(renderer, text=text):
            Text.draw(text, renderer)
            if text.get_visible() and text.get_text():
                drawn.append((text, text.get_window_extent(renderer)))

        text.draw = draw
    figure.canvas.draw()
    for text in texts:
        del text.draw
    return list(dict(drawn).items())


def faults(figure):
    """Labels that are small, clipped or on top of each other."""
    texts = printed_texts(figure)
    assert texts
    page = figure.bbox.padded(0.5)
    found = [f"small: {text.get_text()}" for text, _ in texts if text.get_fontsize() < 8]
    found += [
        f"clipped: {text.get_text()}"
        for text, box in texts
        if not (page.contains(*box.p0) and page.contains(*box.p1))
    ]
    return found + [
        f"overlap: {first.get_text()} and {second.get_text()}"
        for (first, one), (second, other) in combinations(texts, 2)
        if one.padded(-0.6).overlaps(other.padded(-0.6))
    ]


def words(figure):
    return [text.get_text() for text, _ in printed_texts(figure)]


def artist(ax, gid):
    [found] = [child for child in ax.get_children() if child.get_gid() == gid]
    return found


def looks(lines):
    """Each line's colour, width and style, which is "solid", "dashed" or "dotted"."""
    styles = [
        "solid" if dashes is None else "dotted" if dashes[0] < 0.1 else "dashed"
        for _, dashes in lines.get_linestyles()
    ]
    return list(zip(map(to_hex, lines.get_colors()), lines.get_linewidths(), styles, strict=True))


def legend_texts(figure):
    return [x.get_text() for ax in figure.axes if ax.get_legend() for x in ax.get_legend().texts]


def in_points(ax, data):
    return ax.transData.transform(np.asarray(data)) * 72 / ax.figure.dpi
