"""Small cubes with known links: a leads b, and b leads c. Site d is on its own."""

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.dates import day_of_year

MONTH_OF_DAY = np.repeat(np.arange(1, 13), [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
PEAK = 10  # the month in which a's link to b is strongest
LAGGED = {"variant": "lagged", "chains": 2, "warmup": 30, "draws": 120}
LAGGED |= {"workers": 1, "progress": False}


def world(steps=12, start="01-01", years=60, first=0.6, second=-0.4, seed=0):
    """Red noise with a mean cycle and a trend, in units that differ by site.

    `first` is the peak push of a on b a month later, which fades to nothing half a year from
    `PEAK`. `second` is the push of b on c two months later, all year. Both are per month.
    """
    rng, origin, each = np.random.default_rng(seed), day_of_year(start, "01-01") - 1, steps / 12
    if steps == 12:
        days = np.sort((np.searchsorted(MONTH_OF_DAY, np.arange(1, 13)) - origin) % 365) + 1
    else:
        days = ((np.arange(steps) + 0.5) * 365 / steps).astype(int) + 1
    month = np.tile(MONTH_OF_DAY[(days - 1 + origin) % 365], years + 1)
    push = first * (1 + np.cos(2 * np.pi * (month - PEAK) / 12)) / 2 / each
    series = rng.normal(size=(len(month), 4)) / np.sqrt(each)
    # At finer steps, the two lags lie in the middle of the windows that end at 30 and 60 days.
    short, long = (1, 2) if steps == 12 else (round(0.8 * each), round(1.55 * each))
    for now in range(long, len(series)):
        series[now] += 0.5 ** (1 / each) * series[now - 1]
        series[now, 1] += push[now] * series[now - short, 0]
        series[now, 2] += second / each * series[now - long, 1]
    values = series[steps:].reshape(years, steps, 4) * [1, 0.2, 3, 1]
    values += 20 + 4 * np.sin(days / 58)[:, None] + 0.03 * np.arange(years)[:, None, None]
    coordinates = {"year": 1950 + np.arange(years), "day": days, "location": list("abcd")}
    coordinates["lat"] = "location", [0.0, -10, 20, 40]
    coordinates["lon"] = "location", [-150.0, 170, -40, 10]
    return xr.DataArray(values, coordinates, ("year", "day", "location"), attrs={"start": start})


def links_of(fit):
    """Return the selected links' rows by names such as "ab"."""
    return {row.source + row.target: row for row in fit.links().query("selected").itertuples()}


def dated(years=60, begin=1950, **options):
    """A monthly `world` as a table with dates."""
    values = world(years=years, **options).values.reshape(-1, 4)
    return pd.DataFrame(
        values, pd.date_range(str(begin), periods=len(values), freq="MS"), [*"abcd"]
    )
