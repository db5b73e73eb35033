"""The report's section on links: their arrows as SVG, and the rows of their table."""

from typing import Any

import shapely

from sstnet.dates import MONTHS
from sstnet.model.linalg import Array
from sstnet.plots.lines import Pen, Relation
from sstnet.plots.links.arrows import arrow_tags, lay_arrows, link_frame, make_way, usual_lag
from sstnet.plots.links.maps import main_links
from sstnet.plots.links.view import ranked_links
from sstnet.plots.names import site_names
from sstnet.plots.report.drawing import WIDTH, as_drawing, canvas_for, svg_path
from sstnet.plots.style import PALETTES
from sstnet.plots.view import Graphs
from sstnet.posterior.links import REVERSING, opposite
from sstnet.posterior.result import Fit
from sstnet.posterior.stability import stability, stability_sentences
from sstnet.settings.figures import FigureSettings

_MOST_LINKS = 600  # the rest stay out of the page, which keeps it small


def links_section(fit: Fit, settings: FigureSettings) -> dict[str, Any]:
    """Return what links.html needs. The `main` links are those drawn until a site is chosen."""
    graphs, every = Graphs.of(fit, "links", settings), ranked_links(fit)
    canvas = canvas_for(graphs, link_frame(graphs, settings), settings)
    links, calendar = every[:_MOST_LINKS], fit.link_calendar()["mean"].values
    main, pen = main_links(links, WIDTH, settings), Pen(PALETTES[settings.palette])
    [arrows] = lay_arrows(canvas, [links], pen)
    drawn = [arrow for arrow in arrows if arrow.link in main]
    usual = usual_lag(main)
    make_way(canvas, drawn)
    tags = arrow_tags(drawn, drawn, canvas, usual)
    for arrow in arrows[len(drawn) :]:  # these are never all shown at once
        tags |= arrow_tags([arrow], drawn, canvas, usual)
    shapes = [
        {
            "link": arrow.link,
            "main": arrow.link in main,
            "width": pen.width(arrow.link.strength),
            "shaft": svg_path([shapely.get_coordinates(arrow.shaft)]),
            "head": svg_path([shapely.get_coordinates(arrow.head)]),
            "tag": tags.get(arrow.link),
        }
        for arrow in reversed(arrows)
    ]
    return {
        "drawing": as_drawing(canvas, {}),
        "arrows": shapes,
        "rows": [_row(fit, link, calendar[:, *link.pair]) for link in links],
        "count": len(every),
        "drawn": len(drawn),
        "usual_lag": usual,
        "outstanding": fit.findings.get("outstanding_years"),
        "script": "links.js" if every else None,
    }


def stability_section(fit: Fit, settings: FigureSettings) -> dict[str, Any]:
    """Return what stability.html needs."""
    found = stability(fit.tree, fit.main_relations)
    return {"sentences": stability_sentences(found, site_names(fit, settings)), "script": None}


def _row(fit: Fit, link: Relation, by_month: Array) -> dict[str, Any]:
    found, place = fit.relations["links"], (0, *link.pair)
    row = {name: values[place] for name, values in found.columns.items()}
    season = MONTHS[row["peak_month"] - 1] if link.season else "unclear"
    if row["reverses"] > REVERSING:
        value, month = opposite(by_month)
        season += f"; turns to {value:+.2f} in {MONTHS[month]}"
    return row | {"link": link, "score": found.score[place], "season": season}
