"""The local variant's sentences."""

from sstnet.model.variants.functional.wording import BASIS_NAMES, FunctionalWording
from sstnet.model.variants.local.prior import default_edge_prior
from sstnet.model.variants.wording import Account
from sstnet.settings.model import SamplerSettings


class LocalWording(FunctionalWording):
    """Adds the words on the local prior."""

    def methods(self, account: Account) -> list[str]:
        model = account.model
        span = "each segment" if model.changepoints else "the year"
        level = (
            "entered the network along with its shape"
            if model.include_level
            else "was kept out of the network, as an independent effect, so edges describe its "
            "shape"
        )
        edge_prior = model.edge_prior or default_edge_prior(account.locations)
        return [
            f"We fitted the local variant of sstnet {account.version}, which adapts the Bayesian "
            "functional graphical model of Liu et al. (2025).",
            "With each site's mean seasonal cycle subtracted, curves were expanded on the days of "
            f"{span} in a basis of size {model.basis_size} ({BASIS_NAMES[str(model.basis)]}s, with "
            "a constant first), with a noise variance for each site.",
            "Coefficients were standardised by scales that were estimated once, with sites taken "
            "as independent, and then held fixed.",
            f"A curve's mean level in {span} {level}.",
            "Each pair of sites had one indicator, which made the pair's block of the "
            "coefficients' precision matrix zero, negligible or an edge, by a mixture of normal "
            f"slabs (λ = {model.diagonal_rate:g} for the diagonal blocks).",
            f"The prior probability of an edge was {edge_prior:.3g}.",
            *super().methods(account),
        ]

    def _remedies(self, sampler: SamplerSettings, bad: bool, usual: list[str]) -> list[str]:
        if bad and sampler.chains > 1:
            usual.append("If that does not help, lower model.basis_size or leave out close sites.")
        return usual
