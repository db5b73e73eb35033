"""The sentences that the local and published variants share."""

from abc import abstractmethod

from numpy.typing import NDArray

from sstnet.console import counted
from sstnet.dates import day_label
from sstnet.model.variants.wording import Account, Wording
from sstnet.settings.model import ModelSettings, SamplerSettings

BASIS_NAMES = {
    "bspline": "B-spline",
    "fourier": "Fourier basis function",
    "polynomial": "Legendre polynomial",
    "pca": "principal component",
}


class FunctionalWording(Wording):
    """Words on the basis and the changepoints. A subclass adds those on its prior."""

    interval_caveat = ", which is too narrow: use --bootstrap"

    def describe(self, model: ModelSettings) -> str:
        return f"{model.basis_size} {model.basis} basis functions"

    def plan(self, model: ModelSettings, start: str | None) -> str:
        windows = [f"a changepoint from {span}" for span in _spans(model, start)]
        return " and ".join(windows) or "no changepoint"

    def methods(self, account: Account) -> list[str]:
        """The sentences on the changepoints, which follow the variant's own."""
        spans = _spans(account.model, account.start)
        if not spans:
            return ["The model was static, with one network for the whole year."]
        update = (
            "after a scan of the whole window, by Metropolis steps with the coefficients "
            "integrated out"
            if account.sampler.changepoint_update == "collapsed"
            else "given the coefficients, from a start in the middle of the window"
        )
        return [
            f"The model had {counted(len(spans), 'changepoint')}, with a uniform prior on "
            f"{'its window' if len(spans) == 1 else 'ordered days in their windows'} "
            f"({'; '.join(spans)}), and a network for each segment.",
            f"Changepoints were updated {update}.",
        ]

    def conclusion(self, account: Account) -> str:
        if not account.model.changepoints:
            return "The model is static: it takes one network to hold all year."
        if all(first == last for first, last in account.model.changepoints):
            return "The study fixes the segments, and this variant does not test that they differ."
        conclusion = (
            "The date of a changepoint depends on cube.start, and is no evidence of a change in "
            'the network. For when and whether the network changes, use model.variant = "seasonal".'
        )
        if account.sampler.changepoint_update == "collapsed":
            return conclusion
        stays = "The paper's update stays near its starting day, the middle of the window."
        return f"{stays} {conclusion}"

    def advice(self, sampler: SamplerSettings, bad: bool, changepoint: bool) -> list[str]:
        advice = self._remedies(sampler, bad, super().advice(sampler, bad, changepoint))
        if changepoint and sampler.changepoint_update == "collapsed":
            advice.append("Look at the changepoint's profile, and narrow its window to one peak.")
        elif changepoint:
            advice.append(
                'Use sampler.changepoint_update = "collapsed", which can move a changepoint.'
            )
        return advice

    @abstractmethod
    def _remedies(self, sampler: SamplerSettings, bad: bool, usual: list[str]) -> list[str]:
        """The `usual` advice for chains that disagree, adapted to the prior."""

    def changepoint_warnings(self, day: int, searched: NDArray, likeliest: float) -> list[str]:
        warnings = []
        if len(searched) > 2 and not searched[0] < day < searched[-1]:
            warnings.append(
                f"The changepoint at day {day} lies at the edge of its window, so the window chose "
                "it. Widen the window in model.changepoints."
            )
        if likeliest <= 0.5:
            warnings.append(
                f"No edge is likely to appear or disappear at day {day}. This changepoint may mark "
                "a change in variance or smoothness alone, or none."
            )
        return warnings


def _spans(model: ModelSettings, start: str | None) -> list[str]:
    return [
        f"{day_label(int(first), start)} to {day_label(int(last), start)}"
        for first, last in model.changepoints or ()
    ]
