"""A simulated ocean: autoregressive anomalies, driven by noise whose network has seasons."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.experiments.simulator import at_least, labelled_cube
from sstnet.model.chain import PAIRS

_STREAM = 3
_SHORTEST_SEASON = 75  # days, when the seasons' first days are drawn at random
_SMALLEST_EIGENVALUE = 0.1  # of a precision matrix with unit diagonal
_POSITIVE_SHARE = 0.8
_FORCING_MEMORY = 0.6  # its autocorrelation from one day to the next
_TAIL_DEGREES_OF_FREEDOM = 5
_MEMORY_DAYS = (20, 90)
_GAP_DAYS = 30


def simulate_ocean(
    locations: int = 16,
    years: int = 40,
    seasons: int | Sequence[int] = 2,
    *,
    strengths: tuple[float, float] = (0.2, 0.4),
    abrupt: bool = False,
    noise: float = 0.05,
    missing: float = 0.0,
    seed: int = 0,
) -> xr.Dataset:
    """Draw daily anomalies whose forcing has a known network in each season.

    There are five edges for every four sites, and a quarter of a season's edges are in no other
    season. The forcing is AR(1) noise with Student-t tails. Each site's memory (its e-folding time,
    of 20 to 90 days) and the variance of its forcing have yearly cycles that are unrelated to the
    network's seasons.

    Parameters
    ----------
    locations
        The number of sites.
    years
        The number of years.
    seasons
        The number of seasons, or each one's first day, counted from 1 on 1 March.
    strengths
        The range of an edge's absolute partial correlation.
    abrupt
        Whether memory and variance jump twice a year instead of following a cosine.
    noise
        The standard deviation of independent observation errors, as a share of the anomalies'.
    missing
        About this share of each site's values is lost, in gaps of 30 days.
    seed
        The same seed gives the same networks, whatever `years`, `abrupt`, `noise` and `missing`.

    Returns
    -------
    xarray.Dataset
        A cube, `curves(year, day, location)`, with `true_strength` and `true_graph` by (segment,
        source, target), and each season's first day as `true_changepoint` if there are several.

    Examples
    --------
    >>> import sstnet
    >>> ocean = sstnet.simulate_ocean(locations=8, years=10, seasons=[93, 215])
    >>> ocean["curves"].shape, ocean["true_graph"].sum(["source", "target"]).values // 2
    ((10, 365, 8), array([10, 10]))
    """
    at_least(5, locations=locations)
    at_least(1, years=years)
    at_least(0, noise=noise, missing=missing, seed=seed)
    if not 0 < strengths[0] <= strengths[1] <= 0.6 or missing >= 1:
        raise SstnetError(
            f"strengths = {strengths} and missing = {missing} cannot be used. Give a rising pair "
            "of strengths up to 0.6, and a share below 1."
        )
    truth, weather, errors = np.random.default_rng([_STREAM, seed]).spawn(3)
    firsts = _first_days(seasons, truth)
    partial = _networks(locations, len(firsts), strengths, truth)
    season = np.searchsorted(firsts, np.arange(1, YEAR_LENGTH + 1), side="right") - 1
    memory = truth.uniform(*_MEMORY_DAYS, locations) * _cycle(locations, 0.4, abrupt, truth)
    deviation = truth.uniform(0.5, 1.5, locations) * _cycle(locations, 0.4, abrupt, truth)

    # An extra first year is simulated as burn-in, and dropped below.
    forcing = weather.standard_normal((years + 1, YEAR_LENGTH, locations))
    for number, matrix in enumerate(partial):
        root = np.linalg.cholesky(np.linalg.inv(np.eye(locations) - matrix))
        days = season % len(firsts) == number
        forcing[:, days] = forcing[:, days] @ (root.T / np.linalg.norm(root, axis=1))
    tails = weather.chisquare(_TAIL_DEGREES_OF_FREEDOM, (years + 1, YEAR_LENGTH, 1))
    series = lfilter(
        [0.05], [1, -_FORCING_MEMORY], (forcing / tails**0.5).reshape(-1, locations), 0
    )
    kept = np.exp(-1 / np.clip(memory, *_MEMORY_DAYS))
    for day in range(1, len(series)):
        series[day] *= deviation[day % YEAR_LENGTH]
        series[day] += kept[day % YEAR_LENGTH] * series[day - 1]
    series = series[YEAR_LENGTH:]
    series += noise * series.std(axis=0) * errors.standard_normal(series.shape)
    months = errors.random((-(-len(series) // _GAP_DAYS), locations)) < missing
    series[months.repeat(_GAP_DAYS, axis=0)[: len(series)]] = np.nan
    return _labelled(series.reshape(years, YEAR_LENGTH, locations), partial, firsts, seed)


def _first_days(seasons: int | Sequence[int], rng: np.random.Generator) -> np.ndarray:
    """Return the seasons' sorted first days: the given ones, or random ones if given a number."""
    if isinstance(seasons, Sequence | np.ndarray):
        firsts = np.unique(seasons)
        if len(firsts) == len(seasons) > 0 and np.isin(firsts, range(1, YEAR_LENGTH + 1)).all():
            return firsts.astype(int)
    elif 1 <= seasons <= YEAR_LENGTH // _SHORTEST_SEASON:
        spare = (YEAR_LENGTH - seasons * _SHORTEST_SEASON) * rng.dirichlet(np.ones(seasons))
        ends = np.cumsum(_SHORTEST_SEASON + spare) + rng.uniform(0, YEAR_LENGTH)
        return np.sort(ends.astype(int) % YEAR_LENGTH + 1)
    raise SstnetError(
        f"seasons cannot be {seasons!r}. Give a number from 1 to 4, or different days from 1 to "
        f"{YEAR_LENGTH}."
    )


def _networks(
    locations: int, seasons: int, strengths: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """Draw (seasons, p, p) partial correlations, adding one random edge at a time.

    A pair is skipped if its edge would take a precision's smallest eigenvalue below the floor.
    """
    edges = locations * 5 // 4
    own = edges // 4
    partial = np.zeros((seasons, locations, locations))
    # Each season's (Ω - floor·I)⁻¹, which must stay positive definite. Woodbury's identity updates
    # it for each new edge.
    inverse = np.tile(np.eye(locations) / (1 - _SMALLEST_EIGENVALUE), (seasons, 1, 1))
    pairs = iter(rng.permutation(np.transpose(np.triu_indices(locations, 1))))
    for members in [slice(None)] * (edges - own) + [slice(s, s + 1) for s in range(seasons)] * own:
        for pair in pairs:
            strength = rng.uniform(*strengths) * (1 if rng.random() < _POSITIVE_SHARE else -1)
            change = strength * (1 - np.eye(2))
            columns = inverse[members][..., pair]
            if (np.linalg.eigvalsh(np.linalg.inv(columns[:, pair]) - change) > 0).all():
                middle = np.linalg.inv(np.linalg.inv(change) - columns[:, pair])
                inverse[members] += columns @ middle @ columns.mT
                partial[members, pair, pair[::-1]] = strength
                break
        else:
            raise SstnetError(
                f"{locations} locations have no room for {seasons} networks of strengths "
                f"{strengths}. Use more locations, fewer seasons or weaker edges."
            )
    return partial


def _cycle(locations: int, amplitude: float, abrupt: bool, rng: np.random.Generator) -> np.ndarray:
    """Return a yearly cycle of (days, p) factors, whose logarithm swings by ± `amplitude`.

    All sites peak at about the same time. The wave is square if `abrupt`, and otherwise a cosine.
    """
    peak = rng.uniform(0, YEAR_LENGTH) + rng.normal(0, 20, locations)
    wave = np.cos(2 * np.pi * (np.arange(YEAR_LENGTH)[:, None] - peak) / YEAR_LENGTH)
    return np.exp(amplitude * (np.sign(wave) if abrupt else wave))


def _labelled(curves: np.ndarray, partial: np.ndarray, firsts: np.ndarray, seed: int) -> xr.Dataset:
    """Return the cube as a Dataset. Sites lie on a Pacific lattice, so that maps can be drawn."""
    locations = curves.shape[2]
    names = [f"s{number:0{len(str(locations))}d}" for number in range(1, locations + 1)]
    changepoints = firsts if len(firsts) > 1 else firsts[:0]
    cube = labelled_cube(curves, partial != 0, changepoints, names, f"seed {seed}")
    cube["curves"].attrs |= {"long_name": "simulated anomalies", "start": "03-01"}
    cube["true_strength"] = PAIRS, partial
    across = int(np.ceil(np.sqrt(locations)))
    row, column = np.divmod(np.arange(locations), across)
    lat, lon = 15 - 30 * row / (across - 1), -170 + 60 * column / (across - 1)
    return cube.assign_coords(lat=("location", lat), lon=("location", lon))
