"""The captions of figures, for the report and for a paper."""

from matplotlib.figure import Figure

from sstnet.posterior.events import GAP

CAPTIONS = {
    "event": "Each site's response when the source is held to its typical course, in the site's "
    f"own units, beside its lagged regression on the source. {GAP}",
    "event-map": "Each cell's response when the source is held to its typical course. Cells follow "
    "the network and never act on it. Marked cells are significant, with the false discovery rate "
    "of each panel controlled (Wilks, 2016). Grey land and blank sea have no data.",
    "skill": "The share of the sites' variance that is predicted in years left out of the fit. The "
    "gap between the curves is what the links add.",
    "forecast": "The last anomalies of the sites that lead most, and their forecasts. forecast.csv "
    "has every site.",
    "hindcast-skill": "How well one site is forecast in years left out of the fit, by the month "
    "from which the forecast starts.",
    "stability": "Each main link's strength in running windows. A link that never changed stays "
    "inside its band, in all windows, in 95% of records, so swings within it are no evidence.",
    "calendar": "Each main link's strength through the year, given that the link exists.",
    "response": "The sites that respond most to one month's pulse at the first, through all paths "
    "of links. Set figures.response_source and figures.response_month for another.",
    "degree": "Degree: how many other sites each one depends on directly.",
    "communities": "Groups of sites with more edges among them than to the rest. A group keeps its "
    "number from map to map if it keeps enough of its sites.",
    "teleconnections": "The long edges alone.",
    "length": "The mean length of each site's edges. On a grid of latitude and longitude, "
    "neighbours are closer towards the poles.",
    "strength": "Strength: the sum of the absolute partial correlations of each site's edges.",
    "connectivity": "The share of the other sites' area to which each site has an edge.",
    "betweenness": "The share of the shortest paths between other sites that pass through each.",
    "change": "The edges that are kept, gained and lost from one part of the year to the next. An "
    "unsure one is on one map alone, but the data do not show that it changed.",
    "evaluation-portrait": "The reference's main links in each record, the nearest first. A dot "
    "marks a link whose seasonal cycle differs from the reference's by more than sampling allows.",
    "evaluation-events": "Each record's response to one of its own standard deviations of the "
    "source. The lower panels show it in the month of the reference's peak.",
    "evaluation-links": "The reference's main links, and those that the records clearly get wrong "
    "on average. The test takes records as independent, which related models are not.",
    "year": "The main edges through the year, from a moving window that does not use the seasons. "
    "The colours scatter by chance; a real change lasts for months.",
    "changepoint": "Each day's support as the changepoint. A second peak nearly as high means "
    "that the date is not settled.",
    "traces": "The draws of each chain. Chains that agree overlap and show no drift.",
    "curves": "Every year's curve at some of the sites, and the fit to example years.",
}


def caption(name: str, figure: Figure) -> str:
    """Return a figure's caption, with the sentences that `figures.notes` leaves out of it."""
    kind = "event-map" if name.startswith("event-map") else name
    remarks = (f"{remark.removesuffix('.')}." for remark in getattr(figure, "remarks", ()))
    return " ".join([CAPTIONS.get(kind, ""), *remarks]).strip()
