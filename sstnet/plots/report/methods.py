"""A methods paragraph for a paper, written from a fit's own settings."""

import json

from sstnet.console import counted
from sstnet.dates import day_label
from sstnet.posterior.result import Fit

# Each work's reference, by the words that cite it in the paragraph.
_REFERENCES = {
    "Geweke, 1991": "Geweke, J. (1991). Evaluating the accuracy of sampling-based approaches to "
    "the calculation of posterior moments. Staff Report 148, Federal Reserve Bank of Minneapolis.",
    "Hersbach et al., 2020": "Hersbach, H., et al. (2020). The ERA5 global reanalysis. Quarterly "
    "Journal of the Royal Meteorological Society, 146, 1999–2049. doi:10.1002/qj.3803",
    "Huang et al., 2021": "Huang, B., et al. (2021). Improvements of the Daily Optimum "
    "Interpolation Sea Surface Temperature (DOISST) Version 2.1. Journal of Climate, 34, "
    "2923–2939. doi:10.1175/JCLI-D-20-0166.1",
    "Liu et al. (2025)": "Liu, C., Kowal, D. R., Doss-Gollin, J. and Vannucci, M. (2025). Bayesian "
    "functional graphical models with change-point detection. Computational Statistics & Data "
    "Analysis, 206, 108122. doi:10.1016/j.csda.2024.108122",
    "Vehtari et al., 2021": "Vehtari, A., et al. (2021). Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis, 16(2). "
    "doi:10.1214/20-BA1221",
    "Wang, 2015": "Wang, H. (2015). Scaling it up: stochastic search structure learning in "
    "graphical models. Bayesian Analysis, 10(2), 351–377.",
    "Wilks, 2016": "Wilks, D. S. (2016). “The stippling shows statistically significant grid "
    "points”: how research results are routinely overstated and overinterpreted, and what to do "
    "about it. Bulletin of the American Meteorological Society, 97, 2263–2273. "
    "doi:10.1175/BAMS-D-15-00267.1",
}
_PRODUCTS = {"ERA5": "Hersbach et al., 2020", "OISST": "Huang et al., 2021"}


def methods(fit: Fit) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    model = fit.variant.wording.methods(fit.account)
    paragraph = " ".join([*_data(fit), *model, *_sampler(fit), *_edges(fit), *_bootstrap(fit)])
    return paragraph, [reference for cited, reference in _REFERENCES.items() if cited in paragraph]


def _data(fit: Fit) -> list[str]:
    curves, attributes = fit.curves, fit.curves.attrs
    years = curves["year"].values
    sentences = [
        f"We analysed {len(years)} yearly curves ({min(years)} to {max(years)}) of "
        f"{curves.sizes['day']} time steps at each of {curves.sizes['location']} sites."
    ]
    if attributes.get("start"):
        sentences.append(f"Each year began on {day_label(1, attributes['start'])}.")
    if source := str(attributes.get("source", "")).rstrip("."):
        cited = [work for product, work in _PRODUCTS.items() if product in source]
        sentences.append(f"Data: {source}{''.join(f' ({work})' for work in cited)}.")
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
            f"rate of {graph.fdr:g} in each segment."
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
