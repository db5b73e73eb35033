"""The mean anomaly of a box of the data themselves."""

import numpy as np
import xarray as xr
from scipy import sparse

from sstnet.console import listing
from sstnet.cube.extract import extract, read_sample
from sstnet.cube.footprints import Footprints
from sstnet.cube.placement import Placement, grid_of
from sstnet.cube.preprocess import mean_cycle
from sstnet.cube.suspects import varies
from sstnet.errors import SstnetError
from sstnet.settings.cube import Box
from sstnet.settings.degrees import position_name

_MOST_PARTS = 200


def box_name(box: Box) -> str:
    """What a box's mean is called in messages and reports."""
    corners = position_name(box.south, box.west), position_name(box.north, box.east)
    return "the mean from {} to {}".format(*corners)


def not_downloaded(box: Box) -> SstnetError:
    """The error for a box over data of which only the sites' cells are at hand."""
    return SstnetError(
        f"cube.remove asks for {box_name(box)}, but a download holds only the cells of the sites. "
        'Give the index as a table, such as cube.remove = "nino34.csv", or read whole fields '
        'from your own files with source.kind = "files".'
    )


def box_cells(series: xr.DataArray, box: Box) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The cells or stations whose centres are in a box, their areas, and notes."""
    if series.attrs.get("partial"):
        raise not_downloaded(box)
    if "station" in series.dims:
        cells = np.flatnonzero(box.holds(series["lat"].values, series["lon"].values))
        areas, covered, overhangs = np.ones(len(cells)), "The data is station series", False
    else:
        grid = grid_of(series)
        cells, areas = grid.inside(box)
        covered = f"The grid runs from {grid.extent()}, at {grid.spacing:.3g}°"
        lat = np.repeat([box.south, box.north], 2).clip(-89, 89)
        overhangs = bool((grid.nearest(lat, np.tile([box.west, box.east], 2)) < 0).any())
    if not cells.size:
        raise SstnetError(
            f"cube.remove asks for {box_name(box)}, and none of the data lies in that box. "
            f"{covered}. Widen or move the box (west and south are negative), or give the index "
            "as a table."
        )
    note = f"For {box_name(box)}, only the part of the box inside the grid is used. {covered}."
    return cells, areas, [note] if overhangs else []


def outside_box(placement: Placement, cells: np.ndarray, box: Box) -> Placement:
    """The sites that take nothing from a box's cells.

    Given their own mean, the others would have to cancel out, which makes negative edges among
    them and, if they fill the box, a singular covariance.
    """
    inside = placement.footprints.weights[:, cells].sum(axis=1) > 1e-9
    if inside.all() or (inside.any() and not placement.optional):
        raise SstnetError(
            f"cube.remove asks for {box_name(box)}, and these sites are part of it: "
            f"{listing(placement.sites.subset(inside).names)}. Removing their own mean would make "
            "false negative edges among them. Choose sites outside the box, or a smaller box."
        )
    return placement.without(inside, f"which are part of {box_name(box)} that is removed")


def _copies(series: xr.DataArray, cells: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How many cells with values lie at each cell's position: ocean models repeat their seams."""
    lat, lon = (series[name].values.ravel()[cells] for name in ("lat", "lon"))
    position = np.unique(lat + 1j * lon, return_inverse=True)[1]
    has_values = np.isfinite(read_sample(series, cells, steps)).any(axis=0)
    return np.bincount(position, has_values)[position].clip(1)


def box_mean(
    series: xr.DataArray, box: Box, slots: np.ndarray, size: int, inner: slice, steps_a_year: int
) -> np.ndarray:
    """The area-weighted mean anomaly in each of `size` slots; NaN where the box has no value.

    Each part of the box loses its own seasonal cycle first, so that a gap in a warm part does not
    pass for a cold anomaly. A part is one cell, or in a large box a few neighbours.
    """
    cells, areas, _ = box_cells(series, box)
    if series["lat"].ndim == 2:
        areas = areas / _copies(series, cells, np.flatnonzero((slots >= 0) & (slots < size)))
    count = min(len(cells), _MOST_PARTS)
    part = np.arange(len(cells)) * count // len(cells)
    part_areas = np.bincount(part, areas)
    weights = sparse.csr_array((areas / part_areas[part], (part, cells)), (count, series[0].size))
    home = cells[np.unique(part, return_index=True)[1]]
    read = extract(series, Footprints(home, weights), slots, size, "mean")
    anomalies = read.values - mean_cycle(read.values, inner, steps_a_year)
    shares = np.isfinite(anomalies) * part_areas * read.sea_share
    total = shares.sum(axis=1)
    mean = np.nansum(anomalies * shares, axis=1) / np.where(total > 0, total, np.nan)
    if (lacking := np.isnan(mean[inner]).mean()) > 0.5:
        fault = "no values, as on land" if lacking == 1 else f"no value {lacking:.0%} of the time"
    elif not varies(np.nanmin(mean), np.nanmax(mean), series):
        fault = "the same values every year, as on land or under ice"
    else:
        return mean
    raise SstnetError(
        f"cube.remove asks for {box_name(box)}, and that box has {fault}. Widen or move it (west "
        "and south are negative), or change cube.years."
    )
