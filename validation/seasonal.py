"""Whether the seasonal variant's seasons, edges and probabilities can be trusted."""

import tempfile
from collections import defaultdict
from functools import partial
from itertools import pairwise, product
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from harness import Bench, buoy_cube, main, outside_file, sample_cube
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

import sstnet
from sstnet.dates import YEAR_LENGTH, day_of_year
from sstnet.experiments.metrics import boundary_errors, days_apart, recovery_by_day
from sstnet.posterior.edges import overlap

FIRST_SEED = 5000  # the model and its defaults were chosen on seeds below 1000
SEASONAL = {"variant": "seasonal"}
BRIEF = {"chains": 1, "warmup": 0, "draws": 1}  # the number of seasons is settled before sampling


def fit_ocean(keys: dict, seed: int, **ocean: object) -> dict:
    """What the checks need of one default fit to one simulated ocean."""
    cube = sstnet.simulate_ocean(seed=seed, **ocean)
    fit = sstnet.fit(cube, workers=1, progress=False, **SEASONAL, **keys)
    firsts, true = [c["day"] for c in fit.changepoints], cube["true_changepoint"].values
    found = {
        "seasons": len(fit.segments),
        "right": len(firsts) == len(true),
        "p_value": fit.change_test["p_value"],
        "verdict": fit.diagnostics["verdict"],
        "warnings": len(fit.summary()["warnings"]),
        "mcc": recovery_by_day(fit.selected.values, firsts, cube["true_graph"].values, true).mcc,
    }
    if not found["right"] or not firsts:
        return found
    nearest = days_apart(true[:, None], firsts).argmin(axis=1)
    low, high = (np.array([fit.changepoints[i][end] for i in nearest]) for end in ("low", "high"))
    # The truth's seasons, in the order of the fit's.
    truth = cube["true_strength"].values[np.argsort(nearest)]
    edges, strength = fit.edges(), truth[:, *np.triu_indices(truth.shape[1], 1)]
    is_edge = np.abs(strength) > fit.model.min_strength
    changed = (is_edge != np.roll(is_edge, 1, axis=0)).ravel()
    return found | {
        "error": boundary_errors(firsts, true),
        "width": (high - low) % YEAR_LENGTH,
        "covered": (true - low) % YEAR_LENGTH <= (high - low) % YEAR_LENGTH,
        "score": edges["score"].to_numpy(),
        "is_edge": is_edge.ravel(),
        "held": (edges["strength_low"] <= strength.ravel())
        & (strength.ravel() <= edges["strength_high"]),
        "nonzero": strength.ravel() != 0,
        "changed": changed,
        "shown": edges[["appears", "disappears"]].max(axis=1).to_numpy() > 0.9,
    }


def fit_oceans(
    bench: Bench, first: int, count: int, keys: dict | None = None, **ocean: object
) -> list:
    """Oceans with two and three seasons in turn, unless `ocean` gives the number."""

    def job(number: int) -> dict:
        settings = {"seasons": 2 + number % 2} | ocean
        call = partial(fit_ocean, keys or {}, FIRST_SEED + first + number, **settings)
        return bench.workers.call(call)

    return bench.workers.each(job, range(count))


def pooled(results: list[dict], name: str) -> np.ndarray:
    return np.concatenate([np.ravel(each[name]) for each in results if name in each])


def oceans(bench: Bench) -> None:
    """40 oceans of 16 sites and 40 years, with two or three seasons; 20 of them again with gaps."""
    found = fit_oceans(bench, 0, 40)
    right, error, mcc, covered, width, shown, changed, nonzero = (
        pooled(found, name)
        for name in ("right", "error", "mcc", "covered", "width", "shown", "changed", "nonzero")
    )
    bench.target("right number of seasons", f"{right.sum()} of {len(right)}", right.mean() >= 0.95)
    figure = f"median {np.median(error):.0f} days, at most {error.max()}"
    bench.target("boundary error", figure, np.median(error) <= 4 and error.max() <= 12)
    bench.target("mean MCC", f"{mcc.mean():.3f}, at least {mcc.min():.3f}", mcc.mean() >= 0.985)
    bench.target(
        "95% intervals of boundaries",
        f"cover {covered.sum()} of {len(covered)}, median width {np.median(width):.0f} days",
        covered.mean() >= 0.95 and np.median(width) <= 20,
    )
    held = pooled(found, "held")[nonzero].mean()
    bench.target("95% intervals of true edges' strengths", f"cover {held:.0%}", held >= 0.91)
    true, seen = changed[shown].mean(), shown[changed].mean()
    figure = f"{true:.1%} are true, and {seen:.0%} of true ones are shown"
    bench.target("changes shown", figure, true >= 0.99 and seen >= 0.93)
    good, warned = pooled(found, "verdict") == "good", pooled(found, "warnings") > 0
    figure = f"{good.sum()} are good, and {warned.sum()} fits have a warning"
    bench.target("verdicts", figure, good.mean() >= 0.95)
    gappy = fit_oceans(bench, 0, 20, missing=0.1)
    before, after = mcc[:20].mean(), pooled(gappy, "mcc").mean()
    figure = f"{before:.3f} to {after:.3f}; {pooled(gappy, 'right').sum()} of 20 numbers right"
    bench.target("MCC with 10% in month-long gaps", figure, before - after <= 0.015)


def constant(bench: Bench) -> None:
    """Oceans with one network, whose memory and variance have seasons; half of them abrupt."""
    for first, count, noise in ((1000, 200, 0.05), (2000, 400, 0.05**0.5)):
        fit = partial(fit_oceans, bench, count=count // 2, keys=BRIEF, seasons=1, noise=noise)
        found = fit(first) + fit(first + 500, abrupt=True)
        reported, p_values = pooled(found, "seasons") > 1, pooled(found, "p_value")
        figure = f"{reported.sum()} of {count}; p ≤ 0.05 in {(p_values <= 0.05).sum()}"
        bench.target(f"changes reported, noise {noise:.2f}", figure, reported.mean() <= 0.025)


def finds_change(sites: int, flips: bool, seed: int) -> bool:
    """Add ten sites to a constant ocean, in pairs whose edges flip or last a season."""
    constant = sstnet.simulate_ocean(sites - 10, seasons=1, seed=seed)["curves"]
    rng = np.random.default_rng(seed)
    day = np.tile(np.roll(np.arange(YEAR_LENGTH), rng.integers(YEAR_LENGTH)), 40)[:, None]
    strength = np.where(day < 182, 0.4, -0.4) if flips else np.where(day < 91, 0.4, 0)
    one, other = rng.normal(size=(2, len(day), 5))
    forcing = np.hstack([one, strength * one + np.sqrt(1 - strength**2) * other])
    added = lfilter([1], [1, -0.98], forcing, axis=0).reshape(40, YEAR_LENGTH, 10)
    cube = xr.DataArray(np.dstack([constant, added]), dims=constant.dims)
    return bool(sstnet.fit(cube, workers=1, progress=False, **SEASONAL, **BRIEF).changepoints)


def flips(bench: Bench) -> None:
    """Five edges that flip between ±0.4, or are 0.4 for a quarter of the year; 20 oceans each."""
    for sites, flip in product((16, 60, 300), (True, False)):
        job = partial(bench.workers.call, finds_change, sites, flip)
        found = bench.workers.each(job, range(FIRST_SEED + 4000, FIRST_SEED + 4020))
        name = f"{sites} sites, edges that {'flip' if flip else 'last a quarter'}"
        bench.target(name, f"found in {sum(found)} of {len(found)}", np.mean(found) >= 0.95)


def icy_sites(seed: int, folder: Path) -> xr.DataArray:
    """Write an unrelated index; return eight independent, warming sites, four of which freeze."""
    oceans = (sstnet.simulate_ocean(5, seed=seed + n)["curves"][..., 0] for n in range(9))
    *anomalies, index = (each.values.ravel() / each.values.std() for each in oceans)
    days = pd.date_range("1981-01-01", "2020-12-31", name="time")
    days, years = days[days.strftime("%m%d") != "0229"], np.arange(len(index)) / YEAR_LENGTH
    pd.DataFrame({"index": index}, days).to_csv(folder / "index.csv")
    cycle = 5 * np.cos(2 * np.pi * years) + 0.02 * years
    values = (0.7 * np.array(anomalies) + cycle).T + np.array([0, 0, 1, 1, 9, 12, 15, 18])
    coords = {"time": days, "site": list("abcdefgh")}
    series = xr.DataArray(values.clip(-1.8), coords, name="sst", attrs={"units": "degC"})
    series.to_netcdf(folder / "sst.nc")
    return sstnet.open_files(folder / "sst.nc")


def ice(bench: Bench) -> None:
    """Independent sites with ice, under each step that could hide it; three oceans each."""
    steps = {"no step": {}, "detrend": {"detrend": True}, "smoothing": {"smooth_days": 11}}
    steps |= {"scaling": {"scale": "per-curve"}}
    cubes = defaultdict(list)
    for seed in range(FIRST_SEED + 4100, FIRST_SEED + 4130, 10):
        with tempfile.TemporaryDirectory() as folder:
            series = icy_sites(seed, Path(folder))
            for name, keys in (steps | {"remove": {"remove": f"{folder}/index.csv"}}).items():
                keys = {"scale": "anomaly", "smooth_days": 0} | keys
                cubes[name].append(sstnet.build_cube(series, **keys))
    for name, three in cubes.items():
        fits = bench.fit_each(three, **SEASONAL)
        false = sum(int(fit.selected.sum()) // 2 + len(fit.changepoints) for fit in fits)
        noted = sum("sea ice" in " ".join(fit.warnings) for fit in fits)
        figure = f"{false} false edges and changes; the note on ice in {noted} of 3"
        bench.target(name, figure, not false and noted == 3)


def calibration(bench: Bench) -> None:
    """120 harder oceans: 20 years, and strengths from 0.1 to 0.4."""
    found = fit_oceans(bench, 3000, 120, years=20, strengths=(0.1, 0.4))
    right, mcc = pooled(found, "right"), pooled(found, "mcc")
    figure = f"{right.sum()} of {len(right)}; MCC {mcc.mean():.2f}"
    bench.target("right number of seasons", figure, right.mean() >= 0.75 and mcc.mean() >= 0.85)
    score, is_edge = pooled(found, "score"), pooled(found, "is_edge")
    for low, high in pairwise([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001]):
        band = (score >= low) & (score < high)
        said, true = score[band].mean(), is_edge[band].mean()
        figure = f"{band.sum()} pairs, mean score {said:.2f}, edges {true:.2f}"
        bench.target(f"scores {low} to {high:.1f}", figure, abs(true - said) <= 0.1)


def sample(*overrides: str) -> xr.Dataset:
    return sample_cube("model.variant=seasonal", "cube.smooth_days=0", *overrides)


def start(bench: Bench) -> None:
    """The sample with two seasons, in years that begin on six dates."""
    starts = [f"{month:02d}-01" for month in range(1, 12, 2)]
    fits = bench.fit_each([sample(f"cube.start={each}") for each in starts], seasons=2, **SEASONAL)
    dates = [sorted(change["date"] for change in fit.changepoints) for fit in fits]
    bench.note(
        ", ".join(f"{each}: {' '.join(found)}" for each, found in zip(starts, dates, strict=True))
    )
    ranges = np.ptp([[day_of_year(date, "01-01") for date in found] for found in dates], axis=0)
    bench.target("range of each date", f"{ranges.tolist()} days", ranges.max() <= 12)


def compare(bench: Bench, name: str, fits: list[sstnet.Fit], least: float, fewest: int = 0) -> None:
    edges = [[segment["edges"] for segment in fit.segments] for fit in fits]
    shared = [overlap(*pair) for pair in zip(*(fit.selected.values for fit in fits), strict=True)]
    figure = f"overlap {np.round(shared, 2).tolist()}, edges {edges}"
    bench.target(name, figure, np.mean(shared) >= least and np.min(edges) >= fewest)


def halves(bench: Bench) -> None:
    """Halves of the sample's years, in the seasons that all of them give."""
    cube = sample()
    dates = [change["date"] for change in bench.fit(cube, **SEASONAL).changepoints]
    early, odd = cube["year"] <= 1998, cube["year"] % 2 == 1
    for name, half in (("1979-1998 and 1999-2017", early), ("odd and even years", odd)):
        fits = bench.fit_each(
            [cube.sel(year=half), cube.sel(year=~half)], seasons=dates, **SEASONAL
        )
        compare(bench, f"{name}, from {' and '.join(dates)}", fits, 0.65, 10)
        for part in (half, ~half):
            own = bench.fit(cube.sel(year=part), seasons=2, **SEASONAL, **BRIEF)
            found = " and ".join(change["date"] for change in own.changepoints)
            bench.note(f"one half alone: p = {own.change_test['p_value']:.3f}; dates {found}")


def repeats(bench: Bench) -> None:
    """The first and last 20 years of ten oceans, in their true seasons."""
    shared = []
    for seed in range(FIRST_SEED + 4200, FIRST_SEED + 4210):
        ocean = sstnet.simulate_ocean(seed=seed)
        curves, dates = ocean["curves"], ocean["true_changepoint"].values.tolist()
        fits = bench.fit_each([curves[:20], curves[20:]], seasons=dates, **SEASONAL)
        shared += map(overlap, *(fit.selected.values for fit in fits))
    figure = f"mean {np.mean(shared):.2f}, at least {min(shared):.2f}"
    bench.target("overlap", figure, np.mean(shared) >= 0.85)


def rotated_fit(curves: xr.DataArray, seed: int) -> tuple[bool, float]:
    """Fit a copy of real curves whose network is not tied to the calendar; is a change reported?

    Each year's daily forcing is rotated by its own offset, at all sites together. Rotating the
    anomalies themselves would leave jumps. Each site's cycle of variance stays where it was.
    """
    anomalies = (curves - curves.mean("year")).values
    series, rng = np.vstack(anomalies), np.random.default_rng(seed)
    memory = (series[1:] * series[:-1]).sum(axis=0) / (series**2).sum(axis=0)
    forcing = (series - memory * np.vstack([series[:1], series[:-1]])).reshape(anomalies.shape)
    spread = np.sqrt(uniform_filter1d(forcing.var(axis=0), 31, axis=0, mode="wrap"))
    turned = np.vstack([spread * np.roll(x / spread, rng.integers(len(x)), 0) for x in forcing])
    values = np.transpose([lfilter([1], [1, -a], x) for a, x in zip(memory, turned.T, strict=True)])
    copy = curves.copy(data=values.reshape(anomalies.shape))
    fit = sstnet.fit(copy, workers=1, progress=False, **SEASONAL, **BRIEF)
    return bool(fit.changepoints), fit.change_test["p_value"]


def rotated(bench: Bench) -> None:
    """The sample with each year turned round the calendar at random, 200 times."""
    job = partial(bench.workers.call, rotated_fit, sample()["curves"])
    reported, p_values = np.transpose(bench.workers.each(job, range(FIRST_SEED, FIRST_SEED + 200)))
    figure = f"{reported.sum():.0f} of {len(reported)}; p ≤ 0.05 in {(p_values <= 0.05).sum()}"
    bench.target("changes reported", figure, reported.mean() <= 0.025)


def shuffled(bench: Bench) -> None:
    """The sample with each site's years in an order of its own, ten times."""
    curves, rng = sample()["curves"], np.random.default_rng(FIRST_SEED)
    years, _, sites = curves.shape
    cubes = [
        curves.copy(
            data=np.dstack([curves.values[rng.permutation(years), :, j] for j in range(sites)])
        )
        for _ in range(10)
    ]
    fits = bench.fit_each(cubes, **SEASONAL)
    most = max(fit.edges()["selected"].mean() for fit in fits)
    changes = sum(bool(fit.changepoints) for fit in fits)
    figure = f"at most {most:.1%} of pairs; a change in {changes} of 10"
    bench.target("edges and changes", figure, most <= 0.01 and not changes)


def many_seasons() -> xr.Dataset:
    """Six sites with six equal seasons, more than the model can have."""
    return sstnet.simulate_ocean(6, 50, range(1, 365, 61), strengths=(0.3, 0.45), seed=FIRST_SEED)


def all_buoys() -> xr.DataArray:
    return sstnet.open_files(outside_file("samples/studies/tao_daily_sst.nc"), "sst")


def windows(bench: Bench) -> None:
    """The test of change on all the buoys, as the record's ends move by a year or less."""
    spans = [("03-01", 1990, 2019), ("03-01", 1991, 2019), ("01-01", 1990, 2019)]
    for first_day, *years in [*spans, ("01-01", 1990, 2020), ("01-01", 1991, 2020)]:
        fit = bench.fit(all_buoys(), start=first_day, years=years, **SEASONAL, **BRIEF)
        bench.note(f"{years} from {first_day}: p = {fit.change_test['p_value']:.3f}")


def seeds(bench: Bench) -> None:
    """Three seeds on each real daily data set, and on an ocean with too many seasons."""
    paper = sstnet.open_files(outside_file("samples/studies/era5_daily_paper_sites.nc"))
    cubes = {
        "sample": sample(),
        "the sample's 62 cells": sstnet.build_cube(sstnet.open_sample(), step="grid"),
        "paper": sstnet.build_cube(paper),
        "16 buoys": buoy_cube(),
        "all the buoys": sstnet.build_cube(all_buoys()),
        "six seasons": many_seasons(),
    }
    for name, cube in cubes.items():
        fits = [bench.fit(cube, seed=seed, **SEASONAL) for seed in (1, 2, 3)]
        verdicts = [fit.diagnostics["verdict"] for fit in fits]
        bench.target(f"{name}, verdicts", ", ".join(verdicts), set(verdicts) == {"good"})
        compare(bench, f"{name}, seeds 1 and 2", fits[:2], 0.95)
        dates = [f"{c['date']} ({fits[0].interval_phrase(c)})" for c in fits[0].changepoints]
        bench.note(f"p = {fits[0].change_test['p_value']:.3f}; {'; '.join(dates)}")


if __name__ == "__main__":
    simulated = [oceans, constant, flips, ice, calibration, repeats]
    main([*simulated, start, halves, rotated, shuffled, windows, seeds], __doc__)
