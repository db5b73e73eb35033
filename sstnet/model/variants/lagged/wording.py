"""The lagged variant's sentences."""

from collections.abc import Mapping, Sequence

from sstnet.model.variants.lagged.skill import FOLDS
from sstnet.model.variants.wording import Account, Wording
from sstnet.settings.model import ModelSettings

_LEAST_GAIN = 0.005  # in the share of variance predicted, averaged over leads of up to half a year
_CAVEAT = (
    "A link is a gain in prediction and no proof of a cause: a hidden driver can make or reverse "
    "one."
)


def skill_warnings(skill: Sequence[Mapping[str, float]]) -> list[str]:
    """Warn if the links do not improve the forecasts of held-out years."""
    gains = [each["with_links"] - each["own_past"] for each in skill if each["lead_days"] < 200]
    if gains and sum(gains) / len(gains) >= _LEAST_GAIN:
        return []
    return [
        "The links add nothing to the forecasts of held-out years: each site's own past predicts "
        "it about as well. Do not lean on any link that is shown."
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
            "A site's standardised anomaly was regressed on its own past year and on the past of "
            f"other sites, each of which had a link at one lag of up to "
            f"{findings['longest_lag_days']} days, or none.",
            "A link's coefficient was constant or followed one annual harmonic, under a "
            "spike-and-slab prior whose weights were sampled.",
            *rules,
            "The innovations were normal, with a sparse precision matrix under a spike-and-slab "
            f"prior (Wang, 2015), and an edge was a partial correlation beyond "
            f"±{model.min_strength:g}.",
            "Their standard deviation in each month and each step's Student-t scale were estimated "
            "by least squares, and then held fixed.",
            f"Skill was measured by {FOLDS}-fold cross-validation over years, with the mean cycle "
            "and the trend estimated anew in each fold.",
            _skill(account),
            _CAVEAT,
        ]
