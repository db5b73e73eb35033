"""Whether the local variant's networks and changepoints can be trusted."""

from functools import partial
from itertools import pairwise

import numpy as np
import xarray as xr
from harness import Bench, buoy_cube, main, sample_cube
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

import sstnet
from sstnet.experiments.metrics import recovery
from sstnet.posterior.edges import overlap

# The prior was designed on the truths with seeds below 20.
FRESH = range(2000, 2010)
WIDE = {"changepoints": [[30, 226]]}
BRIEF = {"chains": 1, "warmup": 500, "draws": 1500}


def simulations() -> list[xr.Dataset]:
    return [sstnet.simulate(sstnet.draw_truth(seed=seed), seed=seed) for seed in FRESH]


def mean_mcc(fits: list[sstnet.Fit], cubes: list[xr.Dataset]) -> float:
    pairs = zip(fits, cubes, strict=True)
    return np.mean([recovery(f.selected.values, c["true_graph"].values).mcc for f, c in pairs])


def upper(matrices: xr.DataArray) -> np.ndarray:
    return matrices.values[:, *np.triu_indices(matrices.shape[-1], 1)]


def day(fit: sstnet.Fit) -> int:
    return fit.changepoints[0]["day"]


def smooth_noise(seed: int, width: float = 12, years: int = 40, sites: int = 16) -> xr.DataArray:
    """Independent, smooth, autocorrelated series of unit variance, cut into years."""
    white = np.random.default_rng(seed).standard_normal((2, years * 365, sites))
    series = gaussian_filter1d(white[0], width, axis=0) * np.sqrt(width)
    series += gaussian_filter1d(white[1], 5 * width, axis=0) * np.sqrt(5 * width)
    curves = (series / series.std()).reshape(years, 365, sites)
    return xr.DataArray(curves, dims=("year", "day", "location"))


def compare(bench: Bench, name: str, fits: list[sstnet.Fit], least: float) -> None:
    """Hold the first fit against each of the others."""
    first = fits[0].selected
    others = [fit.selected.sel(source=first["source"], target=first["target"]) for fit in fits[1:]]
    shared = np.array(
        [[overlap(a, b) for a, b in zip(first.values, o.values, strict=True)] for o in others]
    )
    bench.target(f"{name}, overlap ≥ {least}", f"{shared.round(2).tolist()}", shared.min() >= least)
    edges = [[segment["edges"] for segment in fit.segments] for fit in fits]
    verdicts = [fit.diagnostics["verdict"] for fit in fits]
    bench.note(f"edges {edges}, days {[day(fit) for fit in fits]}, verdicts {verdicts}")


def seeds(bench: Bench) -> None:
    """The sample study with default settings, seed 1 against seeds 2 and 3."""
    cube = sample_cube()
    fits = [bench.fit(cube, seed=seed) for seed in (1, 2, 3)]
    compare(bench, "seeds", fits, 0.9)
    fewest = min(segment["edges"] for fit in fits for segment in fit.segments)
    bench.target("at least 10 edges a segment", str(fewest), fewest >= 10)


def windows(bench: Bench) -> None:
    """The sample study with three windows and three seeds each."""
    cube = sample_cube()
    days = [
        day(bench.fit(cube, changepoints=[window], seed=seed, chains=2, warmup=500, draws=500))
        for window in ([60, 305], [100, 300], [150, 290])
        for seed in (1, 2, 3)
    ]
    bench.target("the same day within 3", str(days), np.ptp(days) <= 3)


def invariance(bench: Bench) -> None:
    """The sample study times 1000, and with its sites shuffled."""
    curves = sample_cube()["curves"]
    order = np.random.default_rng(0).permutation(curves.sizes["location"])
    fits = [bench.fit(each) for each in (curves, 1000 * curves, curves.isel(location=order))]
    compare(bench, "scaled, shuffled", fits, 0.9)
    changes = [float(abs(fit.score - fits[0].score).max()) for fit in fits[1:]]
    bench.note(f"largest change in a score: {np.round(changes, 3)}")


def simulation(bench: Bench) -> None:
    """The paper's simulation on ten fresh truths, window 30-226, two chains."""
    cubes = simulations()
    fits = bench.fit_each(cubes, **WIDE, chains=2)
    paper = {"variant": "published", "basis_size": 5, "alpha": 2, "beta": 7}
    ours, theirs = (
        mean_mcc(f, cubes) for f in (fits, bench.fit_each(cubes, **WIDE, **paper, chains=2))
    )
    days = np.array([day(fit) for fit in fits])
    bench.target("mean MCC ≥ 0.75", f"{ours:.3f}", ours >= 0.75)
    bench.target("0.07 above published", f"published has {theirs:.3f}", ours - theirs >= 0.07)
    bench.target("within a day of 129", str(days), np.abs(days - 129).max() <= 1)

    score = np.concatenate([upper(fit.score) for fit in fits]).ravel()
    true = np.concatenate([upper(cube["true_graph"]) for cube in cubes]).ravel()
    right = true[score >= 0.9].mean()
    bench.target("85% of scores ≥ 0.9 are edges", f"{right:.1%}", right >= 0.85)
    for low, high in pairwise([0, 0.1, 0.3, 0.5, 0.7, 0.9, np.inf]):
        inside = (score >= low) & (score < high)
        bench.note(
            f"scores from {low}: {inside.sum()} pairs, mean {score[inside].mean():.2f}, "
            f"true {true[inside].mean():.2f}"
        )
    with_level = bench.fit_each(cubes, **WIDE, **BRIEF, include_level=True)
    bench.note(f"with include_level, one short chain: MCC {mean_mcc(with_level, cubes):.3f}")


def null(bench: Bench) -> None:
    """Independent smooth series with a shared seasonal cycle, ten data sets."""
    cycle = xr.DataArray(5 * np.sin(np.linspace(0, 2 * np.pi, 365)), dims="day")
    fits = bench.fit_each([smooth_noise(seed) + cycle for seed in FRESH], **BRIEF)
    shares = [upper(fit.selected).mean() for fit in fits]
    figure = f"mean {np.mean(shares):.2%}, worst {max(shares):.2%}"
    bench.target("at most 2% of pairs selected", figure, max(shares) <= 0.02)


def gaps(bench: Bench) -> None:
    """The same simulations with 15% of values removed in gaps of 30 days, one short chain."""
    whole = simulations()
    broken = [cube.copy(deep=True) for cube in whole]
    for seed, cube in zip(FRESH, broken, strict=True):
        rng, values = np.random.default_rng(seed), cube["curves"].values
        while np.isnan(values).mean() < 0.15:
            year, first, site = rng.integers([0, -29, 0], values.shape)
            values[year, max(first, 0) : first + 30, site] = np.nan
    fits = bench.fit_each(broken, **WIDE, **BRIEF)
    before, after = mean_mcc(bench.fit_each(whole, **WIDE, **BRIEF), whole), mean_mcc(fits, whole)
    bench.target(
        "MCC falls by at most 0.05", f"{before:.3f} to {after:.3f}", before - after <= 0.05
    )
    bench.note(f"days {[day(fit) for fit in fits]}")


def selection(bench: Bench) -> None:
    """`select` with default settings, on ten simulations each with 0, 1 and 2 changepoints."""
    select = partial(sstnet.select, workers=bench.workers, progress=False)
    for true in ((), (129,), (86, 171)):
        truths = [sstnet.draw_truth(segments=len(true) + 1, seed=seed) for seed in FRESH]
        cubes = [
            sstnet.simulate(t, changepoints=true, seed=s)
            for t, s in zip(truths, FRESH, strict=True)
        ]
        found = [len(select(cube).best.changepoints) for cube in cubes]
        bench.target(f"{len(true)} found in 80%", str(found), found.count(len(true)) >= 8)


def buoys(bench: Bench) -> None:
    """Sixteen tropical Pacific buoys, 1992-2019, with their gaps, two seeds."""
    cube = buoy_cube()
    bench.note(f"{float(cube['curves'].isnull().mean()):.1%} of values are missing")
    compare(bench, "seeds", [bench.fit(cube, seed=seed) for seed in (1, 2)], 0.85)


def red_noise(
    seed: int, spread: float = 1, memory: float = 40, coupling: float = 0
) -> xr.DataArray:
    """SST-like series: red noise with a memory of 40 days, under an 11-day mean.

    From day 130 the forcing is `spread` times as large, the memory is `memory` days (at the same
    variance), and the forcings of eight pairs of sites have the correlation `coupling`.
    """
    forcing = np.random.default_rng(seed).standard_normal((41, 365, 16))
    late = forcing[:, 129:]
    late[..., 1::2] = coupling * late[..., ::2] + np.sqrt(1 - coupling**2) * late[..., 1::2]
    late *= spread
    kept = np.tile(np.exp(-1 / np.where(np.arange(365) < 129, 40, memory)), 41)[:, None]
    series = forcing.reshape(-1, 16) * np.sqrt(1 - kept**2)
    for step in range(1, len(series)):
        series[step] += kept[step] * series[step - 1]
    curves = uniform_filter1d(series, 11, axis=0).reshape(forcing.shape)[1:]
    return xr.DataArray(curves, dims=("year", "day", "location"))


def meaning(bench: Bench) -> None:
    """Where the changepoint goes when one thing changes on day 130, four data sets each."""
    cases = {
        "nothing": (red_noise, {}),
        "nothing, in very smooth curves": (smooth_noise, {}),
        "the variance, fourfold": (partial(red_noise, spread=2), {}),
        "the memory, from 40 days to 10": (partial(red_noise, memory=10), {}),
        "eight edges appear": (partial(red_noise, coupling=0.8), {}),
        "eight edges appear, day given": (
            partial(red_noise, coupling=0.8),
            {"changepoints": [[130, 130]]},
        ),
    }
    for name, (make, keys) in cases.items():
        fits = bench.fit_each(map(make, FRESH[:4]), chains=1, warmup=200, draws=400, **keys)
        edges = [[segment["edges"] for segment in fit.segments] for fit in fits]
        bench.note(f"{name}: days {[day(fit) for fit in fits]}, edges {edges}")
        if "changepoints" in keys:
            before, after = np.mean(edges, axis=0)
            appear = before <= 1 and after >= 7
            bench.target("given the day, the edges appear", f"{before}, {after}", appear)


def resampling(bench: Bench) -> None:
    """The sample study's bootstrap, with 100 replicates."""
    fit = bench.fit(sample_cube())
    resampled = sstnet.bootstrap(fit, replicates=100, workers=bench.workers, progress=False)
    bench.note(f"{fit.changepoints[0]}, {resampled.changepoints[0]}")
    edges = resampled.edges()
    high, low = (edges.query(rows)["bootstrap"].mean() for rows in ("score >= 0.9", "score < 0.1"))
    bench.target("pairs scored 0.9 or more return in ≥ 85%", f"{high:.0%}", high >= 0.85)
    bench.target("pairs scored below 0.1 return in ≤ 15%", f"{low:.0%}", low <= 0.15)


if __name__ == "__main__":
    checks = [seeds, windows, invariance, simulation, null, gaps, selection, buoys]
    main([*checks, meaning, resampling], __doc__)
