"""The steps from a series to a cube, in order."""

import json
import math
from typing import Any

import numpy as np
import xarray as xr

from sstnet.cube import preprocess
from sstnet.cube.background import background
from sstnet.cube.calendar import Folding, choose_years, fold
from sstnet.cube.census import without_land
from sstnet.cube.drivers import Drivers, gather_drivers, remove_drivers
from sstnet.cube.extract import extract
from sstnet.cube.labels import labelled_cube
from sstnet.cube.placement import Placement, place_sites
from sstnet.cube.screening import coverage_notes, screen_sites, thin_day_notes
from sstnet.cube.sites import Sites, resolve_sites
from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.settings.base import with_keys
from sstnet.settings.cube import Box, CubeSettings, SiteSettings
from sstnet.sources.files.normalise import is_series, normalise
from sstnet.sources.units import CELSIUS
from sstnet.sources.variables import is_sst_name

# Raise this with any change that gives other values or labels for the same files and settings.
# A stored cube of an earlier revision is then read again, and replaced if it differs.
READER_REVISION = 1

_SCALINGS = {
    "per-curve": "each curve scaled to mean 0 and standard deviation 1",
    "anomaly": "each site's mean seasonal cycle removed",
    "none": "not scaled",
}


def build_cube(
    series: xr.DataArray | xr.Dataset,
    sites: SiteSettings | None = None,
    cube: CubeSettings | None = None,
    **keys: Any,
) -> xr.Dataset:
    """Take a series at some sites, and cut it into yearly curves ready for the model.

    In order: regrid to the sites, average to days, drop 29 February, interpolate short gaps,
    regress out the series in `remove`, smooth the continuous series, cut it into years, remove the
    trend if asked, and scale.

    Parameters
    ----------
    series
        From `open_files` or `open_sample`, or any gridded or station data with a time axis.
    sites, cube
        A study's `[sites]` and `[cube]` tables.
    **keys
        Any key of those two tables, such as `points=[...]` or `years=(1979, 2017)`.

    Returns
    -------
    xarray.Dataset
        `curves` (year, day, location); `observed`, the same before smoothing and scaling, in degC
        for temperatures; `interpolated` (location), a count; and, from a grid, `field_mean` and
        `field_sd` for maps, and with "nearest" the `cell_lat` and `cell_lon` that were read. The
        attributes of `curves` say what was done, and hold any notes. With `remove`, both arrays
        are without those series, and the attribute `removed` lists them as JSON.

    Examples
    --------
    >>> import sstnet
    >>> points = [{"lat": 30, "lon": -170}, {"lat": 45, "lon": -140}]
    >>> cube = sstnet.build_cube(sstnet.open_sample(), points=points, years=(1980, 1989))
    >>> cube["curves"].shape
    (10, 365, 2)
    """
    sites, cube = _settings(sites, cube, keys)
    wanted = resolve_sites(sites)
    series = _as_series(series)
    folding = fold(series["time"], cube.start)
    years = choose_years(folding, series["time"], cube)
    if len(years) < 2 and (cube.detrend or cube.scale == "anomaly"):
        raise SstnetError(
            f"Anomalies and trends need at least two years, and the cube has only {years[0]}. Add "
            'years, or set cube.scale to "per-curve" or "none" without cube.detrend.'
        )
    placement = place_sites(series, wanted, sites)

    longest_gap = folding.steps_within(cube.max_gap_days)
    width = cube.smooth_days / folding.step_days
    margin = math.ceil(width / 2) + longest_gap
    size = len(years) * len(folding.days)
    inner = slice(margin, margin + size)
    slots = folding.slots - years[0] * len(folding.days)
    steps = np.flatnonzero((slots >= 0) & (slots < size))
    drivers, placement = gather_drivers(series, placement, folding, years, margin, cube)
    placement = without_land(series, placement, sites, steps)
    read = extract(series, placement, slots + margin, size + 2 * margin, sites.method)
    values, shape = read.values, (len(years), len(folding.days), -1)
    filled = preprocess.fill_gaps(values, longest_gap)
    placement, kept = screen_sites(
        series, placement, read, values[inner].reshape(shape), years, sites, cube
    )
    values = values if kept.all() else values[:, kept]
    if drivers is not None:
        values, placement, enough = remove_drivers(
            values, filled[:, kept], drivers, series, placement, cube.detrend
        )
        kept[kept] = enough
        filled[:, kept] &= np.isfinite(values)
    observed = values[inner].reshape(shape)
    curves = np.empty_like(observed)
    for block in preprocess.site_blocks(observed.shape[2]):
        smoothed = preprocess.smooth(values[:, block], width)[inner].reshape(shape)
        curves[..., block] = _scale(smoothed, folding.days, cube)
    interpolated = filled[inner].sum(axis=0)[kept]

    result = labelled_cube(curves, np.array(years), folding.days, placement.sites)
    units = series.attrs.get("units", "")
    long_name = series.attrs.get("long_name", str(series.name))
    notes = [
        *json.loads(series.attrs.get("notes", "[]")),
        *_unit_notes(series),
        *_box_notes(sites, cube),
        *read.notes,
        *placement.sites.notes,
        *placement.notes,
        *coverage_notes(placement, read, kept, sites),
        *folding.notes,
        *(thin_day_notes(read.steps[inner, kept]) if folding.step_days == 1 else []),
        *_gap_notes(curves, interpolated, placement.sites, cube),
    ]
    result["curves"].attrs = {
        "long_name": long_name,
        "units": "1" if cube.scale == "per-curve" else units,
        "start": cube.start,
        "scale": cube.scale,
        "source": series.attrs.get("source", ""),
        "preprocessing": _sentence(folding, placement, sites, cube, drivers),
        "interpolated_values": int(interpolated.sum()),
        "missing_values": int(np.isnan(curves).sum()),
        "notes": json.dumps(notes, ensure_ascii=False),
    }
    described = {"long_name": f"{long_name}, before smoothing and scaling", "units": units}
    if drivers is not None:
        result["curves"].attrs["removed"] = described["removed"] = drivers.record
    result["observed"] = (result["curves"].dims, observed, described)
    result["interpolated"] = ("location", interpolated, {"long_name": "values interpolated"})
    if placement.grid is not None and sites.method == "nearest":
        centres = placement.grid.position(placement.home)
        for name, degrees in zip(("lat", "lon"), centres, strict=True):
            about = {"long_name": f"{name} of the centre of the cell that was read"}
            result[f"cell_{name}"] = ("location", degrees, about | {"units": "degrees"})
    result.attrs["settings"] = json.dumps({"sites": sites.model_dump(), "cube": cube.model_dump()})
    if placement.grid is not None and not series.attrs.get("partial"):
        result.update(background(series, placement.grid, placement.sites, steps, len(years)))
    return result


def _settings(
    sites: SiteSettings | None, cube: CubeSettings | None, keys: dict[str, Any]
) -> tuple[SiteSettings, CubeSettings]:
    for given, kind in ((sites, SiteSettings), (cube, CubeSettings)):
        if not isinstance(given, kind | None):
            raise SstnetError(
                f"{kind.section} must be a {kind.__name__}, not a {type(given).__name__}. Or give "
                "its keys directly, as in build_cube(series, points=[...], years=(1979, 2017))."
            )
    site_table, cube_table = with_keys([sites or SiteSettings(), cube or CubeSettings()], keys)
    return site_table, cube_table.changed(scale=cube_table.scale or "anomaly")


def _as_series(data: xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Normalise data, unless it is in that form already and can be read directly."""
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise SstnetError(
            f"build_cube needs an xarray object, not a {type(data).__name__}. Open files with "
            "open_files(path) first."
        )
    return data if isinstance(data, xr.DataArray) and is_series(data) else normalise(data)


def _scale(curves: np.ndarray, days: np.ndarray, settings: CubeSettings) -> np.ndarray:
    if settings.detrend:
        curves = preprocess.remove_trend(curves, days)
    if settings.scale == "per-curve":
        return preprocess.standardise(curves)
    return preprocess.remove_cycle(curves) if settings.scale == "anomaly" else curves


def _unit_notes(series: xr.DataArray) -> list[str]:
    units = series.attrs.get("units", "")
    if units in ("", CELSIUS) or series.attrs.get("units_given") or not is_sst_name(series.name):
        return []
    return [
        f"The units {units!r} are not known as a temperature's, so the values were left as they "
        'are. If they are one, set source.units to "degC" or "K".'
    ]


def _box_notes(sites: SiteSettings, cube: CubeSettings) -> list[str]:
    """A box that takes the long way round, from a higher longitude to a lower, may be a slip."""
    boxes = [("sites.box", sites.box), *(("cube.remove", each) for each in cube.remove or ())]
    return [
        f"The box of {key} runs east from {box.west:g} to {box.east:g}, over {box.width:g}° of "
        "longitude. If that is not meant, swap its edges or check their signs: west is negative."
        for key, box in boxes
        if isinstance(box, Box) and box.west > box.east and box.width > 180
    ]


def _gap_notes(
    curves: np.ndarray, interpolated: np.ndarray, sites: Sites, settings: CubeSettings
) -> list[str]:
    notes = []
    if interpolated.any():
        notes.append(
            f"Interpolated {interpolated.sum():,} values ({interpolated.sum() / curves.size:.2%}) "
            f"in gaps of up to {settings.max_gap_days} days."
        )
    missing = np.isnan(curves)
    if missing.any():
        shares = missing.mean(axis=(0, 1))
        notes.append(
            f"{missing.sum():,} values ({missing.mean():.2%}) stay missing, most of all at "
            f"{sites.names[shares.argmax()]} ({shares.max():.1%})."
        )
    shares = missing.mean(axis=1)
    if settings.scale == "per-curve" and (partial := ((shares > 0.25) & (shares < 1)).sum()):
        notes.append(
            f"{partial} curves lack over a quarter of their year, which distorts per-curve "
            'scaling. cube.scale = "anomaly" does not suffer from this.'
        )
    return notes


def _sentence(
    folding: Folding,
    placement: Placement,
    sites: SiteSettings,
    cube: CubeSettings,
    drivers: Drivers | None,
) -> str:
    """What was done to the data, for captions and reports."""
    where = {
        "nearest": "at the nearest cell" if placement.grid else "at each site",
        "bilinear": "interpolated bilinearly",
        "mean": f"averaged over {sites.degrees:g}° cells",
    }
    place = "at every sea cell" if sites.every_cell and placement.grid else where[sites.method]
    steps = [f"{folding.description.capitalize()} {place}"]
    if len(folding.days) == YEAR_LENGTH:
        steps.append("without 29 February")
    if drivers is not None:
        steps.append(drivers.phrase)
    if cube.smooth_days > folding.step_days:
        steps.append(f"smoothed with a centred {cube.smooth_days}-day moving average")
    elif cube.smooth_days > 1:
        steps.append(f"not smoothed, as a step is no shorter than {cube.smooth_days} days")
    if cube.detrend:
        steps.append("each site's linear trend removed")
    return ", ".join([*steps, _SCALINGS[str(cube.scale)]]) + "."
