"""The report's section on links: their arrows as SVG, and the rows of their table."""

from typing import Any

import numpy as np
import shapely

from sstnet.dates import MONTHS
from sstnet.model.linalg import Array
from sstnet.plots.lines import Pen, Relation
from sstnet.plots.links.arrows import Arrow, arrow_tags, lay_arrows, link_frame, make_way, usual_lag
from sstnet.plots.links.maps import main_links
from sstnet.plots.links.view import ranked_links, season_name
from sstnet.plots.names import site_names
from sstnet.plots.report.drawing import WIDTH, as_drawing, canvas_for, svg_path
from sstnet.plots.style import PALETTES
from sstnet.plots.view import Graphs
from sstnet.posterior.links import REVERSING, opposite
from sstnet.posterior.result import Fit
from sstnet.posterior.stability import stability, stability_sentences
from sstnet.settings.figures import FigureSettings

_MOST_LINKS = 600  # the rest stay out of the page, which keeps it small
_MOST_AVOIDED = 60  # arrows
_THINNEST = 1.2  # points, so that a weak link can be seen on a screen
_SEASONS = ([12, 1, 2], [3, 4, 5], [6, 7, 8], [9, 10, 11])


def links_section(fit: Fit, settings: FigureSettings) -> dict[str, Any]:
    """Return what links.html needs. The `main` links are those drawn until a site is chosen."""
    graphs, every = Graphs.of(fit, "links", settings), ranked_links(fit)
    canvas = canvas_for(graphs, link_frame(graphs, settings), settings)
    links, (calendar, low, high) = every[:_MOST_LINKS], fit.link_calendar().to_dataarray().values
    steady = (low > 0).all(axis=0) | (high < 0).all(axis=0)
    main, pen = main_links(links, WIDTH, settings), Pen(PALETTES[settings.palette])
    [arrows] = lay_arrows(canvas, [links], pen)
    drawn, usual = [arrow for arrow in arrows if arrow.link in main], usual_lag(main)
    # Names keep clear of the arrows of every view, and each view places its own tags.
    make_way(canvas, arrows if len(arrows) <= _MOST_AVOIDED else drawn)
    views: dict[int | str, list[Arrow]] = {"": drawn}
    for site in range(len(graphs.names)) if len(arrows) <= _MOST_AVOIDED else ():
        views[site] = [arrow for arrow in arrows if site in arrow.link.pair]
    tags = [
        (x, *tag) for x, own in views.items() for tag in arrow_tags(own, own, canvas, usual).items()
    ]
    by_season = np.array([calendar[np.subtract(months, 1)].mean(axis=0) for months in _SEASONS])

    def looks(link: Relation) -> list[list[float]]:
        strengths = [link.strength, *by_season[:, *link.pair]]
        return np.round([[x, max(pen.width(x), _THINNEST)] for x in strengths], 2).tolist()

    shapes = [
        {
            "link": arrow.link,
            "main": arrow.link in main,
            "looks": looks(arrow.link),
            "shaft": svg_path([shapely.get_coordinates(arrow.shaft)]),
            "head": svg_path([shapely.get_coordinates(arrow.head)]),
        }
        for arrow in reversed(arrows)
    ]
    return {
        "title": "Links",
        "drawing": as_drawing(canvas, {}),
        "choices": {
            x: label.site for x, label in enumerate(canvas.labels) if label.site is not None
        },
        "arrows": shapes,
        "tags": tags,
        "seasons": ["at its peak", *map(season_name, _SEASONS)],
        "rows": [_row(fit, link, calendar[:, *link.pair], steady[link.pair]) for link in links],
        "count": len(every),
        "usual_lag": usual,
        "outstanding": fit.findings.get("outstanding_years"),
        "script": "links.js" if every else None,
    }


def stability_section(fit: Fit, settings: FigureSettings) -> dict[str, Any]:
    """Return what stability.html needs."""
    found = stability(fit.tree, fit.main_relations)
    names, firm = site_names(fit, settings), fit.links().query("firm").head(100)
    rows = firm.assign(source=firm["source"].map(names), target=firm["target"].map(names))
    return {
        "title": "Change and asymmetry",
        "sentences": stability_sentences(found, names),
        "rows": rows.to_dict("records"),
        "script": None,
    }


def _row(fit: Fit, link: Relation, by_month: Array, steady: bool) -> dict[str, Any]:
    found, place = fit.relations["links"], (0, *link.pair)
    row = {name: values[place] for name, values in found.columns.items()}
    season = "all year" if steady else "no clear season"
    season = MONTHS[row["peak_month"] - 1] if link.season else season
    if row["reverses"] > REVERSING:
        value, month = opposite(by_month)
        season += f"; turns to {value:+.2f} in {MONTHS[month]}"
    return row | {"link": link, "score": found.score[place], "season": season}
