"""Simulated tables of ordinary kinds that can pass for links. In each, only A leads B."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

FIRST_YEAR, YEARS = 1950, 70
DEVIATION = 0.4  # of a site's anomalies, in degrees
PUSH = 0.3  # of A's anomaly, which B gains a month later
Maker = Callable[[np.random.Generator], pd.DataFrame]


def red_noise(
    rng: np.random.Generator, sites: int = 8, years: int = YEARS, correlation: float = 0
) -> pd.DataFrame:
    """Draw monthly first-order autoregressions, whose forcings all have this correlation."""
    burn_in, memory = 60, rng.uniform(0.6, 0.85, sites)
    shared, *own = rng.standard_normal((1 + sites, burn_in + 12 * years))
    forcing = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * np.array(own)
    series = [
        lfilter([DEVIATION * np.sqrt(1 - kept**2)], [1, -kept], each)[burn_in:]
        for kept, each in zip(memory, forcing, strict=True)
    ]
    names = [chr(ord("A") + k % 26) * (1 + k // 26) for k in range(sites)]
    dates = pd.date_range(f"{FIRST_YEAR}-01", periods=12 * years, freq="MS", unit="s")
    return pd.DataFrame(np.transpose(series), dates, names)


def clean(rng: np.random.Generator, lag: int = 1, **size: Any) -> pd.DataFrame:
    """Nothing but the link."""
    table = red_noise(rng, **size)
    push = PUSH * table["A"].shift(lag, fill_value=0)
    return table.assign(B=table["B"] + lfilter([1], [1, -table["B"].autocorr()], push))


def _plus(table: pd.DataFrame, signal: Callable[[np.ndarray], np.ndarray]) -> pd.DataFrame:
    """Add a function of the time in years, which is given as a column, to every site."""
    return table + signal(FIRST_YEAR + np.arange(len(table))[:, None] / 12)


def several_lags(rng: np.random.Generator) -> pd.DataFrame:
    """B holds half of A two months before, and its forcing correlates 0.6 with C's."""
    table = red_noise(rng)
    table[["B", "C"]] = red_noise(rng, 2, correlation=0.6).values
    return table.assign(B=table["B"] + 0.5 * table["A"].shift(2, fill_value=0))


def long_lag(rng: np.random.Generator) -> pd.DataFrame:
    """A leads B by six months, twice the longest lag."""
    return clean(rng, 6)


def dry_season(rng: np.random.Generator) -> pd.DataFrame:
    """Four sites are rainfall: skewed, and nil from May to November."""
    table = clean(rng)
    wet = ~table.index.month.isin(range(5, 12))
    table.iloc[:, 4:] = rng.gamma(2, 40, (len(table), 4)) * wet[:, None]
    return table


def outlier(rng: np.random.Generator) -> pd.DataFrame:
    """Temperatures near 28 degrees, of which one has a slipped decimal point."""
    table = 28 + clean(rng, correlation=0.3)
    table.iloc[rng.integers(len(table)), rng.integers(4)] /= 10
    return table


def event(rng: np.random.Generator) -> pd.DataFrame:
    """All sites have one warm event of 3 degrees, with peaks up to three months apart."""
    peaks = rng.uniform(1960, 2010) + rng.uniform(0, 0.25, 8)
    return _plus(clean(rng), lambda time: 3 * np.exp(-(((time - peaks) * 3) ** 2) / 2))


def dips(rng: np.random.Generator) -> pd.DataFrame:
    """All sites cool by a degree after three eruptions, and recover in a year or two."""
    eruptions = rng.uniform(1955, 2015, 3)

    def cooling(time: np.ndarray) -> np.ndarray:
        since = (time - eruptions).clip(0) / 0.6
        return -(since * np.exp(1 - since)).sum(axis=1, keepdims=True)

    return _plus(clean(rng), cooling)


def step(rng: np.random.Generator) -> pd.DataFrame:
    """All sites step up by 1.2 degrees, as at a change of product."""
    when = rng.uniform(1965, 2005)
    return _plus(clean(rng), lambda time: 1.2 * (time > when))


def curve(rng: np.random.Generator) -> pd.DataFrame:
    """All sites are level until 1975, and then warm ever faster, by 3 degrees in all."""
    return _plus(clean(rng), lambda time: 3 * ((time - 1975).clip(0) / 45) ** 2)


def wave(rng: np.random.Generator) -> pd.DataFrame:
    """All sites follow a wave of 60 years and 0.6 degrees."""
    phase = rng.random()
    return _plus(clean(rng), lambda time: 0.6 * np.sin(2 * np.pi * (time / 60 + phase)))


def scenario(rng: np.random.Generator) -> pd.DataFrame:
    """251 years, as from 1850 to 2100, in which the sites warm ever faster by 3 to 5 degrees."""
    totals = rng.uniform(3, 5, 8)
    return _plus(clean(rng, years=251), lambda time: totals * ((time - FIRST_YEAR) / 251) ** 4)


def short(rng: np.random.Generator) -> pd.DataFrame:
    """Forty sites, and only six years."""
    return clean(rng, sites=40, years=6)


def twins(rng: np.random.Generator) -> pd.DataFrame:
    """C and H are one series, each with noise of its own, so that they correlate about 0.88."""
    table = clean(rng)
    table[["C", "H"]] = table[["C"]].values + 0.15 * rng.standard_normal((len(table), 2))
    return table


def month_off(rng: np.random.Generator) -> pd.DataFrame:
    """Forcings correlate 0.3, and the last four sites are stamped a month late."""
    table = clean(rng, correlation=0.3)
    table.iloc[:, 4:] = table.iloc[:, 4:].shift(1, fill_value=0)
    return table


KINDS: list[Maker] = [clean, several_lags, long_lag, dry_season, outlier, event, dips, step]
KINDS += [curve, wave, scenario, short, twins, month_off]
