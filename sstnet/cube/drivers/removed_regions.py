"""The mean anomaly of a region of the data themselves, for `cube.remove`."""

from dataclasses import replace

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.cube.regions.geometry import on_regions, shapes_of
from sstnet.cube.regions.means import region_means
from sstnet.cube.sites.footprints import Placement
from sstnet.cube.values.preprocess import mean_cycle
from sstnet.cube.values.suspects import varies
from sstnet.cube.years.timeline import Timeline
from sstnet.errors import SstnetError, naming
from sstnet.settings.places import Box, Region


def not_downloaded() -> SstnetError:
    """The error for a region over data of which only the sites' cells are at hand."""
    return SstnetError(
        "cube.remove asks for the mean of a box or region, but a download holds only the cells of "
        'the sites. Give the index as a table, such as cube.remove = "nino34.csv", or read whole '
        'fields from your own files with source.kind = "files".'
    )


def place_removed(series: xr.DataArray, driver: Box | Region) -> tuple[Placement, list[str]]:
    """Find the cells of one entry of `cube.remove`, and name its means for messages."""
    if series.attrs.get("partial"):
        raise not_downloaded()
    region = Region(box=driver) if isinstance(driver, Box) else driver
    with naming("cube.remove"):
        shapes, notes = shapes_of([region])
        placed = on_regions(series, [replace(shape, spare=False) for shape in shapes], notes)
    word = "from" if region.box and not region.name else "of"
    return placed, [f"the mean {word} {name}" for name in placed.sites.names]


def outside(placement: Placement, cells: np.ndarray, name: str) -> Placement:
    """Keep the sites that take nothing from a removed region's cells.

    Given their own mean, the others would have to cancel out, which makes negative edges among
    them and, if they fill the region, a singular covariance.
    """
    inside = abs(placement.footprints.weights_on(cells)).sum(axis=1) > 1e-9
    if inside.all() or (inside & placement.required).any():
        raise SstnetError(
            f"cube.remove asks for {name}, and these sites are part of it: "
            f"{listing(placement.sites.subset(inside).names)}. Removing their own mean would make "
            "false negative edges among them. Choose sites outside the box, or a smaller box."
        )
    return placement.without(inside, f"which are part of {name} that is removed")


def mean_anomalies(
    series: xr.DataArray, placed: Placement, names: list[str], timeline: Timeline
) -> np.ndarray:
    """Return the regions' (slot, region) mean anomalies, with NaN where one has no value."""
    values = region_means(series, placed.footprints, timeline).values
    values -= mean_cycle(values, timeline.inner, len(timeline.folding.days))
    for name, mean in zip(names, values.T, strict=True):
        if (lacking := np.isnan(mean[timeline.inner]).mean()) > 0.5:
            fault = (
                "no values, as on land" if lacking == 1 else f"no value {lacking:.0%} of the time"
            )
        elif not varies(np.nanmin(mean), np.nanmax(mean), series):
            fault = "the same values every year, as on land or under ice"
        else:
            continue
        raise SstnetError(
            f"cube.remove asks for {name}, and that box has {fault}. Widen or move it (west and "
            "south are negative), or change cube.years."
        )
    return values
