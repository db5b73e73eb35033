"""The published variant's sentences."""

from sstnet.console import counted
from sstnet.model.variants.functional.variant import size_of
from sstnet.model.variants.functional.wording import BASIS_NAMES, FunctionalWording
from sstnet.model.variants.wording import Account
from sstnet.settings.model import SamplerSettings


class PublishedWording(FunctionalWording):
    """Adds the words on the published prior."""

    score_name = "Inclusion probability"
    score_meaning = "the posterior inclusion probability of any entry in its block"
    edge_count_name = "Slab entries"

    def methods(self, account: Account) -> list[str]:
        model = account.model
        knots = {"even": "evenly spaced knots", "authors": "the knots of the authors' code"}
        functions = counted(size_of(model), BASIS_NAMES[str(model.basis)])
        if model.basis == "bspline":
            functions += f" with {knots[model.knots]}"
        within = (
            f"a Beta({model.within_alpha:g}, {model.within_beta:g}) prior"
            if model.within_inclusion == "sampled"
            else f"the fixed value {model.within_inclusion:g}"
        )
        return [
            "We fitted the Bayesian functional graphical model of Liu et al. (2025) with sstnet "
            f"{account.version} (published variant).",
            f"Each curve was expanded in {functions} over the whole year.",
            "The precision matrix of the coefficients had a block version of the continuous "
            f"spike-and-slab prior (Wang, 2015), with v₀ = {model.spike_sd:g}, "
            f"h = {model.slab_ratio:g} and λ = {model.diagonal_rate:g}.",
            f"The inclusion probability had a Beta({model.alpha:g}, {model.beta:g}) prior for each "
            f"pair of sites, and {within} within a site.",
            "The noise variance had an inverse-gamma prior with shape "
            f"{model.noise_shape:g} and rate {model.noise_rate:g}.",
            *super().methods(account),
        ]

    def _remedies(self, sampler: SamplerSettings, bad: bool, usual: list[str]) -> list[str]:
        if sampler.chains == 1:
            return usual
        return [
            "On real data the published variant's chains often disagree however long they run: "
            'use model.variant = "local" for a network that survives a rerun.'
        ]
