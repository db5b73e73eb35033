"""The report's section on links: their arrows as SVG, and the rows of their table."""

from typing import Any

from sstnet.dates import MONTHS
from sstnet.plots.links.arrows import Pen, lag_labels, usual_lag
from sstnet.plots.links.canvas import Canvas, lay_arrows, link_frame, make_way
from sstnet.plots.links.maps import most_links
from sstnet.plots.links.ring import Ring
from sstnet.plots.links.view import FIRM, Link, ranked_links
from sstnet.plots.maps.basemap import Basemap
from sstnet.plots.report.drawing import TALLEST, WIDTH, Drawing, map_drawing, svg_path
from sstnet.plots.view import Graphs
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_MOST_LINKS = 600  # the rest stay out of the page, which keeps it small


def links_section(fit: Fit, settings: FigureSettings) -> dict[str, Any]:
    """Return what links.html needs. The `main` links are those drawn until a site is chosen."""
    graphs, every = Graphs.of(fit, "links"), ranked_links(fit)
    canvas: Canvas = Ring(graphs.names, WIDTH, 0.55 * WIDTH, settings)
    if graphs.coordinates is not None:
        frame = link_frame(graphs, settings)
        canvas = Basemap(graphs, frame, min(WIDTH, TALLEST / frame.aspect), settings)
    links = every[:_MOST_LINKS]
    main, pen = links[: most_links(WIDTH, settings)], Pen.suiting(links, canvas.width)
    [arrows] = lay_arrows(canvas, [links], pen)
    drawn = [arrow for arrow in arrows if arrow.link in main]
    make_way(canvas, drawn)
    if isinstance(canvas, Basemap):
        drawing = map_drawing(canvas, {})
    else:
        sites = dict(enumerate(canvas.sites))
        drawing = Drawing(sites, 1.3 * canvas.radius, {}, canvas.labels, canvas.outline)
    usual, taken = usual_lag(links), [x.shape for x in drawn] + [x.box for x in drawing.labels]
    shapes = [
        {
            "link": arrow.link,
            "main": arrow.link in main,
            "path": "".join(svg_path([ring]) + "Z" for ring in arrow.rings),
            "lags": lag_labels([arrow], taken, settings) if arrow.link.lag != usual else [],
        }
        for arrow in reversed(arrows)
    ]
    return {
        "drawing": drawing,
        "arrows": shapes,
        "rows": [_row(fit, link) for link in links],
        "count": len(every),
        "drawn": len(drawn),
        "usual_lag": usual,
        "firm": FIRM,
    }


def _row(fit: Fit, link: Link) -> dict[str, Any]:
    found, place = fit.relations["links"], (0, *link.pair)
    row = {name: values[place] for name, values in found.columns.items()}
    season = MONTHS[row["peak_month"] - 1] if row["varies"] > 0.5 else "unclear"
    return row | {"link": link, "score": found.score[place], "season": season}
