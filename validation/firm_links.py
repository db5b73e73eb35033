"""Whether the lagged variant's firm links are true and its intervals hold, at default settings."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from harness import Bench, buoy_cube, main, outside_file, sample_cube
from lagged import (
    SEEDS,
    each,
    era5_cube,
    fitted,
    mean_and_error,
    monthly_cube,
    responses,
    study_cube,
    xro_cube,
)

from sstnet import Fit, build_cube, open_files, simulate_links
from sstnet.experiments.misleading import KINDS, long_lag, month_off, outlier, short, twins

CONTROL = "samples/studies/cmip_control_indices.nc"
# The method was designed on the models with even numbers, and on seeds below 1000.
MODELS, FIRST_YEARS, YEARS = range(1, 22, 2), (0, 140, 280, 420), 70
WARNINGS = {
    outlier: "Wild values",
    twins: "noisy measures of one thing",
    month_off: "Two sources agree best",
    long_lag: "a lag beyond the longest",
}


def new_warnings(fit: Fit) -> dict[str, bool]:
    return {words: any(words in each for each in fit.warnings) for words in WARNINGS.values()}


def misled(seed: int, kind: Callable) -> dict[str, Any]:
    table = kind(np.random.default_rng(seed))
    joined = {"join": [table.iloc[:, 4:]]} if kind is month_off else {}
    fit = fitted(table.iloc[:, :4] if joined else table, start="01-01", **joined)
    links, warned = fit.links().set_index(["source", "target"]), new_warnings(fit)
    false = links.drop(("A", "B"))
    found = {"high": (false["score"] > 0.9).sum(), "false": false["firm"].sum()}
    found["at once"] = links.loc[("A", "B"), "firm"]
    if warned[WARNINGS[long_lag]]:
        links = (
            fitted(table, start="01-01", max_lag_days=182).links().set_index(["source", "target"])
        )
    return found | {"true": links.loc[("A", "B"), "firm"]} | warned


def misleading(bench: Bench) -> None:
    """Twenty tables of each kind that can pass for links, in which only A leads B."""
    for kind in KINDS:
        found = pd.DataFrame(each(bench, misled, SEEDS, kind=kind)).mean()
        figure = (
            f"{found['false']:.2f} firm false links a fit, of {found['high']:.2f} over 0.9; the "
            f"true link is firm in {found['at once']:.0%}"
        )
        figure += f"; warned in {found[WARNINGS[kind]]:.0%}" if kind in WARNINGS else ""
        figure += f", and then firm in {found['true']:.0%}" if kind is long_lag else ""
        least = 0 if kind is short else 0.9  # six years are too few to find the link
        bench.target(kind.__name__, figure, found["false"] <= 0.3 and found["true"] >= least)


def control_cube(model: int) -> xr.DataArray:
    with xr.open_dataset(outside_file(CONTROL), decode_times=False) as runs:
        return monthly_cube(runs.isel(model=model).to_dataarray().values.T, map(str, runs))


def against_rest(case: tuple[int, int]) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return a stretch's links beside those of the run's other years, and its other figures."""
    cube, years = control_cube(case[0]), np.arange(case[1], case[1] + YEARS)
    fit, rest = fitted(cube[years]), fitted(cube.drop_isel(year=years))
    links = fit.links().join(rest.links()[["selected", "strength"]].add_suffix("_rest"))
    places = {name: xr.DataArray(links[name].to_numpy()) for name in ("source", "target")}
    same_month = rest.link_calendar()["mean"].sel(month=xr.DataArray(links["peak_month"]), **places)
    found, truth = responses(fit, 11), responses(rest, 11)["mean"]
    inside = ((found["low"] <= truth) & (truth <= found["high"])).values
    others = ~np.eye(cube.shape[2], dtype=bool)
    figures = {"responses": inside[:, others].mean(), "hindcasts": held(fit.hindcasts())}
    figures["large responses"] = inside[others & (abs(truth.values) > 0.05)].mean()
    return links.assign(same_month=same_month.values), figures | new_warnings(fit)


def held(hindcasts: xr.Dataset) -> float:
    """The share of the observed values that lie in their intervals."""
    observed = hindcasts["observed"]
    inside = (hindcasts["low"] <= observed) & (observed <= hindcasts["high"])
    return float(inside.sum() / observed.count())


@cache
def control_fits(bench: Bench) -> tuple[pd.DataFrame, pd.DataFrame]:
    cases = [(model, first) for model in MODELS for first in FIRST_YEARS]
    links, figures = zip(*each(bench, against_rest, cases), strict=True)
    return pd.concat(links), pd.DataFrame(figures)


def control(bench: Bench) -> None:
    """Four stretches of 70 years in each of 11 control runs, against the run's other 430 years."""
    links, figures = control_fits(bench)
    firm, large = links.query("firm"), links.query("selected_rest and abs(strength_rest) > 0.3")

    def share(name: str, holds: pd.Series, least: float = 0) -> None:
        figure = f"{holds.mean():.1%} of {len(holds)}"
        bench.target(name, figure, holds.mean() >= least) if least else bench.note(
            f"{name}: {figure}"
        )

    share(
        "firm links with the same sign in their month", firm.eval("strength * same_month > 0"), 0.97
    )
    share("with the sign of the long span's own peak", firm.eval("strength * strength_rest > 0"))
    share("that the long span selects", firm["selected_rest"])
    share("the long span's links over 0.3 that are firm", large["firm"], 0.8)
    share("that score over 0.9", large["score"] > 0.9)
    share("that are selected", large["selected"])
    for name, rows in (("firm", firm), ("selected", links.query("selected"))):
        holds = rows.eval("strength_low <= same_month <= strength_high")
        share(f"intervals of {name} links that hold its strength in that month", holds, 0.88)
    share(
        "of firm ones that hold its peak",
        firm.eval("strength_low <= strength_rest <= strength_high"),
    )
    for name in ("responses", "large responses", "hindcasts"):
        cover = figures[name].mean()
        bench.target(f"intervals of {name}", f"{cover:.1%}", cover >= 0.85)


def warned_world(seed: int) -> dict[str, bool]:
    """A simulated world, of which the last five sites are a second source."""
    curves = simulate_links(seed=seed)["curves"]
    return new_warnings(fitted(curves.assign_coords(site_source=("location", [0] * 10 + [1] * 5))))


def warned_run(model: int) -> dict[str, bool]:
    """All 500 years of a control run."""
    return new_warnings(fitted(control_cube(model)))


def quiet(bench: Bench) -> None:
    """The warnings of wild values, twins, shifted dates and longer lags, on clean data."""
    found = {
        "control runs": control_fits(bench)[1][list(WARNINGS.values())],
        "whole control runs": pd.DataFrame(each(bench, warned_run, MODELS)),
        "simulated worlds": pd.DataFrame(each(bench, warned_world, range(7000, 7060))),
        "the study and XRO's indices": pd.DataFrame(
            map(new_warnings, each(bench, fitted, [study_cube(), xro_cube()]))
        ),
    }
    for name, warned in found.items():
        count, kinds = warned.any(axis=1).sum(), warned.sum()[warned.any()].to_dict()
        bench.target(
            name, f"{count} of {len(warned)} fits {kinds or ''}", count <= 0.05 * len(warned)
        )


def built_in(bench: Bench) -> None:
    """Those warnings on the data of the other built-in studies, and on the buoys and the wind."""
    paper = open_files(outside_file("samples/studies/era5_daily_paper_sites.nc"))
    cubes = {"north-pacific": sample_cube(), "buoys": buoy_cube(), "12 regions": era5_cube(12)}
    cubes |= {"tropical-pacific": build_cube(paper), "wind": build_cube(wind_table())}
    for name, fit in zip(cubes, each(bench, fitted, cubes.values()), strict=True):
        found = [x for x in fit.warnings if any(words in x for words in WARNINGS.values())]
        bench.target(name, f"{found or 'none'}", not found)


def wind_table() -> pd.DataFrame:
    return pd.read_csv(outside_file("samples/studies/irish_wind.csv"))


def shifted_links(seed: int, curves: xr.DataArray) -> pd.Series:
    years, _, sites = curves.shape
    # Shifts are at least three years apart, since anomalies last for a year or two.
    shifts = 3 * np.random.default_rng(seed).choice(years // 3, sites, replace=False)
    values = [np.roll(curves.values[..., site], shifts[site], axis=0) for site in range(sites)]
    return fitted(curves.copy(data=np.stack(values, axis=2))).links()[["firm", "selected"]].sum()


def shifted(bench: Bench) -> None:
    """The teleconnections study with each site shifted by its own number of years, 60 times."""
    found = pd.DataFrame(
        each(bench, shifted_links, range(4000, 4060), curves=study_cube()["curves"])
    )
    bench.target("firm links a fit", mean_and_error(found["firm"], 2), found["firm"].mean() <= 0.2)
    bench.note(f"selected links a fit: {mean_and_error(found['selected'], 2)}")


def wind(bench: Bench) -> None:
    """Daily wind at twelve Irish stations, in steps of one day."""
    fit = fitted(wind_table(), step_days=1, start="01-01")
    first, warned = fit.skill[0], any("add nothing" in each for each in fit.warnings)
    figure = f"{first['with_links']:.3f} against {first['own_past']:.3f}; warned: {warned}"
    gains = first["lead_days"] == 1 and first["with_links"] > first["own_past"]
    bench.target("variance predicted a day ahead", figure, gains and not warned)


if __name__ == "__main__":
    main([misleading, control, quiet, built_in, shifted, wind], __doc__)
