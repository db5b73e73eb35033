"""Pooling the cubes of independent runs of one climate, whose years become replicates."""

import json
from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import fdtrc

from sstnet.console import listing
from sstnet.cube.labels import DIMS
from sstnet.cube.values import preprocess
from sstnet.cube.values.preprocess import SCALINGS, mean_present
from sstnet.errors import SstnetError
from sstnet.settings.compare import spans
from sstnet.settings.cube import CubeSettings

FEWEST_FOR_A_FORCED_SIGNAL = 5
_PASSES = 30
_MOST_OWN_NOTES = 5
_DIFFERENT_RATIO, _DIFFERENT_LEVEL = 1.25, 1e-4  # of standard deviations; over all sites


def pool(cubes: dict[str, xr.Dataset], settings: CubeSettings) -> xr.Dataset:
    """Stack members' unscaled cubes along `year`, with a `member` coordinate, and scale them.

    Each member loses its own level. All share one mean cycle, which short ones could not estimate.
    """
    first, (sites, days, notes) = next(iter(cubes.values())), _shared_labels(cubes)
    by_year = [name for name in ("curves", "observed") if name in first]
    parts = [_years_of(label, cube, sites, days) for label, cube in cubes.items()]
    _refuse_copies(dict(zip(cubes, parts, strict=True)))
    stacked = xr.concat(parts, "year", coords="minimal", compat="override", join="override")
    member, year = (pd.factorize(stacked[name].values)[0] for name in ("member", "year"))
    levels = _levels(stacked["observed"].values, member, year)
    notes += _difference_notes(stacked["observed"].values, member, list(cubes), sites)
    taken = "each member's own level removed"
    for name in by_year:
        stacked[name].values -= levels[member, None]
        if settings.remove_forced:
            stacked[name].values = _without_forced(stacked[name].values, stacked["year"].values)
            taken = "the members' mean removed as the forced signal"
    stacked["curves"].values = preprocess.scaled(stacked["curves"].values, settings.scale)
    rest = first.drop_dims(["year", "day"]).drop_vars("recent_check").sel(location=sites)
    rest["interpolated"].values = sum(x["interpolated"].sel(location=sites) for x in cubes.values())
    result = stacked.merge(rest, compat="override", join="left").assign_attrs(first.attrs)
    if not result["frozen"].any():
        result = result.drop_vars("frozen")

    pooled = f"pooled over {len(cubes)} members with {taken}"
    curves, observed = (first[name].attrs["preprocessing"] for name in by_year)
    curves = curves.removesuffix(f"{SCALINGS['none']}.") + f"{pooled}, {SCALINGS[settings.scale]}."
    result["observed"].attrs["preprocessing"] = observed.replace(
        ", not smoothed", f", {pooled}, not smoothed"
    )
    result["curves"].attrs |= {
        "units": "1" if settings.scale == "per-curve" else first["curves"].attrs["units"],
        "scale": settings.scale,
        "source": listing(
            list(dict.fromkeys(x["curves"].attrs["source"] for x in cubes.values())), 1
        ),
        "preprocessing": curves,
        "interpolated_values": int(result["interpolated"].sum()),
        "missing_values": int(result["curves"].isnull().sum()),
        "notes": json.dumps(_own_notes(cubes) + notes, ensure_ascii=False),
    }
    return result


def _shared_labels(cubes: dict[str, xr.Dataset]) -> tuple[list[str], np.ndarray, list[str]]:
    """Return the sites that all members have, all their days, and a note on the other sites."""
    (name, first), *others = cubes.items()
    days = max((cube["day"].values for cube in cubes.values()), key=len)
    for label, cube in cubes.items():
        # A 360-day year lacks five of the days of another.
        if cube.sizes["day"] < 0.98 * len(days) or not np.isin(cube["day"], days).all():
            raise SstnetError(
                f"The member {label} has {cube.sizes['day']} steps a year, on other days than the "
                f"{len(days)} of another. Average all members to the same steps, such as months."
            )
    counts = Counter(site for cube in cubes.values() for site in cube["location"].values.tolist())
    sites = [site for site, count in counts.items() if count == len(cubes)]
    if not sites:
        raise SstnetError(
            f"The members have no site in common: {name} has {listing(list(counts), 4)}. Give "
            "each member the same columns, or choose sites by position."
        )
    for label, cube in others:
        units = (x["site_units"].sel(location=sites).values.tolist() for x in (first, cube))
        for site, one, other in zip(sites, *units, strict=True):
            if one and other and one != other:
                raise SstnetError(
                    f"{site} is in {one} in the member {name}, and in {other} in {label}. Convert "
                    "them to the same units."
                )
    lacking = [site for site in counts if site not in sites]
    return (
        sites,
        days,
        [f"Left out, as some members lack them: {listing(lacking)}."] * bool(lacking),
    )


def _years_of(label: str, cube: xr.Dataset, sites: list[str], days: np.ndarray) -> xr.Dataset:
    """Return a member's years that have data, on the shared sites and days."""
    frozen = (
        cube["frozen"].values if "frozen" in cube.coords else np.zeros(cube["curves"].shape, bool)
    )
    part = cube[["curves", "observed"]].assign_coords(frozen=(DIMS, frozen)).sel(location=sites)
    part = part.reindex(day=days, fill_value={"frozen": False}).dropna(
        "year", how="all", subset=["curves"]
    )
    about = {"long_name": "the run that the year belongs to"}
    return part.assign_coords(member=("year", np.full(part.sizes["year"], label), about))


def _refuse_copies(parts: dict[str, xr.Dataset]) -> None:
    """Refuse members that hold the same years, as one run that is given twice does."""
    years = {
        label: {year.tobytes() for year in part["observed"].values if np.isfinite(year).any()}
        for label, part in parts.items()
    }
    for one, other in combinations(years, 2):
        if len(years[one] & years[other]) > min(len(years[one]), len(years[other])) / 2:
            raise SstnetError(
                f"The members {one} and {other} hold the same values. A run that counts twice "
                "makes edges and links seem surer than they are. Leave one out."
            )


def _means_by(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Average (n, ...) values over the rows with each label, from 0; NaN where there are none."""
    means = pd.DataFrame(values.reshape(len(values), -1)).groupby(labels).mean()
    return means.to_numpy().reshape(-1, *values.shape[1:])


def _levels(values: np.ndarray, member: np.ndarray, year: np.ndarray) -> np.ndarray:
    """Return each member's (member, site) level, beside the others in the years that they share.

    These are least-squares effects of members and years, so a longer run's warming is no level.
    """
    yearly = mean_present(preprocess.remove_cycle(values), 1)[:, 0]
    levels = _means_by(member, yearly)
    for _ in range(_PASSES):
        levels = _means_by(member, yearly - _means_by(year, yearly - levels[member])[year])
    return np.nan_to_num(levels)


def _without_forced(values: np.ndarray, years: np.ndarray) -> np.ndarray:
    """Subtract each step's mean over the members, and restore the variance that goes with it."""
    labels, year, counts = np.unique(years, return_inverse=True, return_counts=True)
    if (few := counts < FEWEST_FOR_A_FORCED_SIGNAL).any():
        raise SstnetError(
            f"cube.remove_forced needs {FEWEST_FOR_A_FORCED_SIGNAL} members in every year, and "
            f"there are fewer in {spans(labels[few].tolist())}. Narrow cube.years, or remove the "
            "key."
        )
    present = _means_by(year, np.isfinite(values)) * counts[:, None, None]
    restored = np.sqrt(present / np.where(present > 1.5, present - 1, np.nan))
    return mean_present(values, 0) + (values - _means_by(year, values)[year]) * restored[year]


def _difference_notes(
    values: np.ndarray, member: np.ndarray, labels: list[str], sites: list[str]
) -> list[str]:
    """Note members whose changes from step to step differ in size, beyond chance and by much."""
    changes = np.diff(preprocess.remove_cycle(values), axis=1)
    squares = mean_present(changes**2, 1)[:, 0]
    logs = np.log(np.where(squares > 0, squares, np.nan)) / 2
    means, years = _means_by(member, logs), np.isfinite(logs).sum(axis=0)
    groups = np.isfinite(means).sum(axis=0)
    if groups.min() < 2 or (years <= groups).any():
        return []
    within = np.nansum((logs - means[member]) ** 2, axis=0) / (years - groups)
    between = np.nansum((means[member] - mean_present(logs, 0)) ** 2, axis=0) / (groups - 1)
    p_values = fdtrc(groups - 1, years - groups, between / within.clip(1e-12))
    ratios = np.exp(np.nanmax(means, axis=0) - np.nanmin(means, axis=0))
    ratios[p_values > _DIFFERENT_LEVEL / len(sites)] = 1
    if ratios[site := int(ratios.argmax())] < _DIFFERENT_RATIO:
        return []
    most, least = (labels[pick(means[:, site])] for pick in (np.nanargmax, np.nanargmin))
    return [
        f"The members plainly differ, as different models do: {sites[site]} varies "
        f"{ratios[site]:.1f} times as much from step to step in {most} as in {least}. Pool only "
        "runs of one climate, and set others side by side with `sstnet evaluate`."
    ]


def _own_notes(cubes: dict[str, xr.Dataset]) -> list[str]:
    """Return the notes that all members share, and a few of the others under a member's name."""
    notes = {label: json.loads(cube["curves"].attrs["notes"]) for label, cube in cubes.items()}
    counts = Counter(note for each in notes.values() for note in each)
    own = [
        f"{x}: {note}" for x, each in notes.items() for note in each if counts[note] < len(cubes)
    ]
    more = [f"The members have {len(own) - _MOST_OWN_NOTES} more such notes."]
    shared = [note for note, count in counts.items() if count == len(cubes)]
    return shared + own[:_MOST_OWN_NOTES] + more * (len(own) > _MOST_OWN_NOTES)
