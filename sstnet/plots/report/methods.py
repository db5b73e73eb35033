"""A methods paragraph for a paper, written from a fit's own settings."""

import json
import re
from collections.abc import Mapping

import numpy as np
import shapely
import xarray as xr

from sstnet.console import counted, listing
from sstnet.dates import day_label
from sstnet.geo import read_outline, wrap
from sstnet.plots.maps.frame import longitude_span
from sstnet.plots.maps.graticule import degrees_label
from sstnet.plots.names import display_names, site_names, spelled_out
from sstnet.plots.view import with_units
from sstnet.posterior.events import event_name
from sstnet.posterior.result import Fit, main_events
from sstnet.settings.figures import FigureSettings

# Each work's reference, by the words that cite it in the paragraph.
_REFERENCES = {
    "Geweke, 1991": "Geweke, J. (1991). Evaluating the accuracy of sampling-based approaches to "
    "the calculation of posterior moments. Staff Report 148, Federal Reserve Bank of Minneapolis.",
    "Hersbach et al., 2020": "Hersbach, H., et al. (2020). The ERA5 global reanalysis. Quarterly "
    "Journal of the Royal Meteorological Society, 146, 1999–2049. doi:10.1002/qj.3803",
    "Huang et al., 2017": "Huang, B., et al. (2017). Extended Reconstructed Sea Surface "
    "Temperature, version 5 (ERSSTv5): upgrades, validations, and intercomparisons. Journal of "
    "Climate, 30, 8179–8205. doi:10.1175/JCLI-D-16-0836.1",
    "Huang et al., 2021": "Huang, B., et al. (2021). Improvements of the Daily Optimum "
    "Interpolation Sea Surface Temperature (DOISST) Version 2.1. Journal of Climate, 34, "
    "2923–2939. doi:10.1175/JCLI-D-20-0166.1",
    "Liu et al. (2025)": "Liu, C., Kowal, D. R., Doss-Gollin, J. and Vannucci, M. (2025). Bayesian "
    "functional graphical models with change-point detection. Computational Statistics & Data "
    "Analysis, 206, 108122. doi:10.1016/j.csda.2024.108122",
    "Nyblom, 1989": "Nyblom, J. (1989). Testing for the constancy of parameters over time. Journal "
    "of the American Statistical Association, 84, 223–230.",
    "Vehtari et al., 2021": "Vehtari, A., et al. (2021). Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis, 16(2). "
    "doi:10.1214/20-BA1221",
    "Wang, 2015": "Wang, H. (2015). Scaling it up: stochastic search structure learning in "
    "graphical models. Bayesian Analysis, 10(2), 351–377.",
    "Wilks, 2016": "Wilks, D. S. (2016). “The stippling shows statistically significant grid "
    "points”: how research results are routinely overstated and overinterpreted, and what to do "
    "about it. Bulletin of the American Meteorological Society, 97, 2263–2273. "
    "doi:10.1175/BAMS-D-15-00267.1",
    "Zuo et al., 2019": "Zuo, H., et al. (2019). The ECMWF operational ensemble "
    "reanalysis–analysis system for ocean and sea ice: a description of the system and assessment. "
    "Ocean Science, 15, 779–808. doi:10.5194/os-15-779-2019",
}
# Each product's words, by a pattern in the name of a file or in its credit.
_PRODUCTS = {
    r"era-?5": "the ERA5 reanalysis (Hersbach et al., 2020)",
    r"oisst": "NOAA's Optimum Interpolation SST (Huang et al., 2021)",
    r"ersst(?!\W?v?[1-46])": "NOAA's Extended Reconstructed SST (Huang et al., 2017)",
    r"oras-?5": "the ORAS5 ocean reanalysis (Zuo et al., 2019)",
}
_MOST_REGIONS = 20


def methods(
    fit: Fit, settings: FigureSettings | None = None, maps: Mapping[str, xr.Dataset] | None = None
) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    settings = settings or FigureSettings()
    model, data = fit.variant.wording.methods(fit.account), data_sentences(fit.curves, settings)
    shown = _events(fit, settings, maps or {})
    paragraph = " ".join([*data, *model, *_sampler(fit), *_edges(fit), *_bootstrap(fit), *shown])
    return paragraph, references(paragraph)


def references(paragraph: str) -> list[str]:
    """The works that a paragraph cites."""
    return [reference for cited, reference in _REFERENCES.items() if cited in paragraph]


def _quantity(variable: str, units: str | None, source: str) -> str:
    """Name a variable and its product, or else its file. A licence notice is left out."""
    variable = variable.replace("_", " ")
    variable = variable[0].lower() + variable[1:] if variable[1:2].islower() else variable
    products = [words for pattern, words in _PRODUCTS.items() if re.search(pattern, source, re.I)]
    origin = " and ".join(products) or re.split(r"\. | \(", source)[0].rstrip(".")
    return with_units(variable, units) + f" from {origin}" * bool(origin)


def _subject(curves: xr.DataArray) -> str:
    """Name a cube's variable, its product and its joined sites."""
    variable = str(curves.attrs.get("long_name", ""))
    joined = (
        curves["location"].values[curves["site_source"] > 0]
        if "site_source" in curves.coords
        else []
    )
    variable = variable.split(", ")[0] if len(joined) else variable.removesuffix(", value")
    variable = "the series" if variable in ("", "value", "indices", "curves") else variable
    subject = _quantity(variable, curves.attrs.get("units"), str(curves.attrs.get("source", "")))
    return subject + f", joined with {listing(list(joined))}" * bool(len(joined))


def _events(fit: Fit, settings: FigureSettings, maps: Mapping[str, xr.Dataset]) -> list[str]:
    """Say which event the report follows, and what each map shows."""
    names = site_names(fit, settings)

    def name(event: xr.Dataset) -> str:
        return event_name(event.attrs, names.get(event.attrs["source"]))

    events = [name(event) for event in main_events(fit, settings)]
    sentences = [f"The event was {event}." for event in events]
    for found in maps.values():
        about = found.attrs
        field = _quantity(about["quantity"], found["mean"].attrs.get("units"), about["credit"])
        means = f", in means of {about['mean_months']} months" * int(about["mean_months"] > 1)
        other = f", after {name(found)}" * (name(found) not in events)
        sentences.append(
            f"We mapped {field} for {about['years']}{means}{other}, at a false discovery rate of "
            f"{100 * about['fdr']:g}%."
        )
    return sentences


def _bounds(outline: str) -> str:
    shape = read_outline(outline)
    middle, span = longitude_span(shapely.get_coordinates(shapely.segmentize(shape, 1))[:, 0])
    north_south = (degrees_label(round(x, 1), "NS") for x in shape.bounds[1::2])
    west_east = (degrees_label(round(float(wrap(middle + x * span)), 1), "EW") for x in (-0.5, 0.5))
    box = shape.area > 0.999 * span * np.ptp(shape.bounds[1::2])
    longitudes = "all longitudes" if span > 358 else "–".join(dict.fromkeys(west_east))
    return f"{'' if box else 'within '}{'–'.join(dict.fromkeys(north_south))}, {longitudes}"


def _regions(curves: xr.DataArray, settings: FigureSettings) -> list[str]:
    if not {"is_region", "outline", "minus_outline"} <= set(curves.coords):
        return []
    columns = (curves[name].values.tolist() for name in ("is_region", "outline", "minus_outline"))
    names = display_names(curves["location"], settings).values()
    named = [
        f"{name}, {' less '.join(_bounds(pole) for pole in poles if pole)}"
        for name, is_region, *poles in zip(names, *columns, strict=True)
        if is_region and poles[0]
    ]
    return spelled_out(
        [f"The regions were: {'; '.join(named)}."] * (0 < len(named) <= _MOST_REGIONS)
    )


def data_sentences(curves: xr.DataArray, settings: FigureSettings) -> list[str]:
    """Say what the data are, where they come from, and what was done to them."""
    years, attributes = curves["year"].values, curves.attrs
    sentences = [
        f"We analysed {_subject(curves)}, as {len(years)} yearly curves ({min(years)} to "
        f"{max(years)}) of {curves.sizes['day']} time steps at each of {curves.sizes['location']} "
        "sites.",
        *_regions(curves, settings),
    ]
    if attributes.get("start"):
        sentences.append(f"Each year began on {day_label(1, attributes['start'])}.")
    if steps := str(attributes.get("preprocessing", "")).rstrip("."):
        sentences.append(f"Preprocessing: {steps[0].lower()}{steps[1:]}.")
    if filled := int(attributes.get("interpolated_values", 0)):
        sentences.append(f"We interpolated {counted(filled, 'value')} in short gaps.")
    if missing := int(curves.isnull().sum()):
        share = 100 * missing / curves.size
        sentences.append(
            f"The likelihood left out {counted(missing, 'missing value')} ({share:.2g}%)."
        )
    return sentences


def _sampler(fit: Fit) -> list[str]:
    sampler, diagnostics = fit.sampler, fit.diagnostics
    sentences = [
        f"We ran {counted(sampler.chains, 'Markov chain')} for {sampler.warmup} warm-up iterations "
        f"and {counted(sampler.draws, 'draw')} (seed {sampler.seed}, {sampler.engine} engine)."
    ]
    r_hat, ess = ([x for x in diagnostics[k].values() if x is not None] for k in ("r_hat", "ess"))
    if r_hat:
        sentences.append(
            f"Among the monitored quantities, the largest rank-normalised R-hat "
            f"(Vehtari et al., 2021) was {max(r_hat):.2f} and the smallest effective sample "
            f"size {min(ess):.0f}."
        )
    if (geweke := diagnostics["geweke"])["tests"]:
        sentences.append(
            f"Of {geweke['tests']} stationarity checks (Geweke, 1991), "
            f"{geweke['failed'] or 'none'} failed at the {geweke['level']:.0%} level."
        )
    verdicts = {"doubtful": "Convergence was not certain.", "bad": "The chains did not agree."}
    return sentences + [text for key, text in verdicts.items() if key == diagnostics["verdict"]]


def _edges(fit: Fit) -> list[str]:
    graph = fit.graph
    if len(fit.relations) > 1:
        rule = f"where their posterior probabilities exceeded {graph.threshold:g}"
        if graph.rule == "fdr":
            rule = f"at a Bayesian false discovery rate of {graph.fdr:g} each"
        return [f"{' and '.join(fit.relations).capitalize()} were selected {rule}."]
    if graph.rule == "fdr":
        return [
            "Edges were selected by their posterior probabilities, at a Bayesian false discovery "
            f"rate of {graph.fdr:g} in each {fit.variant.wording.period}."
        ]
    score = fit.variant.wording.score_meaning
    return [f"A pair was selected as an edge where {score} exceeded {graph.threshold:g}."]


def _bootstrap(fit: Fit) -> list[str]:
    if fit.bootstrap is None:
        return []
    chains = json.loads(fit.tree.attrs["settings"]).get("bootstrap")
    each = f" ({chains['warmup']} warm-up iterations and {chains['draws']} draws)" if chains else ""
    return [
        f"We refitted the model to {counted(fit.bootstrap.sizes['replicate'], 'resample')} of the "
        f"years{each}, to find how often each {fit.main_relations.noun} returns"
        f"{' and 95% intervals for the changepoints' if fit.changepoints else ''}."
    ]
