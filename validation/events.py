"""Events and maps of fields, at default settings: errors, intervals and false discoveries."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from firm_links import FIRST_YEARS, MODELS, YEARS, control_cube
from harness import Bench, main, outside_file
from lagged import ERA5, each, fitted, study_cube
from scipy import signal, stats

from sstnet import Fit, open_files
from sstnet.experiments.fields import simulate_field

RAIN = "samples/studies/southern_africa_rain.nc"
NOVEMBER, LAGS = 10, 12


def plain_regression(series: np.ndarray, index: np.ndarray, leads: range) -> Any:
    """Return (lead, ...) slopes and p-values of (month, ...) series from a January, on an index.

    The index has a value for each November.
    """
    found = []
    for lead in leads:
        times = 12 * np.arange(len(index)) + NOVEMBER + lead
        inside = (times >= 0) & (times < len(series))
        values, x = signal.detrend(series[times[inside]], axis=0), signal.detrend(index[inside])
        r = stats.pearsonr(values.T, x, axis=-1)
        found.append([r.statistic.T * values.std(axis=0), r.pvalue.T])
    return np.swapaxes(found, 0, 1)


def dense_event(series: np.ndarray) -> np.ndarray:
    """Return the first site's November event, by least squares alone, and none of sstnet's code.

    Each other site is regressed on the source's present and on all sites' last twelve months, each
    with an annual harmonic.
    """
    sites, phase = series.shape[1], 2 * np.pi * np.arange(12) / 12
    waves = np.column_stack([np.ones(12), np.cos(phase), np.sin(phase)])

    def terms(values: np.ndarray, now: int, month: int) -> np.ndarray:
        return np.outer(
            np.r_[values[now, 0], values[now - LAGS : now].ravel()], waves[month]
        ).ravel()

    design = np.array([terms(series, now, now % 12) for now in range(LAGS, len(series))])
    slopes = np.linalg.lstsq(design, series[LAGS:, 1:], rcond=None)[0]
    path = np.zeros((LAGS + 49, sites))
    path[LAGS:, 0] = plain_regression(series[:, :1], series[NOVEMBER::12, 0], range(-36, 13))[
        0, :, 0
    ]
    for now in range(LAGS, len(path)):
        path[now, 1:] = terms(path, now, (NOVEMBER + now) % 12) @ slopes
    return path[-25:]


def against_rest(case: tuple[int, int]) -> xr.Dataset:
    """Return a stretch's event, with those of the run's other years, in each site's s.d."""
    cube, years = control_cube(case[0]), np.arange(case[1], case[1] + YEARS)
    event, rest = fitted(cube[years]).event("nino34"), cube.drop_isel(year=years).values
    series = signal.detrend(rest, axis=0).reshape(-1, rest.shape[2])
    regression = plain_regression(series, series[NOVEMBER::12, 0], range(-12, 13))[0]
    event["truth"] = event["mean"].copy(data=dense_event(series))
    event["regression_truth"] = event["mean"].copy(data=regression)
    return (event / event["standard_deviation"]).reset_coords(drop=True)


def control(bench: Bench) -> None:
    """Niño 3.4's event in 44 stretches of 70 years of 11 control runs, against the other 430."""
    cases = [(model, first) for model in MODELS for first in FIRST_YEARS]
    found = xr.concat(each(bench, against_rest, cases), "case")
    others = found.drop_sel(target="nino34")
    parts = {"other sites, from November on": others.sel(lead=slice(0, None))}
    parts |= {"other sites, both years": others, "all sites, both years": found}
    for name, part in parts.items():
        cover = ((part["low"] <= part["truth"]) & (part["truth"] <= part["high"])).mean().item()
        error, plain = (
            np.sqrt(((part[x] - part[y]) ** 2).sum() / (part[y] ** 2).sum()).item()
            for x, y in (("mean", "truth"), ("regression", "regression_truth"))
        )
        size = ((part["mean"] * part["truth"]).sum() / (part["truth"] ** 2).sum()).item()
        figure = (
            f"cover {cover:.1%}; error {error:.3f}, the regression's {plain:.3f}; size {size:.2f}"
        )
        bench.target(name, figure, cover >= 0.88 and error < plain)


def planted_map(seed: int, **options: Any) -> dict[str, float]:
    world = simulate_field(seed, **options)
    found = fitted(world.sites, start="01-01").event_map(world.field, "source")
    marked, truth, cells = found["significant"], world.response, ("lat", "lon")
    held = (found["low"] <= truth) & (truth <= found["high"])
    figures = {
        "false": ((marked & (truth == 0)).sum(cells) / marked.sum(cells).clip(1)).mean(),
        "found": marked.where(abs(truth) > 0.2).mean(),
        "cover": held.where(truth != 0).mean(),
        "other marked": marked.where(world.misleading).mean(),
    }
    for name in ("mean", "regression"):
        figures[f"{name} error"] = ((found[name] - truth) ** 2).mean() ** 0.5
        figures[f"{name} other"] = found[name].where(world.misleading).mean()
    return {name: float(value) for name, value in figures.items()}


def planted(bench: Bench) -> None:
    """Thirty simulated fields, in which a site that leads the source has a pattern of its own."""
    found = pd.DataFrame(each(bench, planted_map, range(1000, 1030))).mean()
    bench.target("false discovery rate", f"{found['false']:.1%}", found["false"] <= 0.1)
    errors = found["mean error"], found["regression error"]
    bench.target("error", "{:.3f}, the regression's {:.3f}".format(*errors), errors[0] < errors[1])
    figure = (
        f"{found['mean other']:+.3f}, the regression's {found['regression other']:+.3f}; "
        f"{found['other marked']:.1%} of its cells are marked"
    )
    bench.target("the leader's pattern", figure, abs(found["mean other"]) < 0.02)
    bench.note(
        f"of responses over 0.2, {found['found']:.0%} are marked; cover {found['cover']:.0%}"
    )
    winter = pd.DataFrame(each(bench, planted_map, range(1000, 1010), season=(12, 1, 2))).mean()
    bench.note(f"a response in three months alone: false discovery rate {winter['false']:.1%}")


@cache
def study_fit() -> Fit:
    return fitted(study_cube())


def marked_leads(years: int, fit: Fit, field: xr.DataArray) -> np.ndarray:
    moved = field.copy(data=np.roll(field.values, 12 * years, axis=0))
    return fit.event_map(moved, "nino34")["significant"].any(("lat", "lon")).values


def shifted(bench: Bench) -> None:
    """ERA5's cells and southern Africa's rain, moved round by each number of years from 4 to 65."""
    for name, path in (("ERA5", ERA5), ("rain", RAIN)):
        field = open_files(outside_file(path)).sel(time=slice("1950", "2022")).load()
        marked = np.array(each(bench, marked_leads, range(4, 66), fit=study_fit(), field=field))
        figure = (
            f"{marked.mean():.1%} of {marked.size} maps have a marked cell; at the worst lead, "
            f"{marked.mean(axis=0).max():.1%}; at any of 25 leads, {marked.any(axis=1).mean():.1%}"
        )
        bench.target(name, figure, marked.mean(axis=0).max() <= 0.12)


def in_box(found: xr.Dataset, south: int, north: int, west: int, east: int) -> xr.Dataset:
    lat, lon = found["lat"], (found["lon"] - west) % 360
    inside = (lat >= south) & (lat <= north) & (lon <= (east - west) % 360)
    return found.where(inside & found["mean"].notnull())


def marked_share(bench: Bench, name: str, box: xr.Dataset, sign: int) -> None:
    share = box["significant"].where(box["mean"] * sign > 0).sum() / box["mean"].count()
    figure = f"{box['mean'].mean():+.2f}; {share:.0%} of its cells are marked with that sign"
    bench.target(name, figure, bool(share > 0.5))


def el_nino(bench: Bench) -> None:
    """ERA5's SST and southern Africa's rain, after a November Niño 3.4."""
    field = open_files(outside_file(ERA5))
    found = study_fit().event_map(field, "nino34")
    values = field.sel(time=slice("1950", "2022")).values.reshape(73 * 12, -1)
    index = study_fit().curves.sel(location="nino34").values[:, 8]  # its years begin in March
    slopes, p_values = plain_regression(values[:, np.isfinite(values).all(axis=0)], index, range(6))
    for lead, month in ((1, "December"), (5, "April")):
        own = found.sel(lead=lead).stack(cell=("lat", "lon")).dropna("cell")
        plain = (stats.false_discovery_control(p_values[lead]) <= 0.1).sum()
        r, count = np.corrcoef(own["mean"], slopes[lead])[0, 1], own["significant"].sum().item()
        figure = f"r = {r:.2f} with the regression; {count} cells marked, against its {plain}"
        bench.target(month, figure, r >= 0.9 and count >= 0.8 * plain)
    for name, lead, box, sign in (
        ("December, equatorial Pacific", 1, (-5, 5, 180, -90), 1),
        ("December, north-west Pacific", 1, (5, 20, 130, 165), -1),
        ("December, south Pacific", 1, (-30, -20, 180, -130), -1),
        ("April, Indian Ocean", 5, (-20, 20, 40, 100), 1),
        ("April, North Atlantic", 5, (5, 25, -55, -15), 1),
    ):
        marked_share(bench, name, in_box(found.sel(lead=lead), *box), sign)
    rain = study_fit().event_map(open_files(outside_file(RAIN)), "nino34").sel(lead=2)
    marked_share(bench, "January, rain south of 16°S", in_box(rain, -35, -16, 10, 40), -1)


if __name__ == "__main__":
    main([control, planted, shifted, el_nino], __doc__)
