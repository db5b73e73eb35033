"""`cube.remove`: gathering the series that it names, and taking them out of the sites."""

import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.cube.drivers.indices import indices_at
from sstnet.cube.drivers.regression import (
    HARMONICS,
    MEMORY_DAYS,
    adjusted_r_squared,
    regress_out,
    with_exponential_means,
    with_harmonics,
)
from sstnet.cube.drivers.removed_regions import (
    mean_anomalies,
    not_downloaded,
    outside,
    place_removed,
)
from sstnet.cube.sites.footprints import Placement
from sstnet.cube.values.ice import ice_floor
from sstnet.cube.values.preprocess import fill_gaps
from sstnet.cube.years.calendar import slot_edges
from sstnet.cube.years.timeline import Timeline
from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.settings.cube import CubeSettings, IndexSource, IndexTable, SiteSettings
from sstnet.settings.places import Box

FEWEST_YEARS = 5
_STEPS_A_COEFFICIENT = 4


@dataclass(frozen=True)
class Drivers:
    """The series to remove, at a cube's steps and those of its margins."""

    anomalies: np.ndarray  # (step, series)
    terms: np.ndarray  # (step, term): the regressors
    unknown: np.ndarray  # (step,): whether a box is in a gap too long to interpolate
    inner: slice  # the steps of the cube's own years
    steps_a_year: int
    removed: list[dict[str, Any]]  # each series' name, and its file or its box
    notes: list[str]
    cells: np.ndarray  # those of the removed regions, which no site may use

    @property
    def record(self) -> str:
        """The cube's attribute `removed`."""
        return json.dumps(self.removed, ensure_ascii=False)

    @property
    def phrase(self) -> str:
        """Describe the regression, as a clause of the sentence on preprocessing."""
        names = [
            f"{each['name']} from {each['file']}" if "file" in each else each["name"]
            for each in self.removed
        ]
        return (
            f"with {' and '.join(names)} regressed out (on the same step and on exponential means "
            f"of the past with time scales of up to {MEMORY_DAYS[-1]} days; coefficients vary with "
            f"{HARMONICS} annual harmonics)"
        )


def check_for_download(cube: CubeSettings, tables: list[IndexTable], edges: np.ndarray) -> None:
    """Refuse what could not be removed from data at the sites alone.

    `tables` are those of `cube.remove` that can be read now. `edges` are the days, from 0, on
    which a year's steps begin.
    """
    if cube.remove is None or cube.years is None:
        return
    first, last = cube.years
    _check_years(last - first + 1)
    if len(cube.index_tables) < len(cube.remove):
        raise not_downloaded()
    starts = np.add.outer(np.arange(first, last + 2) * YEAR_LENGTH, edges).ravel()
    for table in tables:
        indices_at(table, starts[: (last - first + 1) * len(edges) + 1], 0, cube)


def gather_drivers(
    series: xr.DataArray,
    placement: Placement,
    timeline: Timeline,
    sites: SiteSettings,
    cube: CubeSettings,
) -> tuple[Drivers | None, Placement]:
    """The drivers, if there are any, and the sites that are no part of them."""
    if cube.remove is None:
        return None, placement
    folding, years, size, inner = timeline.folding, timeline.years, timeline.size, timeline.inner
    _check_years(len(years))
    steps_a_year = len(folding.days)
    unknown, lagged, notes = np.zeros(size, bool), [], []
    removed: list[dict[str, Any]] = []
    cells = np.zeros(0, int)
    # Tables come first, so that a fault in one is found before any field is read.
    for driver in sorted(cube.remove, key=lambda each: not isinstance(each, IndexSource)):
        if isinstance(driver, IndexSource):
            edges = slot_edges(folding, timeline.first, size)
            names, lags, driver_notes = indices_at(driver, edges, timeline.margin, cube)
            removed += [{"name": name, "file": driver.label} for name in names]
        else:
            placed, names = place_removed(series, driver)
            cells = np.union1d(cells, placed.footprints.cells)
            if not isinstance(sites.regions, int):
                placement = outside(placement, placed.footprints.cells, " and ".join(names))
            means = mean_anomalies(series, placed, names, timeline)
            fill_gaps(means, folding.steps_within(cube.max_gap_days))
            unknown |= np.isnan(means).any(axis=1)
            fill_gaps(means, size)
            step, driver_notes = folding.step_days, list(placed.sites.notes)
            lags = np.hstack(
                [with_exponential_means(x, step, step) for x in np.nan_to_num(means).T]
            )
            kind = "box" if isinstance(driver, Box) else "region"
            removed += [
                {"name": name, kind: driver.model_dump(exclude_none=True)} for name in names
            ]
        lagged.append(lags)
        notes += driver_notes
    if count := int(unknown[inner].sum()):
        notes.append(f"At {count:,} steps a box of cube.remove has no value, so no site has one.")
    stacked = np.hstack(lagged)
    terms = with_harmonics(stacked, steps_a_year)
    if (len(years) - 1) * steps_a_year <= (needed := _STEPS_A_COEFFICIENT * terms.shape[1]):
        raise SstnetError(
            f"cube.remove fits {terms.shape[1]} coefficients at each site for {len(removed)} "
            f"series, which takes {needed // steps_a_year + 2} years of {folding.description}, "
            f"and the cube has {len(years)}. Add years, or remove fewer series: a table's "
            'columns are chosen with { file = "...", columns = ["..."] }.'
        )
    anomalies = stacked[:, :: stacked.shape[1] // len(removed)]
    return Drivers(anomalies, terms, unknown, inner, steps_a_year, removed, notes, cells), placement


def _check_years(count: int) -> None:
    if count < FEWEST_YEARS:
        raise SstnetError(
            f"cube.remove needs at least {FEWEST_YEARS} years to learn how each site responds in "
            f"each season, and the cube has {count}. Add years, or leave cube.remove out."
        )


def remove_drivers(
    values: np.ndarray,
    filled: np.ndarray,
    drivers: Drivers,
    placement: Placement,
    trend: bool,
) -> tuple[np.ndarray, Placement, np.ndarray]:
    """(step, site) values without the drivers; the sites that are kept, and a mask of them.

    Values that were `filled` hold no response to the drivers, so they are interpolated afresh.
    """
    inner, steps_a_year = drivers.inner, drivers.steps_a_year
    # Subtracting a response from values under ice would put the driver into them.
    by_year = values[inner].reshape(-1, steps_a_year, values.shape[1])
    floor = ice_floor(by_year, placement.sites.details["may_freeze"])
    frozen = values <= floor[(np.arange(len(values)) - inner.start) % steps_a_year]
    values[filled | frozen | drivers.unknown[:, None]] = np.nan
    present = np.isfinite(values[inner])
    # A step counts if it follows another, and each day's mean uses up one of them.
    pairs = (present & np.roll(present, 1, axis=0)).reshape(-1, steps_a_year, present.shape[1])
    usable = pairs.sum(axis=(0, 1)) - pairs.any(axis=0).sum(axis=0)
    kept = usable >= (needed := _STEPS_A_COEFFICIENT * drivers.terms.shape[1])
    if not kept.all():
        if (~kept & placement.required).any() or not kept.any():
            raise SstnetError(
                f"cube.remove needs {needed} pairs of consecutive values beyond a site's first "
                f"year, and these have fewer: {listing(placement.sites.subset(~kept).names)}. "
                "Remove those sites, add years, or remove fewer series."
            )
        placement = placement.without(~kept, "with too few values for cube.remove")
        values, filled, frozen = values[:, kept], filled[:, kept], frozen[:, kept]
    notes = [*placement.notes, *drivers.notes, *_own_mean_notes(values, drivers)]
    residual_share = regress_out(values, drivers.terms, inner, steps_a_year, trend=trend)
    if (emptied := residual_share < 1e-3).any():
        raise SstnetError(
            f"cube.remove leaves nothing of {listing(placement.sites.subset(emptied).names)}: the "
            "series that it names are those of the sites themselves. Remove those sites, or "
            "choose other series."
        )
    gaps = np.isnan(values) & ~(filled & ~frozen & ~drivers.unknown[:, None])
    fill_gaps(values, len(values))
    values[gaps] = np.nan
    if count := int(frozen[inner].sum()):
        notes.append(
            f"{count:,} values are held at their site's lowest, as under sea ice. They follow no "
            "driver, so cube.remove made them missing."
        )
    return values, replace(placement, notes=tuple(notes)), kept


def _own_mean_notes(values: np.ndarray, drivers: Drivers) -> list[str]:
    """Warn of an index from a table that the sites reproduce, as it may be their own mean."""
    inner = drivers.inner
    fits = adjusted_r_squared(drivers.anomalies[inner], values[inner], drivers.steps_a_year)
    return [
        f"The sites together reproduce {r_squared:.1%} of the changes in {each['name']!r}. If it "
        "is a mean over some of them, removing it makes false negative edges among those. Leave "
        "out the sites of its region."
        for each, r_squared in zip(drivers.removed, fits, strict=True)
        if "file" in each and r_squared > 0.95
    ]
