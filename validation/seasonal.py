"""Whether the seasonal variant's seasons, edges and probabilities can be trusted."""

from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr
from harness import Bench, buoy_cube, main, outside_file, sample_cube

import sstnet
from sstnet.dates import YEAR_LENGTH, day_of_year
from sstnet.experiments.metrics import boundary_errors, days_apart, recovery_by_day
from sstnet.posterior.edges import overlap

FIRST_SEED = 5000  # the model and its defaults were chosen on seeds below 1000
SEASONAL = {"variant": "seasonal"}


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
    bench.target("right number of seasons", f"{right.sum()} of {len(right)}", right.mean() >= 0.9)
    figure = f"median {np.median(error):.0f} days, at most {error.max()}"
    bench.target("boundary error", figure, np.median(error) <= 7)
    bench.target("mean MCC", f"{mcc.mean():.3f}, at least {mcc.min():.3f}", mcc.mean() >= 0.93)
    bench.target(
        "95% intervals of boundaries",
        f"cover {covered.sum()} of {len(covered)}, median width {np.median(width):.0f} days",
        covered.mean() >= 0.85 and np.median(width) < 30,
    )
    bench.note(
        f"95% intervals of true edges' strengths cover {pooled(found, 'held')[nonzero].mean():.0%}"
    )
    bench.note(
        f"changes shown: {changed[shown].mean():.1%} are true, and {shown[changed].mean():.0%} of "
        "true ones are shown"
    )
    good, warned = pooled(found, "verdict") == "good", pooled(found, "warnings") > 0
    bench.note(f"{good.sum()} verdicts are good, and {warned.sum()} fits have a warning")
    gappy = fit_oceans(bench, 0, 20, missing=0.1)
    before, after = mcc[:20].mean(), pooled(gappy, "mcc").mean()
    figure = f"{before:.3f} to {after:.3f}; {pooled(gappy, 'right').sum()} of 20 numbers right"
    bench.target("MCC with 10% in month-long gaps", figure, before - after <= 0.03)


def constant(bench: Bench) -> None:
    """Oceans with one network, whose memory and variance have seasons; half of them abrupt."""
    brief = {
        "chains": 1,
        "warmup": 0,
        "draws": 1,
    }  # the number of seasons is settled before sampling
    for first, count, noise in ((1000, 100, 0.05), (2000, 100, 0.05**0.5)):
        fit = partial(fit_oceans, bench, count=count // 2, keys=brief, seasons=1, noise=noise)
        found = fit(first) + fit(first + 500, abrupt=True)
        reported, p_values = pooled(found, "seasons") > 1, pooled(found, "p_value")
        figure = f"{reported.sum()} of {count}; p ≤ 0.05 in {(p_values <= 0.05).sum()}"
        bench.target(f"changes reported, noise {noise:.2f}", figure, reported.mean() <= 0.08)


def calibration(bench: Bench) -> None:
    """60 harder oceans: 20 years, and strengths from 0.1 to 0.4."""
    found = fit_oceans(bench, 3000, 60, years=20, strengths=(0.1, 0.4))
    right, mcc = pooled(found, "right"), pooled(found, "mcc")
    bench.note(f"right number of seasons in {right.sum()} of {len(right)}; MCC {mcc.mean():.2f}")
    score, is_edge = pooled(found, "score"), pooled(found, "is_edge")
    # Scores are known to be too low, by about 0.15 at most, with a standard error of 0.04.
    for low, high in pairwise([0, 0.1, 0.3, 0.5, 0.7, 0.9, 1.001]):
        band = (score >= low) & (score < high)
        said, true = score[band].mean(), is_edge[band].mean()
        figure = f"{band.sum()} pairs, mean score {said:.2f}, edges {true:.2f}"
        bench.target(
            f"scores {low} to {high:.1f}", figure, band.sum() < 30 or -0.1 <= true - said <= 0.25
        )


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


def seeds(bench: Bench) -> None:
    """Two seeds on the sample, the paper's daily data and 16 buoys."""
    paper = sstnet.open_files(outside_file("samples/studies/era5_daily_paper_sites.nc"))
    cubes = {"sample": sample(), "paper": sstnet.build_cube(paper), "buoys": buoy_cube()}
    for name, cube in cubes.items():
        fits = [bench.fit(cube, seed=seed, **SEASONAL) for seed in (1, 2)]
        compare(bench, name, fits, 0.95)
        for fit in fits:
            dates = [f"{c['date']} (days {c['low']} to {c['high']})" for c in fit.changepoints]
            bench.note(
                f"p = {fit.change_test['p_value']:.3f}, {dates}, {fit.diagnostics['verdict']}"
            )


if __name__ == "__main__":
    main([oceans, constant, calibration, start, halves, shuffled, seeds], __doc__)
