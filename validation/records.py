"""Tests of change, of asymmetry and between records, and pooled members, at default settings."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from firm_links import MODELS, YEARS, control_cube
from harness import Bench, main, outside_file
from lagged import BRIEF, each, fitted, mean_and_error, monthly_cube, selected

import sstnet
from sstnet.experiments.metrics import recovery

CMIP6 = "samples/studies/cmip6_historical_regions.nc"
SPAN = 45
QUIET = {"workers": 1, "progress": False}
DIFFER = "plainly differ"


def dated(cube: xr.DataArray, first: int = 1901) -> pd.DataFrame:
    """Unfold a monthly cube that begins in a January."""
    values = cube.values.reshape(-1, cube.shape[2])
    time = pd.date_range(str(first), periods=len(values), freq="MS")
    return pd.DataFrame(values, time, cube["location"].values)


def world(seed: int, kind: str) -> xr.DataArray:
    """Six persistent, noisy sites with shared forcing, and three links, the first of some kind.

    It is a `step` of 0.4 in the later half, 0.6 for `warm` anomalies alone, or else 0.4 with
    `skewed` forcing.
    """
    rng, shape = np.random.default_rng(seed), (12 * YEARS + 24, 6)
    series = rng.gamma(2, size=shape) - 2 if kind == "skewed" else rng.normal(size=shape)
    series += 0.3 * np.roll(series, 1, axis=1)
    series /= series.std()
    memory = rng.uniform(0.5, 0.9, 6)
    sd = 1 / np.sqrt(1 - memory**2)
    for now in range(2, len(series)):
        last, before = series[now - 1] / sd, series[now - 2] / sd
        pushes = {"step": 0.4 * last[0] * (now > len(series) / 2), "warm": 0.6 * max(last[0], 0)}
        series[now] += memory * series[now - 1]
        series[now, [1, 2, 4]] += pushes.get(kind, 0.4 * last[0]), 0.3 * last[3], 0.3 * before[1]
    return monthly_cube((series + 0.15 * sd * rng.normal(size=shape))[24:], "abcdef")


def stretch_links(case: tuple[int, int]) -> pd.DataFrame:
    return fitted(control_cube(case[0])[case[1] : case[1] + YEARS], chains=1).links()


def world_links(seed: int, kind: str) -> pd.DataFrame:
    return fitted(world(seed, kind), chains=1, draws=200).links()


def size(bench: Bench, tables: list[pd.DataFrame], column: str) -> None:
    links = pd.concat(tables).dropna(subset=column)
    rejected = links[column] <= 0.05
    figure = f"{rejected.mean():.1%} of {len(links)}; of selected ones "
    figure += f"{rejected[links['selected']].mean():.1%}"
    bench.target("pairs rejected at 5%", figure, 0.03 <= rejected.mean() <= 0.07)


def power(bench: Bench, kind: str, column: str) -> None:
    links = pd.concat(each(bench, world_links, range(1000, 1060), kind=kind))
    p_values = links.query("source == 'a' and target == 'b'")[column]
    figure = (
        f"{(p_values <= 0.05).mean():.0%}; at 5% of 30 pairs, {(p_values <= 0.05 / 30).mean():.0%}"
    )
    bench.target("the planted link is rejected", figure, (p_values <= 0.05).mean() >= 0.8)


def change(bench: Bench) -> None:
    """44 stretches of 70 years of 11 control runs; and 60 worlds in which a link appears."""
    cases = [(model, first) for model in MODELS for first in range(0, 421, 140)]
    size(bench, each(bench, stretch_links, cases), "change_p_value")
    power(bench, "step", "change_p_value")


def asymmetry(bench: Bench) -> None:
    """60 linear worlds with skewed forcing; and 60 in which only warm anomalies have an effect."""
    size(bench, each(bench, world_links, range(2000, 2060), kind="skewed"), "asymmetry_p_value")
    power(bench, "warm", "asymmetry_p_value")


def as_members(record: pd.DataFrame, seed: int) -> dict[str, pd.DataFrame]:
    """Cut 96 years from 1901 into eight members of the first 12, each with a mean of its own."""
    rng, steps = np.random.default_rng(seed), len(record) // 8
    return {
        f"r{label}": record.iloc[part * steps :][:steps].set_axis(record.index[:steps])
        + record.std() * rng.normal(size=record.shape[1])
        for label, part in enumerate(rng.permutation(8))
    }


def pooled_links(seed: int) -> list[float]:
    truth = sstnet.simulate_links(years=96, seed=seed)
    record = dated(truth["curves"])
    fits = (fitted(data, start="01-01") for data in (record, as_members(record, seed)))
    return [recovery(selected(fit), truth["true_link"], directed=True).mcc for fit in fits]


def pooled_seasons(seed: int) -> list[list[int]]:
    values = sstnet.simulate_ocean(8, 96, seed=seed)["curves"].values.reshape(-1, 8)
    time = xr.date_range("1901", periods=len(values), calendar="noleap", use_cftime=True)
    time = time.to_datetimeindex(unsafe=True, time_unit="ns")
    record = pd.DataFrame(values, time, list("abcdefgh"))
    keys = {"variant": "seasonal", "start": "01-01", "chains": 1, "draws": 200} | QUIET
    fits = (sstnet.fit(data, **keys) for data in (record, as_members(record, seed)))
    return [[change["day"] for change in fit.changepoints] for fit in fits]


def members(bench: Bench) -> None:
    """Eight members of 12 years, each with its own mean, beside the same 96 years in one record."""
    whole, pooled = np.transpose(each(bench, pooled_links, range(1000, 1010)))
    figure = f"{mean_and_error(pooled)}, against {mean_and_error(whole)}"
    bench.target("MCC in 10 worlds", figure, pooled.mean() >= whole.mean() - 0.03)
    found = each(bench, pooled_seasons, range(1000, 1005))
    same = all(len(a) == len(b) and np.allclose(a, b, atol=10) for a, b in found)
    bench.target("seasons' first days in 5 worlds, whole and pooled", str(found), same)


def warns(runs: dict[Any, pd.DataFrame]) -> bool:
    return DIFFER in sstnet.build_cube(runs, start="01-01")["curves"].attrs["notes"]


def spans_of(model: int) -> list[pd.DataFrame]:
    """Ten spans of a control run, each five years after the last, with the same dates."""
    cube = control_cube(model)
    return [dated(cube[first : first + SPAN]) for first in range(0, 500, 50)]


def cmip6_models() -> list[dict[str, pd.DataFrame]]:
    """The members of each model that has several, 1950-2014."""
    runs = xr.load_dataset(outside_file(CMIP6)).sel(time=slice("1950", "2014"))
    models = [part.drop_vars("model") for _, part in runs.groupby("model")]
    return [
        {x: part.sel(member=x, drop=True).to_dataframe() for x in part["member"].values.tolist()}
        for part in models
        if part.sizes["member"] > 1
    ]


def unlike(bench: Bench) -> None:
    """The warning that members differ: for one model's members, and for pairs of models."""
    spans = [spans_of(model) for model in MODELS]
    clean = each(bench, warns, [dict(enumerate(x[:5])) for x in spans] + cmip6_models())
    bench.target("one model", f"{sum(clean)} of {len(clean)}", np.mean(clean) <= 0.05)
    mixed = each(bench, warns, [{1: a[0], 2: b[0]} for a, b in combinations(spans, 2)])
    bench.note(f"two models: {sum(mixed)} of {len(mixed)}")


def evaluated(records: list[pd.DataFrame]) -> np.ndarray:
    """Return, for each record after the first, whether it is rejected and a link is named."""
    table = sstnet.evaluate(
        records[0], dict(enumerate(records[1:])), start="01-01", **QUIET
    ).table()
    assert table["p_value"].notna().all()
    return np.column_stack([table["p_value"] <= 0.05, table["links_differ"] > 0])


def compared(pair: list[pd.DataFrame]) -> np.ndarray:
    values = np.concatenate([each.to_numpy() / each.std().to_numpy() for each in pair])
    groups = [f"1-{SPAN}", f"{SPAN + 6}-{2 * SPAN + 5}"]
    cube = monthly_cube(values, pair[0].columns)
    cube = cube.assign_coords(year=cube["year"] + 5 * (cube["year"] > SPAN))
    found = sstnet.compare(cube, groups, variant="lagged", **BRIEF | QUIET)
    return np.array([[found.p_value <= 0.05, found.changed.any()]])


def spans(bench: Bench) -> None:
    """Two spans of 45 years: 55 pairs that share no span, each from one run; 55 from two runs."""
    runs = [spans_of(model) for model in MODELS]
    same = [run[first : first + 2] for run in runs for first in range(0, 10, 2)]
    other = [[a[i % 10], b[i % 10]] for i, (a, b) in enumerate(combinations(runs, 2))]
    for job in (evaluated, compared):
        rejected, named = np.vstack(each(bench, job, same)).mean(axis=0)
        figure = f"rejects {rejected:.1%}, names a link in {named:.1%}"
        bench.target(f"{job.__name__}, one run", figure, max(rejected, named) <= 0.08)
        rejected, named = np.vstack(each(bench, job, other)).mean(axis=0)
        figure = f"rejects {rejected:.1%}, names a link in {named:.1%}"
        bench.target(f"{job.__name__}, two runs", figure, rejected >= 0.9)


def historical(bench: Bench) -> None:
    """Each CMIP6 model's first member against its others, 1950-2014."""
    found = np.vstack(each(bench, evaluated, [list(x.values()) for x in cmip6_models()]))
    figure = f"{found[:, 0].sum()} of {len(found)}; a link is named in {found[:, 1].sum()}"
    bench.target("pairs that differ", figure, found[:, 0].mean() <= 0.1)


if __name__ == "__main__":
    main([members, unlike, historical, spans, change, asymmetry], __doc__)
