"""The lagged variant, at its default settings, on simulated worlds and on real data."""

import tempfile
from collections.abc import Callable, Iterable
from functools import cache, partial
from itertools import combinations
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import xarray as xr
from harness import Bench, deal_years, main, outside_file

import sstnet
from sstnet.dates import MONTHS
from sstnet.experiments.competitors.inverse import inverse_skill
from sstnet.experiments.links import simulate_oscillator, true_responses
from sstnet.experiments.metrics import recovery
from sstnet.experiments.parts.links import granger_links
from sstnet.model import dynamics

SEEDS = range(1000, 1020)  # as in `sstnet reproduce links` and benchmarks/links.py
NEGLIGIBLE = 0.05  # a response, in standard deviations
ERA5 = "samples/studies/era5_monthly_sst_5x5.nc"
# The tests of `compare` do not read the groups' own chains, so these can be as short as they like.
BRIEF = {"chains": 1, "warmup": 0, "draws": 4}
ONE_CHAIN = {"chains": 1, "draws": 300}  # for controls


def fitted(cube: xr.Dataset | xr.DataArray, **keys: Any) -> sstnet.Fit:
    return sstnet.fit(cube, variant="lagged", workers=1, progress=False, **keys)


def each(bench: Bench, job: Callable, items: Iterable, **keys: Any) -> list:
    return bench.workers.each(partial(bench.workers.call, partial(job, **keys)), items)


def selected(fit: sstnet.Fit) -> np.ndarray:
    return fit.main_relations.selected[0]


def scores(fit: sstnet.Fit) -> np.ndarray:
    return fit.main_relations.score[0]


def responses(fit: sstnet.Fit, month: int) -> xr.Dataset:
    """The (lead, source, target) responses, from the first step on."""
    sources = [fit.response(name, month) for name in fit.curves["location"].values]
    return xr.concat(sources, "source").transpose("lead", ...).isel(lead=slice(1, None))


def mean_and_error(values: Any, digits: int = 3) -> str:
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def recovered(seed: int, **options: Any) -> dict[str, Any]:
    world = sstnet.simulate_links(seed=seed, **options)
    fit = fitted(world)
    result = recovery(selected(fit), world["true_link"], directed=True)._asdict()
    result |= {"links": selected(fit).sum(), "good": fit.diagnostics["verdict"] == "good"}
    return result | covered(world, fit) if options.keys() <= {"noise"} else result


@cache
def recoveries(bench: Bench, seeds: range = SEEDS, **options: Any) -> pd.DataFrame:
    return pd.DataFrame(each(bench, recovered, seeds, **options))


def described(found: pd.DataFrame) -> str:
    return (
        f"MCC {mean_and_error(found['mcc'])}, TPR {found['tpr'].mean():.3f}, "
        f"FPR {found['fpr'].mean():.4f}, {found['good'].sum()} good verdicts"
    )


def covered(world: xr.Dataset, fit: sstnet.Fit) -> dict[str, np.ndarray]:
    """Whether each interval holds the truth, which is first put in the fit's units."""
    derived, true = fit.tree["derived"], world["true_link"].values
    deviation = derived["standard_deviation"].values
    ratio = deviation[:, None] / deviation

    def holds(intervals: xr.Dataset, truth: np.ndarray) -> np.ndarray:
        return (intervals["low"].values <= truth) & (truth <= intervals["high"].values)

    calendar = fit.link_calendar()
    strength = world["true_coefficient"].values * ratio / derived["strength_unit"].values
    by_month, peak = holds(calendar, strength), abs(calendar["mean"].values).argmax(axis=0)
    at_peak = np.take_along_axis(by_month, peak[None], 0)[0]
    months = (2, 5, 8, 11)
    response = np.array([true_responses(world, month).values[1:] * ratio for month in months])
    found = xr.concat([responses(fit, x).drop_vars("month") for x in months], "start")
    inside, others = holds(found, response), ~np.eye(len(true), dtype=bool)
    large = abs(response) > NEGLIGIBLE
    return {
        "strengths of true links, in every month": by_month[:, true].ravel(),
        "strengths of true links, in the fitted peak month": at_peak[true],
        "responses of all other sites": inside[..., others].ravel(),
        f"those responses that are truly over {NEGLIGIBLE}": inside[large & others],
        "own": inside[large & ~others],
        "strength ratio": (calendar["mean"].values.mean(0)[true] / strength.mean(0)[true]),
        "response ratio": found["mean"].values[large & others] / response[large & others],
    }


def best_granger(**options: Any) -> tuple[str, float]:
    worlds = (sstnet.simulate_links(seed=seed, **options) for seed in SEEDS)
    mcc = pd.DataFrame(
        {k: recovery(v, world["true_link"], True).mcc for k, v in granger_links(world).items()}
        for world in worlds
    ).mean()
    return mcc.idxmax(), mcc.max()


def accuracy(bench: Bench) -> None:
    """Twenty worlds of 15 sites, 20 links and 70 years. benchmarks/links.py has PCMCI's result."""
    found, (name, theirs) = recoveries(bench), best_granger()
    bench.target("MCC ≥ 0.96", described(found), found["mcc"].mean() >= 0.96)
    bench.target(f"above {name}", f"{theirs:.3f}", found["mcc"].mean() > theirs)


def coverage(bench: Bench) -> None:
    """The 95% intervals in those worlds; responses to four months of the year, at 12 leads."""
    report_coverage(bench, recoveries(bench))


def noiseless(bench: Bench) -> None:
    """The same in the first eight of those worlds, without observation noise."""
    report_coverage(bench, recoveries(bench, SEEDS[:8], noise=0))


def report_coverage(bench: Bench, found: pd.DataFrame) -> None:
    pooled = {k: np.hstack(list(v)) for k, v in found.items()}
    for name, inside in pooled.items():
        if name.startswith(("strengths", "responses", "those")):
            bench.target(name, f"{inside.mean():.1%} of {inside.size}", inside.mean() >= 0.88)
    bench.note(f"the source's own responses over {NEGLIGIBLE}: {pooled['own'].mean():.1%}")
    for name in ("strength", "response"):
        bench.note(f"the median {name} is {np.median(pooled[f'{name} ratio']):.2f} of the true one")


def falls(bench: Bench, **options: Any) -> None:
    found = recoveries(bench, **options)
    fall = recoveries(bench)["mcc"] - found["mcc"]
    bench.target("MCC falls by at most 0.05", mean_and_error(fall), fall.mean() <= 0.05)
    bench.note(described(found))


def gaps(bench: Bench) -> None:
    """The same worlds with 10% missing, in gaps of about two years."""
    falls(bench, missing=0.1)


def daily(bench: Bench) -> None:
    """The same worlds as daily data, fitted in steps of five days."""
    falls(bench, daily=True)


def correlated(bench: Bench) -> None:
    """The same worlds, with a correlation of 0.5 between neighbours' forcing instead of 0.2."""
    found, (name, theirs) = recoveries(bench, correlation=0.5), best_granger(correlation=0.5)
    bench.target(f"above {name}", f"{theirs:.3f}", found["mcc"].mean() > theirs)
    bench.note(described(found))


def null(bench: Bench) -> None:
    """Fifty worlds with no link, but with correlated forcing, seasonal memory and noise."""
    halves = {0.2: range(2000, 2025), 0.5: range(2025, 2050)}
    links = [recoveries(bench, x, links=0, correlation=r)["links"] for r, x in halves.items()]
    bench.target("false links a world", mean_and_error(np.hstack(links), 2), np.mean(links) <= 0.3)
    for correlation, counts in zip(halves, links, strict=True):
        bench.note(f"where neighbours' forcing correlates {correlation}: {counts.mean():.2f}")


def reversed_links(seed: int) -> dict[str, float]:
    """The shares of followers that seem to lead the oscillator, and of true links found."""
    world = simulate_oscillator(seed=seed)
    hidden = world.drop_sel(location="heat")
    fit, whole = fitted(hidden), fitted(world, **ONE_CHAIN)
    with patch.object(dynamics, "WINDOW_ENDS_DAYS", (90,)):
        plain = fitted(hidden, **ONE_CHAIN)
    return {
        "reverse links": selected(fit)[1:, 0].mean(),
        "reverse links scored over 0.9": (scores(fit)[1:, 0] > 0.9).mean(),
        "true links found": selected(fit)[0, 1:].mean(),
        "reverse links, with own memory cut to 3 lags": selected(plain)[1:, 0].mean(),
        "reverse links, with the heat content in": selected(whole)[2:, 0].mean(),
    } | {k: v[1:, 0].mean() for k, v in granger_links(hidden).items() if "3, FDR 5" in k}


def oscillator(bench: Bench) -> None:
    """Forty recharge oscillators with four followers each, and their heat content hidden."""
    found = 100 * pd.DataFrame(each(bench, reversed_links, range(3000, 3040)))
    reverse = found.pop("reverse links")
    bench.target("reverse links", f"{mean_and_error(reverse, 1)}%", reverse.mean() < 10)
    for name, shares in found.items():
        bench.note(f"{name}: {mean_and_error(shares, 1)}%")


@cache
def study_cube() -> xr.Dataset:
    """The cube of the teleconnections study."""
    study = sstnet.load_study("teleconnections", [f"source.path={outside_file(ERA5)}"])
    with tempfile.TemporaryDirectory() as folder:
        return sstnet.run(study, folder, until="cube").cube.load()


def era5_cube(regions: Any) -> xr.Dataset:
    keys = {"years": [1950, 2023], "start": "01-01", "scale": "anomaly", "smooth_days": 0}
    return sstnet.build_cube(sstnet.open_files(outside_file(ERA5)), regions=regions, **keys)


def monthly_cube(series: np.ndarray, names: Iterable[str]) -> xr.DataArray:
    """Fold (month, site) anomalies that begin in a January."""
    values = series.reshape(-1, 12, series.shape[1]).astype(float)
    days = pd.date_range("2001", periods=12, freq="MS").day_of_year
    coords = {"year": np.arange(1, len(values) + 1), "day": days, "location": list(names)}
    return xr.DataArray(values, coords, attrs={"start": "01-01"})


def xro_cube() -> xr.DataArray:
    indices = xr.load_dataset(outside_file("samples/studies/XRO_indices_oras5.nc"))
    return monthly_cube(indices.to_dataarray().values.T, map(str, indices))


def control_cube() -> xr.DataArray:
    series = np.load(outside_file("samples/studies/cm4_control_regions.npy"))[:, : 300 * 12]
    return monthly_cube(series.T, (f"r{number}" for number in range(len(series))))


def real(bench: Bench) -> None:
    """The textbook links, in the teleconnections study and in XRO's indices."""
    study, xro = each(bench, fitted, [study_cube(), xro_cube()])
    for fit, source, target, sign in [
        (study, "nino34", "iob", 1),
        (xro, "WWV", "Nino34", 1),
        (xro, "Nino34", "WWV", -1),
    ]:
        link = fit.links().set_index(["source", "target"]).loc[source, target]
        figure = f"score {link.score:.2f}, {link.strength:+.2f} in {MONTHS[link.peak_month - 1]}"
        bench.target(f"{source} leads {target}", figure, link.selected and sign * link.strength > 0)
    firm = study.links().query("firm and source == 'nino34'")["target"].tolist()
    bench.target("nino34's firm links", ", ".join(firm), "iob" in firm)
    response = study.response("nino34").sel(target="tna")
    peak = response.isel(lead=abs(response["mean"].values).argmax())
    mean, low, high, month = (peak[name].item() for name in ("mean", "low", "high", "month"))
    figure = f"{mean:+.2f} ({low:+.2f} to {high:+.2f}) in {MONTHS[month - 1]}"
    bench.target("tna's peak response to November's nino34", figure, mean > 0 and 2 <= month <= 6)
    for name, fit in (("the study", study), ("XRO", xro)):
        verdict = fit.diagnostics["verdict"]
        bench.target(
            f"verdict, {name}", f"{verdict}; {selected(fit).sum()} links", verdict == "good"
        )


def halves_agree(curves: xr.DataArray) -> tuple[float, int, int]:
    """The overlap (Jaccard) of the links of the first and second half, and each half's count."""
    middle = len(curves) // 2
    early, late = (selected(fitted(half)) for half in (curves[:middle], curves[middle:]))
    return (early & late).sum() / (early | late).sum(), early.sum(), late.sum()


def halves(bench: Bench) -> None:
    """The first half of the years against the second, in the study and in ten worlds."""
    worlds = [sstnet.simulate_links(seed=seed)["curves"] for seed in SEEDS[:10]]
    (study, early, late), *found = each(bench, halves_agree, [study_cube()["curves"], *worlds])
    shared = [world[0] for world in found]
    bench.target("overlap in the worlds", mean_and_error(shared, 2), np.mean(shared) >= 0.6)
    bench.note(f"in the study: {study:.2f}, of {early} and {late} links")


def skill(bench: Bench) -> None:
    """The share of variance predicted in held-out years, beside two linear inverse models."""
    boxes = [
        *sstnet.load_study("teleconnections").tables("sites")["sites"]["regions"],
        "iod",
        "tsa",
    ]
    cubes = {
        "11 boxes": era5_cube(boxes),
        "XRO": xro_cube(),
        "20 found regions": era5_cube(20),
        "75 years of the control run": control_cube()[:75],
    }
    for (name, cube), fit in zip(cubes.items(), each(bench, fitted, cubes.values()), strict=True):
        table = pd.DataFrame(fit.skill, np.arange(1, 13)).drop(columns="lead_days")
        table = table.assign(inverse=inverse_skill(cube, False), harmonic=inverse_skill(cube, True))
        ahead = table["with_links"] - table[["inverse", "harmonic"]].max(axis=1)
        figure = f"{ahead[3]:+.3f} and {ahead[6]:+.3f}; ahead at {(ahead > 0).sum()} of 12 leads"
        bench.target(f"{name}, gain at 3 and 6 months", figure, ahead[[3, 6]].min() >= -0.01)
        for line in table.T.to_string(float_format="%.3f").splitlines():
            bench.note(line)


def control(bench: Bench) -> None:
    """Each quarter of a control run of 300 years, against the other quarters."""
    cube, quarter = control_cube(), np.arange(300) // 75
    parts = [cube[quarter == k] for k in range(4)] + [cube[quarter != k] for k in range(4)]
    fits = each(bench, fitted, parts)
    again = np.hstack([selected(fits[4 + k])[scores(fits[k]) > 0.9] for k in range(4)])
    figure = f"{again.mean():.1%} of {again.size}"
    bench.target("links scored over 0.9 that the rest finds", figure, again.mean() >= 0.85)

    firm = [fit.main_relations.columns["firm"][0] for fit in fits]
    again = np.hstack([selected(fits[4 + k])[firm[k]] for k in range(4)])
    bench.note(f"firm links that the rest finds: {again.mean():.1%} of {again.size}")

    found = np.array([[responses(fit, x)["mean"] for x in range(1, 13)] for fit in fits[:4]])

    def agreement(values: np.ndarray) -> float:
        return np.mean(
            [np.corrcoef(a.ravel(), b.ravel())[0, 1] for a, b in combinations(values, 2)]
        )

    others = found[..., ~np.eye(cube.shape[2], dtype=bool)]
    whole = agreement(others)
    bench.target("correlation of other sites' responses", f"{whole:.3f}", whole >= 0.73)
    bench.note(
        f"at 3 and 6 months: {agreement(others[:, :, 2]):.3f}, {agreement(others[:, :, 5]):.3f}"
    )
    bench.note(f"as means over the starting months: {agreement(others.mean(axis=1)):.3f}")
    bench.note(f"with the source's own response: {agreement(found):.3f}")


def compared(seed: int, later_links: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Compare a world's first 35 years with 35 in which it has only some of its 20 links."""
    early, late = (sstnet.simulate_links(links=x, seed=seed) for x in (20, later_links))
    curves = xr.concat([early["curves"][:35], late["curves"][35:]], "year")
    keys = {"variant": "lagged", "workers": 1, "progress": False} | BRIEF
    found = sstnet.compare(curves, ["1-35", "36-70"], **keys)
    return found.p_value, found.changed.values[0], (early["true_link"] != late["true_link"]).values


def size(bench: Bench) -> None:
    """`compare` on the halves of 300 worlds that do not change."""
    found = each(bench, compared, range(5000, 5300), later_links=20)
    rejected = np.mean([p_value <= 0.05 for p_value, _, _ in found])
    bench.target("rejects at the 5% level", f"{rejected:.0%}", rejected <= 0.08)
    bench.note(f"any link counts as changed in {np.mean([x.any() for _, x, _ in found]):.0%}")


def dealt(bench: Bench) -> None:
    """`compare` on the study's years, dealt into two groups at random, 100 times."""
    deal_years(bench, study_cube(), variant="lagged")


def power(bench: Bench) -> None:
    """`compare` on the halves of 25 worlds that lose 5 of their 20 links."""
    found = each(bench, compared, range(6000, 6025), later_links=15)
    p_values, changed, true = map(np.array, zip(*found, strict=True))
    rejected, named = np.mean(p_values <= 0.05), changed[true].mean()
    bench.target("rejects", f"in {rejected:.0%}", rejected >= 0.6)
    bench.target("lost links that it names", f"{named:.0%}", named >= 0.14)
    bench.note(f"{changed[~true].sum()} of the {changed.sum()} that it names are false")


if __name__ == "__main__":
    simulated = [accuracy, coverage, noiseless, gaps, daily, correlated, null, oscillator]
    main([*simulated, real, halves, skill, control, size, dealt, power], __doc__)
