"""Taking the curves out of any labelled year × day × location array."""

import json
import re
from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import listing
from sstnet.cube.labels import DIMS, SITE_DETAILS, may_be_temperature
from sstnet.cube.values.ice import ice_floor
from sstnet.dates import start_date, step_dates, whole_days
from sstnet.errors import SstnetError
from sstnet.fitting.wild_values import wild_values
from sstnet.model.curves import Curves, counted_unit

_TEXTS = ("long_name", "units", "scale", "source", "preprocessing", "removed")
_COUNTS = ("interpolated_values", "missing_values", "smooth_days")
# Cubes from before 0.3.0 record their smoothing only in the sentence `preprocessing`. Its wording
# there is fixed for good, and this is the one place that reads it.
_SMOOTHED = re.compile(r"smoothed with a centred (\d+)-day moving average")
_AFTER_OBSERVED = re.compile(
    r", (?:smoothed with a|not smoothed|not scaled|each site's|each curve)"
)


def labelled_curves(cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The cube's curves as floats in (year, day, location) order, with all three labels."""
    if isinstance(cube, xr.Dataset):
        names = [name for name in cube.data_vars if set(cube[name].dims) == set(DIMS)]
        if "curves" not in cube and len(names) != 1:
            raise SstnetError(
                f"The cube has no variable named curves; it has {list(cube.data_vars)}. Pass the "
                "one array to fit, such as cube['sst']."
            )
        cube = cube.set_coords([name for name in ("lat", "lon") if name in cube])
        shared = {key: cube.attrs[key] for key in ("start",) if key in cube.attrs}
        cube = cube["curves" if "curves" in cube else names[0]]
        cube = cube.assign_attrs(shared | cube.attrs)
    if not isinstance(cube, xr.DataArray) or set(cube.dims) != set(DIMS):
        found = getattr(cube, "dims", type(cube).__name__)
        raise SstnetError(
            f"A cube is an xarray object with the dimensions {DIMS}, not {found}. Rename "
            "them, or make the cube with sstnet.build_cube."
        )
    if cube.dtype.kind not in "fiu":
        raise SstnetError(f"The curves hold {cube.dtype} values. Convert them to numbers.")

    cube = cube.transpose(*DIMS)
    coordinates: dict[str, Any] = {
        name: cube[name].values if name in cube.coords else np.arange(1, cube.sizes[name] + 1)
        for name in DIMS
    }
    if cube.sizes["day"] < 2:
        raise SstnetError(
            "The day coordinate needs at least two values, and the data have one a year. "
            "Give monthly or finer data."
        )
    coordinates["day"] = whole_days(coordinates["day"])
    coordinates["location"] = names = [_text(label) for label in coordinates["location"]]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise SstnetError(f"Two locations are named {twice!r}. Give each its own name.")
    if all(name in cube.coords and cube[name].dims == ("location",) for name in ("lat", "lon")):
        coordinates["lat"] = (
            "location",
            cube["lat"].values.astype(float),
            {"units": "degrees_north"},
        )
        longitude = (cube["lon"].values.astype(float) + 180) % 360 - 180
        coordinates["lon"] = ("location", longitude, {"units": "degrees_east"})
    if "member" in cube.coords and cube["member"].dims == ("year",):
        coordinates["member"] = ("year", [_text(label) for label in cube["member"].values])
    for name in SITE_DETAILS:
        if name in cube.coords and cube[name].dims == ("location",):
            coordinates[name] = ("location", cube[name].values)
    values = np.ascontiguousarray(cube.values, dtype=float)
    attributes = _attributes(cube.attrs, coordinates["day"])
    curves = xr.DataArray(values, coordinates, DIMS, "curves", attributes)
    return curves if (np.diff(curves["day"]) > 0).all() else curves.sortby("day")


def unsmoothed_curves(cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return `labelled_curves` as they were before any smoothing or per-curve scaling."""
    curves = labelled_curves(cube)
    width = _smooth_days(curves.attrs)
    if isinstance(cube, xr.Dataset) and "observed" in cube:
        if width or curves.attrs.get("scale") == "per-curve":
            observed = labelled_curves(cube["observed"])
            return curves.copy(data=np.where(curves.isnull(), np.nan, observed)).assign_attrs(
                preprocessing=_observed_preprocessing(observed.attrs, curves.attrs),
                scale="none",
                smooth_days=0,
                units=observed.attrs.get("units", ""),
            )
    elif width:
        raise SstnetError(
            f"These curves were smoothed with a centred {width}-day moving average, and this "
            "variant needs unsmoothed values. Give the whole cube, which keeps them as `observed`, "
            "or build it with cube.smooth_days = 0."
        )
    return curves


def frozen(cube: xr.Dataset | xr.DataArray) -> np.ndarray:
    """Mark the values of `labelled_curves` that are under ice.

    A cube records them as it is built. In any other, they are found in the least processed values.
    """
    if "frozen" in cube.coords and set(cube["frozen"].dims) == set(DIMS):
        return labelled_curves(cube["frozen"].astype(np.int8)).values > 0
    whole = isinstance(cube, xr.Dataset) and "observed" in cube
    curves = labelled_curves(cube["observed"] if whole else cube)
    may_freeze = curves.coords.get("may_freeze", may_be_temperature(curves.attrs.get("units", "")))
    return curves.values <= ice_floor(curves.values, may_freeze)


def without_ice(cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return `unsmoothed_curves` with gaps, and a note, in place of the values under ice."""
    curves, ice = unsmoothed_curves(cube), frozen(cube)
    if not ice.any():
        return curves
    icy = listing(curves["location"].values[ice.any(axis=(0, 1))].tolist())
    note = (
        f"Values held at a floor, as under sea ice, count as missing at {icy}. If they are no sea "
        'temperatures, keep them by giving their units, as in source.units = "mm".'
    )
    return _without(curves, ice, note)


def screened_curves(cube: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """Return `without_ice` with gaps, and a note, in place of any wild values too."""
    curves = without_ice(cube)
    if not (wild := wild_values(curves.values)).any():
        return curves
    whole = isinstance(cube, xr.Dataset) and "observed" in cube
    given, start = labelled_curves(cube["observed"]) if whole else curves, curves.attrs.get("start")
    places = []
    for year, day, site in np.argwhere(wild):
        one = given[year, day, site]
        date = f"on day {one['day'].item()} of {one['year'].values}"
        if start and one["year"].dtype.kind in "iu":
            date = f"on {step_dates(one['year'].values, one['day'].values, start).astype('M8[D]')}"
        date += f" in {one['member'].item()}" if "member" in one.coords else ""
        places.append(f"{one.item():.6g} at {one['location'].item()} {date}")
    note = (
        f"Wild values, far beyond all others at their site, count as missing: {listing(places)}. "
        "Check them in the data, and correct or remove them."
    )
    return _without(curves, wild, note)


def _without(curves: xr.DataArray, unusable: np.ndarray, note: str) -> xr.DataArray:
    notes = json.dumps([*json.loads(curves.attrs["notes"]), note])
    return curves.copy(data=np.where(unusable, np.nan, curves)).assign_attrs(notes=notes)


def plain_curves(curves: xr.DataArray) -> Curves:
    """Convert labelled curves to the plain arrays that the model takes."""
    years, days, names = (curves[name].values for name in DIMS)
    members = curves["member"].values if "member" in curves.coords else None
    runs = np.zeros(len(years), np.intp) if members is None else pd.factorize(members)[0]
    if (repeated := pd.MultiIndex.from_arrays([runs, years]).duplicated()).any():
        labels = listing(list(dict.fromkeys(map(str, years[repeated]))))
        raise SstnetError(
            f"Years are repeated in the cube: {labels}. A year that counts twice makes edges and "
            "links seem surer than they are. Keep one curve for each year. If these are "
            "independent runs, name them in a coordinate member along year, or use source.members."
        )
    origins = curves["site_source"].values if "site_source" in curves.coords else None
    records, times = _records_and_times(years)
    others = days, names.tolist(), curves.attrs.get("start"), origins
    return Curves(curves.values, years, records + runs, times, *others)


def _records_and_times(years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers and dates are times in one record. With other labels, each year is its own record."""
    if years.dtype.kind == "M":
        years = years.astype("datetime64[Y]").astype(int) + 1970
    if years.dtype.kind in "fiu":
        return np.zeros(len(years), np.intp), years.astype(float)
    return np.arange(len(years)), np.arange(len(years), dtype=float)


def _smooth_days(curves: Mapping[Any, Any]) -> int:
    """Return the width of the moving average that was applied, given the curves' attributes."""
    if "smooth_days" in curves:
        return int(curves["smooth_days"])
    found = _SMOOTHED.search(curves.get("preprocessing", ""))
    return int(found[1]) if found else 0


def _observed_preprocessing(observed: Mapping[Any, Any], curves: Mapping[Any, Any]) -> str:
    """Return the sentence that describes `observed`, given its attributes and the curves'."""
    taken = _AFTER_OBSERVED.split(curves.get("preprocessing", ""))[0]
    return observed.get("preprocessing", f"{taken}, not smoothed or scaled.")


def _text(label: object) -> str:
    return label.decode() if isinstance(label, bytes) else str(label)


def _attributes(given: dict[Hashable, Any], days: np.ndarray) -> dict[str, Any]:
    """The attributes that sstnet reads. Others, such as scale_factor, would change a stored fit."""
    attributes: dict[str, Any] = {key: str(given[key]) for key in _TEXTS if key in given}
    attributes |= {key: given[key] for key in _COUNTS if isinstance(given.get(key), Integral)}
    try:
        notes = json.loads(given.get("notes", "[]"))
    except (TypeError, ValueError):
        notes = []
    notes = [str(note) for note in notes] if isinstance(notes, list) else []
    if "start" in given:
        start = start_date(given["start"])
        if unit := counted_unit(days):
            notes.append(
                f"Days numbered 1 to {len(days)} look like {unit}, so no "
                "dates are given. For dates, label each step with its day of a 365-day year."
            )
        else:
            attributes["start"] = start
    return attributes | {"notes": json.dumps(notes)}
