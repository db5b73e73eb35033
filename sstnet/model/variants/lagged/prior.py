"""The lagged model's priors on coefficients and on links."""

from dataclasses import dataclass, field

import numpy as np

from sstnet.model.linalg import Array
from sstnet.model.networks import NetworkPrior


@dataclass(frozen=True)
class LaggedPrior:
    """Normal priors on the coefficients, and a hierarchical prior on the links.

    A link's *form* is 0 for none, 1 + 2w for a constant link from window w, and 2 + 2w for a
    seasonal one. If there are W > 1 windows, w = W stands for all of them at once.

    Attributes
    ----------
    link_sd, season_sd
        Of a link's mean strength over the year, and of its cosine and sine parts if it has them.
    own_sd, own_season_sd
        The same for a site's own coefficients, by window. The last serves all later windows.
    slow_sd
        The choices for the size of slow changes in a site's level, as a share of its forcing.
    links_a_site
        The share of pairs that have a link is Beta(links_a_site, p).
    lag_decay
        The links' shares among the forms are Dirichlet. Its parameters sum to `links_a_site`, and
        fall by this factor from each window to the next.
    """

    link_sd: float = 0.22
    season_sd: float = 0.17
    own_sd: tuple[float, ...] = (1, 0.2, 0.1)
    own_season_sd: tuple[float, ...] = (0.1, 0.05, 0.025, 0)
    links_a_site: float = 2
    lag_decay: float = 0.6
    network: NetworkPrior = field(default=NetworkPrior(1))
    slow_sd: tuple[float, ...] = (0, 0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2)

    def own(self, windows: int) -> Array:
        """Return the (K, 3) standard deviations of a site's own coefficients."""
        by_harmonic = self.own_sd, self.own_season_sd, self.own_season_sd
        return np.column_stack([np.take(sd, range(windows), mode="clip") for sd in by_harmonic])

    def forms(self, windows: int) -> Array:
        """Return the (1 + F, 3 W) standard deviations of each form's terms."""
        lags = np.vstack([np.eye(windows), np.ones((int(windows > 1), windows))])
        harmonics = [[self.link_sd, 0, 0], [self.link_sd, self.season_sd, self.season_sd]]
        return np.vstack([np.zeros(3 * windows), np.kron(lags, harmonics)])

    def concentrations(self, windows: int) -> Array:
        """Return the Dirichlet parameters of the forms from 1 on. All lags count as the second."""
        shares = self.lag_decay ** np.r_[np.arange(windows), [1] * (windows > 1)].repeat(2)
        return self.links_a_site * shares / shares.sum()


# A long memory guards against false links, but its noise spoils forecasts, so these shrink it more.
FORECAST_PRIOR = LaggedPrior(own_sd=(1, 0.2, 0.1, 0.03), own_season_sd=(0.1, 0.05))
