"""The lagged variant's sentences."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from sstnet.console import listing
from sstnet.model.linalg import Indices
from sstnet.model.variants.lagged.firmness import FIRM_SCORE
from sstnet.model.variants.lagged.forecasting import FOLDS
from sstnet.model.variants.wording import Account, Wording
from sstnet.settings.model import ModelSettings

GAIN_LEVEL = 0.05
_CAVEAT = (
    "A link is a gain in prediction and no proof of a cause: a hidden driver can make or reverse "
    "one."
)
_HARMONIC = (
    "A link's coefficient was constant or followed one annual harmonic, under a spike-and-slab "
    "prior whose weights were sampled."
)
_EDGES = (
    "{} were normal, with a sparse precision matrix under a spike-and-slab prior (Wang, 2015), and "
    "an edge was a partial correlation beyond ±{:g}."
)
_PLUGGED_IN = (
    "{} standard deviation in each month and each step's Student-t scale were estimated by least "
    "squares, and then held fixed."
)


def skill_warnings(p_value: float) -> list[str]:
    """Warn if the links' gain in held-out years could be chance."""
    if p_value <= GAIN_LEVEL:
        return []
    return [
        "The links add nothing to the forecasts of held-out years, beyond chance: each site's own "
        "past predicts it about as well. Do not lean on any link that is not firm."
    ]


def twin_warnings(names: list[str], pairs: Iterable[Indices]) -> list[str]:
    """Warn of pairs of sites that lead each other only because each is noisy."""
    if not (named := [f"{names[first]} and {names[second]}" for first, second in pairs]):
        return []
    return [
        f"Some sites look like noisy measures of one thing: {listing(named)}. They correlate "
        "highly, and each helps to predict the other only by averaging out its noise, so their "
        "links are not firm. Keep one site of each pair, or their mean."
    ]


def shift_warnings(names: list[str], shifted: NDArray[np.bool_]) -> list[str]:
    """Warn of (source, target) pairs whose target's data seem to be stamped one step late."""
    if not shifted.any():
        return []
    early, late = (listing(np.array(names)[shifted.any(axis=x)].tolist()) for x in (1, 0))
    return [
        f"Two sources agree best when one is moved by a time step: {late} seem to be stamped one "
        f"step (for monthly data, a month) later than {early}, so links between them are not firm. "
        "Check the dates of both. If a date marks the end of its period, set source.stamps."
    ]


def lag_warnings(names: list[str], links: Iterable[Indices], longest_days: int) -> list[str]:
    """Warn of links whose lag seems to lie beyond the longest that is allowed."""
    if not (named := [f"{names[source]} -> {names[target]}" for source, target in links]):
        return []
    return [
        f"The data point to a lag beyond the longest allowed, {longest_days} days, for "
        f"{listing(named)}. Such a link is missed, or is shown too weak and too soon. Set "
        f"model.max_lag_days = {min(2 * longest_days, 365)}."
    ]


def _skill(account: Account) -> str:
    if not (skill := account.findings["skill"]):
        return "No held-out year could be forecast."
    near = min(skill, key=lambda each: abs(each["lead_days"] - 90))
    return (
        f"In held-out years, the model predicts {near['with_links']:z.0%} of the variance "
        f"{near['lead_days']} days ahead, against {near['own_past']:z.0%} from each site's own "
        "past."
    )


def _equations(account: Account, rules: list[str]) -> list[str]:
    findings = account.findings
    years = ", ".join(findings["outstanding_years"])
    without = (
        f", and without the years of outstanding variance ({years}) or those after them"
        if years
        else ""
    )
    return [
        "Each site's standardised anomaly was regressed on its own past year, on a slowly changing "
        "level and on the past of other sites, each of which had no link, or one at a single lag "
        f"or at all lags of up to {findings['longest_lag_days']} days.",
        _HARMONIC,
        *rules,
        f"A link was firm if its probability exceeded {FIRM_SCORE}, and did so again in a refit "
        f"with a freer level{without}.",
        "Strengths, responses and forecasts came from a normal approximation that kept the weak "
        "links, with intervals calibrated on control runs of climate models.",
        "For an event, the source was held to its lagged regression on its own value in one month, "
        "and dependence within a step was credited to it. A field's cells were regressed on the "
        "sites' last five months, and their significance was judged by the false discovery rate "
        "(Wilks, 2016).",
        "Each link was tested for change (Nyblom, 1989) from the years' jackknife influences, with "
        "years permuted, and for asymmetry by a term in the source's absolute value, each at a "
        "false discovery rate of 5%.",
        _PLUGGED_IN.format("The forcing's"),
        _EDGES.format("The residuals", account.model.min_strength),
    ]


def _first_revision(account: Account, rules: list[str]) -> list[str]:
    """Describe the model of a posterior that sstnet 0.3.0 stored."""
    return [
        "A site's standardised anomaly was regressed on its own past year and on the past of "
        "other sites, each of which had a link at one lag of up to "
        f"{account.findings['longest_lag_days']} days, or none.",
        _HARMONIC,
        *rules,
        _EDGES.format("The innovations", account.model.min_strength),
        _PLUGGED_IN.format("Their"),
    ]


class LaggedWording(Wording):
    """The methods paragraph states the model, and every estimate that is plugged in before it."""

    edge_count_name = "Same-step edges"

    def describe(self, model: ModelSettings) -> str:
        least = (
            f" and a strength over {model.min_link_strength:g}" if model.min_link_strength else ""
        )
        return f"links with a lag of up to {model.max_lag_days} days{least}"

    def plan(self, model: ModelSettings, start: str | None) -> str:
        return "which may vary with the season"

    def conclusion(self, account: Account) -> str:
        return f"{_skill(account)} {_CAVEAT}"

    def methods(self, account: Account) -> list[str]:
        model, findings = account.model, account.findings
        rules = [
            f"We {verb} the links {', '.join(' to '.join(pair) for pair in pairs)}."
            for verb, pairs in (("required", model.require), ("excluded", model.forbid))
            if pairs
        ]
        if model.min_link_strength:
            rules.append(
                f"A link counted where its peak strength exceeded {model.min_link_strength:g}."
            )
        return [
            f"We fitted the lagged variant of sstnet {account.version}, a sparse Bayesian periodic "
            "vector autoregression.",
            f"Values were averaged over {findings['steps']} steps a year, and each site's mean "
            "cycle and linear trend, whose slope followed an annual harmonic, were removed.",
            *(_first_revision if account.revision == 1 else _equations)(account, rules),
            f"Skill was measured by {FOLDS}-fold cross-validation over years, with the mean cycle "
            "and the trend estimated anew in each fold.",
            _skill(account),
            _CAVEAT,
        ]
