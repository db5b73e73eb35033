"""The seasonal variant's sentences."""

from functools import partial
from typing import Any

from sstnet.console import counted, p_phrase
from sstnet.dates import day_label, day_of_year
from sstnet.model.series.innovations import HARMONICS, LAGS
from sstnet.model.variants.seasonal.rotation import LEVEL, ROTATIONS
from sstnet.model.variants.wording import Account, Wording
from sstnet.settings.model import MOST_SEASONS, ModelSettings

_INTERVALS = (
    "Each boundary's interval was widened to the dates whose fit was not significantly worse "
    "across years, and extended back by the one step that an innovation's forcing spans."
)
_BOUNDARIES = (
    "Their posterior was computed with the networks integrated out, under a normal approximation, "
    "and the networks were sampled given its mode."
)
_CORRECTIONS = (
    "The prior's weights depended on a pair's marginal correlation, and partial correlations were "
    "corrected for attenuation by observation noise and by the fixed estimates."
)
_DISPERSION = (
    "The log likelihood was divided by {:.2f}, the estimated overdispersion between years."
)
_p = partial(p_phrase, copies=ROTATIONS)


def change_test(p_value: float) -> dict[str, Any]:
    """The test's entry in summary.json."""
    return {
        "p_value": p_value,
        "level": LEVEL,
        "hypothesis": "The network is the same all year.",
        "method": f"The best contrast between an arc of the year and the rest, against {ROTATIONS} "
        "copies of the data in which each year is turned round the calendar at random.",
    }


def disagreement(seasons: int, p_value: float) -> list[str]:
    """A warning where the study's own seasons go against the test."""
    if (seasons > 1) == (p_value <= LEVEL):
        return []
    if seasons > 1:
        return [
            f"The fit was given {seasons} seasons, but in its years the network does not "
            f"detectably change ({_p(p_value)}), so their maps may differ by chance alone."
        ]
    return [
        f"The fit was given one season, but in its years the network changes ({_p(p_value)}). "
        "To see how, set model.seasons to 2 or more."
    ]


def moved_days(asked: list[int], used: list[int], start: str | None) -> list[str]:
    """A warning for each given first day that is not one of the cube's."""
    return [
        f"The season from {day_label(old, start)} begins on {day_label(new, start)} instead, the "
        "nearest of the data's time steps."
        for old, new in zip(asked, used, strict=True)
        if old != new
    ]


class SeasonalWording(Wording):
    """The seasonal variant's words. Its methods state the model and every plug-in estimate."""

    period = "season"

    def describe(self, model: ModelSettings) -> str:
        return f"edges beyond a partial correlation of {model.min_strength:g}"

    def plan(self, model: ModelSettings, start: str | None) -> str:
        if isinstance(model.seasons, tuple):
            days = (day_of_year(x, start or "") if isinstance(x, str) else x for x in model.seasons)
            return f"seasons from {' and '.join(day_label(day, start) for day in days)}"
        if model.seasons == "auto":
            return f"up to {MOST_SEASONS} seasons"
        return counted(model.seasons, "season")

    def conclusion(self, account: Account) -> str:
        p_value = account.findings["change_test"]["p_value"]
        finding = "changes" if p_value <= LEVEL else "does not detectably change"
        return f"The network {finding} through the year ({_p(p_value)}, at the {LEVEL:.0%} level)."

    def methods(self, account: Account) -> list[str]:
        model, findings = account.model, account.findings
        seasons = counted(findings["seasons"], "season")
        if model.seasons == "auto":
            number = f"Seasons were added while that test rejected at the {LEVEL:.0%} level: "
            number += f"{seasons}."
        elif findings["boundaries_given"]:
            number = f"We fixed the {self.plan(model, account.start)}, to the nearest time step."
        else:
            number = f"We fixed the number of seasons at {model.seasons}."
        sampled = findings["seasons"] > 1 and not findings["boundaries_given"]
        return [
            f"We fitted the seasonal variant of sstnet {account.version}, which adapts the "
            "Bayesian functional graphical model of Liu et al. (2025) to a circular year.",
            f"Values were averaged over {findings['steps']} steps a year.",
            "Each site's mean cycle, linear trend and autoregression "
            f"({LAGS} lags, with coefficients that follow {HARMONICS} harmonics of the year) were "
            "removed by least squares.",
            "The innovations were scaled to unit variance at each time of year and in a moving "
            "half-year, and each step by its Student-t scale; these estimates were then held "
            "fixed.",
            f"The hypothesis of one network all year was tested against {ROTATIONS} random "
            "rotations of each year round the calendar "
            f"({_p(findings['change_test']['p_value'])}).",
            number,
            "A step's innovations were normal with its season's precision matrix, under a "
            "spike-and-slab prior (Wang, 2015) that let seasons share an entry or depart from it"
            + (", and the seasons' first days had a uniform prior." if sampled else "."),
            *([_BOUNDARIES] if sampled and account.revision > 1 else []),
            *([_INTERVALS] if sampled else []),
            *([_CORRECTIONS] if account.revision > 1 else []),
            *(
                [_DISPERSION.format(findings["dispersion"])]
                if findings["dispersion"] > 1.005
                else []
            ),
            f"An edge was defined as a partial correlation beyond ±{model.min_strength:g}.",
        ]
