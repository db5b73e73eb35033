"""Maps of a field's response to an event, with the false discovery rate controlled."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from sstnet.console import progress
from sstnet.cube.build import SOURCE_KEYS, Data
from sstnet.cube.fields import Field, FitSteps, Runs, field_series, no_variance, same_places
from sstnet.errors import SstnetError, naming, reporting, warn
from sstnet.geo import site_coordinates
from sstnet.model.events import Event
from sstnet.model.followers import Followers
from sstnet.model.series.trends import FEWEST_YEARS, Estimate, Timing
from sstnet.posterior.events import (
    VARIABLES,
    event_attributes,
    held_event,
    lead_coordinates,
    with_bounds,
)
from sstnet.posterior.export import provenance
from sstnet.posterior.result import Fit, require
from sstnet.settings.base import with_keys
from sstnet.settings.maps import MapOptions

MOST_VALUES = 50_000_000  # leads × cells, whose result takes 1.5 GB
COMPONENTS = ("eastward", "northward")
_SLOW_CELLS = 200_000
_POSITIONS = {"lat": ("latitude", "degrees_north"), "lon": ("longitude", "degrees_east")}
_SOURCE_DETAILS = ("outline", "minus_outline", "is_region")


@reporting(keywords=True)
def event_map(fit: Fit, field: Data, source: str, month: int, **keys: Any) -> xr.Dataset:
    """Map a field that is given in Python; see `Fit.event_map`."""
    require(fit, "events")
    options, read = with_keys([MapOptions()], keys, SOURCE_KEYS)
    event = held_event(fit.tree, source, month)
    series = field_series(field, options, read)
    return mapped(fit, event, laid_out(series, fit.curves, event.timing, options), options)


def fit_steps(curves: xr.DataArray, timing: Timing) -> FitSteps:
    """Describe a fit's calendar for a field, or refuse one that has no dates."""
    if "start" not in curves.attrs or curves["year"].dtype.kind not in "fiuM":
        raise SstnetError(
            "The fit's cube has no dates, so no field can be laid beside it. Label its years with "
            'numbers, give it the attribute start = "MM-DD", and fit it again.'
        )
    years = np.floor(timing.time).astype(int)
    members = curves["member"].values if "member" in curves.coords else None
    return FitSteps(years, curves["day"].values, timing.first_days, curves.attrs["start"], members)


def laid_out(
    series: Sequence[Runs], curves: xr.DataArray, timing: Timing, options: MapOptions
) -> list[Field]:
    """Lay a field, or a wind's two components, on a fit's steps. Refuses what cannot be mapped."""
    steps = fit_steps(curves, timing)
    fields = [Field.of(each, steps, FEWEST_YEARS, options) for each in series]
    if (size := len(timing.leads) * sum(len(each.cells) for each in fields)) > MOST_VALUES:
        raise SstnetError(
            f"The map would have {size:,} values, leads times cells, and the limit is "
            f"{MOST_VALUES:,}. Give a smaller map.box, or a coarser field."
        )
    if not same_places(fields[0].series, fields[-1].series):
        raise SstnetError(
            "The wind's components are on different grids. Interpolate them to one, or map each "
            "alone."
        )
    return fields


def mapped(fit: Fit, event: Event, fields: list[Field], options: MapOptions) -> xr.Dataset:
    """Return the response of every cell of a field, or of both components of a wind."""
    followers, notes, parts = Followers(event), list[str](), []
    width = max(round(options.mean_months * len(event.timing.months) / 12), 1)
    for field in fields:
        with naming(field.series.name):
            parts.append(_on_grid(field, _responses(followers, field, width, notes), options.fdr))
    found = parts[0]
    if options.wind:
        found = xr.concat(parts, "component", join="override").assign_coords(
            component=list(COMPONENTS)
        )
    warn(*notes)
    series, years = fields[0].series, fit.curves["year"].values[fields[0].years]
    attributes = {
        "Conventions": "CF-1.10",
        "quantity": "wind" if options.wind else series.attrs.get("long_name", str(series.name)),
        "variable": " ".join(str(each.series.name) for each in fields),
        "credit": series.attrs.get("source", ""),
        "years": f"{years.min()} to {years.max()}",
        "sea_only": int(fields[0].is_sea_temperature),
        "mean_months": options.mean_months,
        "fdr": options.fdr,
        "notes": json.dumps(list(dict.fromkeys(notes)), ensure_ascii=False),
    }
    attributes |= event_attributes(fit.tree, event) | _source_place(fit.curves, event.source)
    found = found.assign_coords(lead_coordinates(event))
    return found.assign_attrs(attributes | provenance(fit, "event map", map=options))


def _responses(
    followers: Followers, field: Field, width: int, notes: list[str]
) -> dict[str, np.ndarray]:
    """Return each variable's (lead, cell) values, for means over `width` steps up to each lead."""
    timing, count = followers.event.timing, len(field.cells)
    found = {x: np.empty((len(timing.leads), count), np.float32) for x in (*VARIABLES, "p_value")}
    first = 0
    with field.tiles(notes) as tiles, progress("Map", count, show=count > _SLOW_CELLS) as advance:
        for values in tiles:
            part = followers(timing.trailing_means(values, width))
            regression = Estimate(part.regression, part.regression_margin)
            columns = with_bounds(Estimate(part.mean, part.margin), regression)
            for name, column in (columns | {"p_value": part.p_value}).items():
                found[name][:, first : first + values.shape[2]] = column
            first += values.shape[2]
            advance(values.shape[2])
    if np.isnan(found["p_value"]).all():
        raise no_variance()
    return found


def _significant(p_values: np.ndarray, fdr: float) -> np.ndarray:
    """Apply Benjamini and Hochberg's rule to each lead's map, as Wilks (2016) advises."""
    passes = np.isfinite(p_values)
    for tested, values in zip(passes, p_values, strict=True):
        tested[tested.copy()] = scipy.stats.false_discovery_control(values[tested]) <= fdr
    return passes


def _on_grid(field: Field, found: dict[str, np.ndarray], fdr: float) -> xr.Dataset:
    """Put (lead, cell) values on the rows and columns of the field's grid that hold its cells."""
    series, found = field.series, found | {"significant": _significant(found["p_value"], fdr)}
    dims, index = series.dims[1:], np.unravel_index(field.cells, series.shape[1:])
    lines, places = zip(*(np.unique(x, return_inverse=True) for x in index), strict=True)
    grid = series[0].isel(dict(zip(dims, lines, strict=True)))
    units = {"units": series.attrs["units"]} if series.attrs.get("units") else {}
    about = {name: {"long_name": words} | units for name, words in VARIABLES.items()}
    about["p_value"] = {"long_name": "two-sided p-value of no response"}
    about["significant"] = {"long_name": f"significant at a false discovery rate of {fdr:g}"}
    variables = {}
    for name, values in found.items():
        if grid.size > len(field.cells):
            blank = False if values.dtype == bool else np.nan
            cells, values = values, np.full((len(values), *grid.shape), blank, values.dtype)
            values[:, *places] = cells
        variables[name] = (("lead", *dims), values.reshape(-1, *grid.shape), about[name])
    coords = {
        name: (grid[name].dims, grid[name].values, {"standard_name": standard, "units": unit})
        for name, (standard, unit) in _POSITIONS.items()
    }
    stations = {"station": grid["station"].values.astype(str)} if "station" in dims else {}
    return _unbroken(xr.Dataset(variables, stations | coords))


def _unbroken(found: xr.Dataset) -> xr.Dataset:
    """Join the two parts of a box that lies across the ends of a plain grid's longitudes."""
    gaps = np.diff(lon := found["lon"].values) if "lon" in found.dims else np.zeros(0)
    if not gaps.size or gaps.max() < 2 * (lon[0] + 360 - lon[-1]):
        return found
    joined = found["lon"].copy(data=lon + 360 * (lon <= lon[gaps.argmax()]))
    return found.assign_coords(lon=joined).sortby("lon")


def _source_place(curves: xr.DataArray, source: int) -> dict[str, Any]:
    """Return what a figure needs to draw the source, so that a saved map is enough."""
    site = curves.isel(location=source)
    known = [*_POSITIONS, *_SOURCE_DETAILS] if site_coordinates(curves) else ["is_region"]
    values = {name: site[name].item() for name in known if name in site.coords}
    return {f"source_{k}": int(v) if isinstance(v, bool) else v for k, v in values.items()}
