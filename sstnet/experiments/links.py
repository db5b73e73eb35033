"""Simulated worlds in which some sites lead others, with links that follow the season."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.experiments.simulator import at_least
from sstnet.model.linalg import Array, Indices

_STREAM = 4
_MEMORY = (0.55, 0.88)  # the share of an anomaly that is left after a month
_MEMORY_CYCLE = 0.4  # the logarithm of its rate of decay swings by ± this
_TAIL_DEGREES_OF_FREEDOM = 5
_BURN_IN_YEARS = 10
_SCALING_YEARS = 60
_GAP_MONTHS = 24
_MONTH_LENGTHS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
_LINKS = ("source", "target")
# A recharge oscillator's (source, target) coefficients: its temperature, then its heat content.
# Its period is about four years, and its e-folding time about two.
_OSCILLATOR = np.array([[0.92, -0.13], [0.13, 0.98]])
_FOLLOWERS = 4
_FOLLOWING = (0.2, 0.45)  # the range of the strengths of their links


class _World(NamedTuple):
    """A monthly autoregression, whose forcing has unit variance.

    Attributes
    ----------
    memory : (12, p)
    coefficient : (12, p, p)
        Of each link, by the target's month, the source and the target.
    lag : (p, p)
        In months, and 0 where there is no link.
    correlation : (p, p)
        Of the forcing.
    """

    memory: Array
    coefficient: Array
    lag: Indices
    correlation: Array


def simulate_links(
    locations: int = 15,
    years: int = 70,
    links: int | None = None,
    *,
    strengths: tuple[float, float] = (0.12, 0.3),
    correlation: float = 0.2,
    noise: float = 0.2,
    missing: float = 0.0,
    daily: bool = False,
    seed: int = 0,
) -> xr.Dataset:
    """Draw monthly anomalies from a periodic vector autoregression with known links.

    A site keeps 0.55 to 0.88 of its anomaly from one month to the next, with a yearly cycle. A link
    has either sign, and acts after one or two months. Half of the links are seasonal: they follow a
    cosine from zero to twice their mean strength. The forcing has Student-t tails.

    Parameters
    ----------
    locations
        The number of sites.
    years
        The number of years.
    links
        The number of links, which may be 0. By default there are four for every three sites.
    strengths
        The range of a link's absolute strength, as a mean over the year. A strength is the push
        that one standard deviation at the source gives the target in a month, as a share of the
        standard deviation of the target's forcing.
    correlation
        That of the forcing at adjacent sites of a square lattice. It falls exponentially with
        distance.
    noise
        The standard deviation of independent observation errors, as a share of the anomalies'.
    missing
        This share of each site's values is lost, in gaps of about two years.
    daily
        Whether to draw daily values. A site's decay over a month, a link's lag and its effect in
        the long run are then those of the monthly world.
    seed
        The same seed gives the same links, whatever `years`, `noise`, `missing` and `daily`.
        With fewer `links`, it gives some of them.

    Returns
    -------
    xarray.Dataset
        A cube, `curves(year, day, location)`, whose years begin in January. It has `true_link` and
        `true_lag`, in months, by (source, target); `true_strength` and `true_coefficient`, in the
        curves' units, by (month, source, target); and `true_memory` by (month, location). The
        month is the target's.

    Examples
    --------
    >>> import sstnet
    >>> world = sstnet.simulate_links(locations=6, years=30, links=5)
    >>> world["curves"].shape, int(world["true_link"].sum())
    ((30, 12, 6), 5)
    """
    at_least(2, locations=locations)
    at_least(1, years=years)
    links = locations * 4 // 3 if links is None else links
    at_least(0, links=links, correlation=correlation, noise=noise, missing=missing, seed=seed)
    pairs = np.argwhere(~np.eye(locations, dtype=bool))
    if links > len(pairs):
        raise SstnetError(
            f"links cannot be {links}. Give at most {len(pairs)} for {locations} locations."
        )
    if not 0 < strengths[0] <= strengths[1] <= 0.6:
        raise SstnetError(
            f"strengths cannot be {strengths}. Give a rising pair, above 0 and up to 0.6."
        )
    for name, value in (("correlation", correlation), ("missing", missing)):
        if value >= 1:
            raise SstnetError(f"{name} cannot be {value}. Give less than 1.")
    truth, weather, errors = np.random.default_rng([_STREAM, seed]).spawn(3)
    row, column = np.divmod(np.arange(locations), across := int(np.ceil(np.sqrt(locations))))
    forcing = correlation ** np.hypot(row[:, None] - row, column[:, None] - column)
    memory = _memory(locations, truth)
    strength, lag = _links(locations, truth.permutation(pairs), links, strengths, truth)
    world = _scaled(_World(memory, np.zeros_like(strength), lag, forcing), strength)

    names = [f"s{number:0{len(str(locations))}d}" for number in range(1, locations + 1)]
    curves = _observed(_run(world, years, daily, weather), noise, missing, errors)
    lat, lon = 15 - 30 * row / (across - 1), -170 + 60 * column / (across - 1)
    cube = _labelled(curves, world, strength, names, seed)
    return cube.assign_coords(lat=("location", lat), lon=("location", lon))


def simulate_oscillator(years: int = 70, *, noise: float = 0.2, seed: int = 0) -> xr.Dataset:
    """Draw a recharge oscillator, `enso` and `heat`, and four sites that follow `enso`.

    The result is laid out like that of `simulate_links`. Drop `heat` to hide it: the followers then
    remember what `enso` did, which tells of the heat content, and so they seem to lead `enso`.
    """
    truth, weather, errors = np.random.default_rng([_STREAM, seed, 1]).spawn(3)
    names = ["enso", "heat", *(f"f{number}" for number in range(1, _FOLLOWERS + 1))]
    memory = _memory(len(names), truth)
    pairs = np.array([(0, follower) for follower in range(2, len(names))])
    strength, lag = _links(len(names), pairs, _FOLLOWERS, _FOLLOWING, truth)
    fixed = np.zeros_like(strength)
    memory[:, :2], fixed[:, :2, :2] = _OSCILLATOR.diagonal(), _OSCILLATOR * (1 - np.eye(2))
    lag[0, 1] = lag[1, 0] = 1
    world = _scaled(_World(memory, fixed, lag, np.eye(len(names))), strength)
    curves = _observed(_run(world, years, False, weather), noise, 0, errors)
    return _labelled(curves, world, world.coefficient * _deviations(world)[:, None], names, seed)


def true_responses(cube: xr.Dataset, month: int = 11) -> xr.DataArray:
    """Return a simulated world's (lead, source, target) responses, for leads of 0 to 12 months.

    They follow one unit at the source in that calendar month, and are in the curves' units.
    """
    truth = (cube[f"true_{name}"].values for name in ("memory", "coefficient", "lag"))
    matrices, sites = _transitions(*truth), cube.sizes["location"]
    states = [np.eye(sites, 2 * sites)]
    for lead in range(12):
        states.append(states[-1] @ matrices[(month + lead) % 12])
    coords = {"lead": np.arange(13), "source": cube["source"], "target": cube["target"]}
    return xr.DataArray(np.array(states)[..., :sites], coords, ("lead", *_LINKS))


def _cosines(count: int, rng: np.random.Generator) -> Array:
    """Return (12, count) yearly cosines, each with a random phase."""
    return np.cos(2 * np.pi * (np.arange(12)[:, None] / 12 - rng.random(count)))


def _memory(locations: int, rng: np.random.Generator) -> Array:
    return rng.uniform(*_MEMORY, locations) ** np.exp(_MEMORY_CYCLE * _cosines(locations, rng))


def _links(
    locations: int,
    pairs: Indices,
    kept: int,
    strengths: tuple[float, float],
    rng: np.random.Generator,
) -> tuple[Array, Indices]:
    """Draw the (12, p, p) strengths and (p, p) lags of links on the first `kept` pairs.

    Every second link is seasonal. All pairs get their draws, so a link does not depend on `kept`.
    """
    count = len(pairs)
    means = rng.uniform(*strengths, count) * rng.choice([-1, 1], count)
    cycles = np.where(np.arange(count) % 2, 1 + _cosines(count, rng), 1)
    strength, lag = np.zeros((12, locations, locations)), np.zeros((locations, locations), int)
    strength[:, *pairs.T], lag[*pairs.T] = means * cycles, rng.integers(1, 3, count)
    strength[:, *pairs[kept:].T] = lag[*pairs[kept:].T] = 0
    return strength, lag


def _transitions(memory: Array, coefficient: Array, lag: Indices) -> Array:
    """Return the (12, 2p, 2p) companion matrices, which multiply a row of the last two months."""
    sites = len(lag)
    matrices = np.tile(np.eye(2 * sites, k=sites), (12, 1, 1))
    matrices[:, :sites, :sites] = np.where(lag == 1, coefficient, memory[:, None] * np.eye(sites))
    matrices[:, sites:, :sites] = np.where(lag == 2, coefficient, 0)
    return matrices


def _one_year(world: _World, covariance: Array) -> tuple[Array, Array]:
    """Advance the state's covariance by a year. Also return the sites' standard deviations."""
    sites, variances = len(world.lag), []
    for matrix in _transitions(*world[:3]):
        covariance = matrix.T @ covariance @ matrix
        covariance[:sites, :sites] += world.correlation
        variances.append(covariance.diagonal()[:sites])
    return covariance, np.sqrt(np.mean(variances, axis=0))


def _deviations(world: _World) -> Array:
    """Return the sites' standard deviations in the long run."""
    covariance = np.eye(2 * len(world.lag))
    for _ in range(_SCALING_YEARS):
        covariance, deviation = _one_year(world, covariance)
    return deviation


def _scaled(world: _World, strength: Array) -> _World:
    """Add links of these strengths to a world.

    A coefficient is a strength over its source's standard deviation, which depends on the links in
    turn. So both are found by a damped fixed-point iteration, which also keeps the world stable.
    """
    covariance, deviation = np.eye(2 * len(world.lag)), _deviations(world)
    for _ in range(_SCALING_YEARS):
        linked = world._replace(coefficient=world.coefficient + strength / deviation[:, None])
        covariance, reached = _one_year(linked, covariance)
        deviation = np.sqrt(deviation * reached)
    return linked


def _run(world: _World, years: int, daily: bool, rng: np.random.Generator) -> Array:
    """Return (year, step, p) anomalies, after a burn-in."""
    lengths = _MONTH_LENGTHS if daily else np.ones(12, int)
    months, sites = np.repeat(np.arange(12), lengths), len(world.lag)
    kept = world.memory ** (1 / lengths[:, None])
    # These shares of a month's push and of its forcing add up to the whole by the month's end.
    push = world.coefficient * ((1 - kept) / (1 - world.memory))[:, None]
    spread = np.sqrt((1 - kept**2) / (1 - world.memory**2))

    steps, freedom = (years + _BURN_IN_YEARS) * len(months), _TAIL_DEGREES_OF_FREEDOM
    series = rng.standard_normal((steps, sites)) @ np.linalg.cholesky(world.correlation).T
    series *= np.sqrt((freedom - 2) / rng.chisquare(freedom, (steps, 1)))
    source, target = np.nonzero(world.lag)
    delay = np.round(world.lag[source, target] * len(months) / 12).astype(int)
    push = push[:, source, target]
    for step in range(len(months), steps):
        month = months[step % len(months)]
        series[step] *= spread[month]
        series[step] += kept[month] * series[step - 1]
        series[step] += np.bincount(target, push[month] * series[step - delay, source], sites)
    return series.reshape(-1, len(months), sites)[_BURN_IN_YEARS:]


def _observed(curves: Array, noise: float, missing: float, rng: np.random.Generator) -> Array:
    """Add observation errors, and cut gaps that do not overlap out of each site's series."""
    series = curves.reshape(-1, curves.shape[2])
    series = series + noise * series.std(axis=0) * rng.standard_normal(series.shape)
    lost, gap = round(missing * len(series)), curves.shape[1] * _GAP_MONTHS // 12
    if lost:
        count = max(round(lost / gap), 1)
        for site in series.T:
            # Each lost step follows so many kept ones, and all the lost ones before it.
            kept = np.sort(rng.integers(0, len(series) - lost + 1, count))
            site[kept[np.arange(lost) * count // lost] + np.arange(lost)] = np.nan
    return series.reshape(curves.shape)


def _labelled(
    curves: Array, world: _World, strength: Array, names: list[str], seed: int
) -> xr.Dataset:
    attributes = {
        "long_name": "simulated anomalies",
        "units": "1",
        "scale": "none",
        "start": "01-01",
        "source": f"Simulated by sstnet (seed {seed}); not observations",
    }
    days = np.arange(YEAR_LENGTH)
    if curves.shape[1] == 12:
        days = _MONTH_LENGTHS.cumsum() - _MONTH_LENGTHS
    return xr.Dataset(
        {
            "curves": (("year", "day", "location"), curves, attributes),
            "true_link": (_LINKS, world.lag > 0),
            "true_lag": (_LINKS, world.lag),
            "true_strength": (("month", *_LINKS), strength),
            "true_coefficient": (("month", *_LINKS), world.coefficient),
            "true_memory": (("month", "location"), world.memory),
        },
        coords={"year": np.arange(1, len(curves) + 1), "day": days + 1, "month": np.arange(1, 13)}
        | dict.fromkeys(("location", *_LINKS), names)
        | {"may_freeze": ("location", np.zeros(len(names), bool))},
    )
