"""Split a dataset into pieces of a series, whose axes are decoded and whose values stay lazy."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.geo import wrap
from sstnet.settings.degrees import Axis, counts_backward, position_name
from sstnet.settings.files import FileSettings
from sstnet.sources import variables
from sstnet.sources.drift import usual_places
from sstnet.sources.files.forecasts import at_valid_times
from sstnet.sources.times import Bounds, read_times
from sstnet.sources.units import KELVIN_RANGE, Conversion, conversion

GRID, CURVILINEAR, STATIONS = ("lat", "lon"), ("y", "x"), ("station",)
FILL_SIZE = 1e19  # larger numbers are fill values, whether or not the file declares them
# A layout, the stored dimension of each of its axes, and latitudes and longitudes.
_Positions = tuple[tuple[str, ...], tuple[str | None, ...], np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Piece:
    """Lazy values with distinct times, from one file and one release of the data."""

    origin: str
    name: str
    values: xr.Variable
    stored_dims: tuple[str | None, ...]  # for time and each spatial axis; None where it is scalar
    layout: tuple[str, ...]
    times: np.ndarray
    steps: np.ndarray  # where each time is along the stored time dimension
    lat: np.ndarray
    lon: np.ndarray
    stations: list[str] | None
    conversion: Conversion
    missing: tuple[float, ...]
    attrs: dict[str, str]
    close: Callable[[], None] | None = None
    preliminary: bool = False
    bounds: Bounds = "none"
    notes: tuple[str, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)  # why a station cannot be read, by name

    def same_positions(self, other: "Piece") -> bool:
        """Whether both pieces have exactly the same latitudes and longitudes."""
        pairs = (self.lat, other.lat), (self.lon, other.lon)
        return all(np.array_equal(mine, theirs, equal_nan=True) for mine, theirs in pairs)

    def read(self, indices: list[np.ndarray]) -> np.ndarray:
        """Converted values at the outer product of an index for time and for each spatial axis."""
        indices = [self.steps[indices[0]], *indices[1:]]
        # Files give a whole span much faster than scattered elements of it.
        spans = [slice(int(index.min()), int(index.max()) + 1) for index in indices]
        dims = [dim or f"scalar_{axis}" for axis, dim in enumerate(self.stored_dims)]
        request: dict = {
            dim: span for dim, span in zip(self.stored_dims, spans, strict=True) if dim
        }
        if spans[0].stop - spans[0].start > 2 * len(indices[0]):
            request[dims[0]] = indices[0]
            indices[0], spans[0] = np.arange(len(indices[0])), slice(0, None)
        try:
            block = self.values.isel(request).compute(scheduler="synchronous").set_dims(dims).values
        except (OSError, RuntimeError) as error:
            raise SstnetError(
                f"{self.origin} is damaged or has gone: {error}. Download or copy it again."
            ) from error
        finally:
            if self.close:  # each open file keeps a cache, so memory would grow with the archive
                self.close()
        for axis, (index, span) in enumerate(zip(indices, spans, strict=True)):
            if (np.diff(index) != 1).any():
                block = block.take(index - span.start, axis)
        absent = np.abs(block) > FILL_SIZE
        for marker in self.missing:
            absent |= np.isclose(block, marker, rtol=1e-6, atol=0)
        block = block.astype(float) * self.conversion.factor + self.conversion.offset
        if self.conversion.mixed:
            block[(block > KELVIN_RANGE[0]) & (block < KELVIN_RANGE[1])] -= 273.15
        block[absent] = np.nan
        return block


def split_dataset(
    dataset: xr.Dataset, name: str, settings: FileSettings, origin: str
) -> list[Piece]:
    """Return a variable as pieces: just one, unless it mixes ERA5 releases or repeats times."""
    faults = {key: f"{origin}: {why}" for key, why in dataset.encoding.get("faults", {}).items()}
    dataset, notes = _select(dataset, settings.select or {})
    dataset, lead_notes = at_valid_times(dataset, name)
    array = dataset[name]
    time = variables.find_time(dataset, name)
    if time is None or array.dtype.kind not in "fiu" or array.size == 0:
        raise SstnetError(
            f"{name!r} is not a series of numbers with a time coordinate. Check the file, or "
            "choose another source.variable."
        )
    time_dim = next(map(str, dataset[time].dims), None)
    if pair := _position_pair(dataset, name, settings.positions, notes):
        layout, space_dims, lat, lon = _positions(*pair, time_dim, notes)
    else:
        layout, space_dims, lat, lon = _unknown_positions(array, time_dim)
    extra = [dim for dim in array.dims if dim not in (time_dim, *space_dims, "expver")]
    if longer := [str(dim) for dim in extra if array.sizes[dim] > 1]:
        options = _labels(array[longer[0]])
        choices = (settings.select or {}) | {dim: _labels(array[dim])[0] for dim in longer}
        raise SstnetError(
            f"{name!r} has a further dimension, {longer[0]}, with {len(options)} values "
            f"({', '.join(options[:6])}). Choose one, as in {_select_advice(choices)}."
        )
    stations = None
    if layout == STATIONS or lat.size == lon.size == 1:
        dims = tuple(dim for dim in space_dims if dim) if layout == STATIONS else ()
        stations = variables.find_station_names(dataset, dims)
    long_name = str(array.attrs.get("long_name", name))
    stored_units = str(settings.units or array.attrs.get("units", "")).strip()
    times, bounds = read_times(dataset, time)
    whole = Piece(
        origin=origin,
        name=name,
        values=array.variable.isel(dict.fromkeys(extra, 0)),
        stored_dims=(time_dim, *space_dims),
        layout=layout,
        times=times,
        steps=np.arange(len(times)),
        lat=lat,
        lon=lon,
        stations=stations,
        conversion=conversion(stored_units, f"{name} {long_name}"),
        missing=settings.missing,
        attrs={"long_name": long_name, "stored_units": stored_units, "credit": _credit(dataset)},
        bounds=bounds,
        notes=(*notes, *lead_notes),
        faults=faults,
    )
    return [part for piece in _by_release(whole, dataset) for part in _without_repeats(piece)]


def as_stations(piece: Piece, fallback: str) -> Piece:
    """Convert a piece of stations, or of a single grid cell, to one with named stations.

    An unnamed station is named after its position. Without positions, a single station is named
    `fallback` and several are numbered.
    """
    if piece.layout != STATIONS:
        time, *space = piece.stored_dims
        values = piece.values.isel({dim: 0 for dim in space if dim})
        piece = replace(piece, values=values, stored_dims=(time, None), layout=STATIONS)
    lat, lon = piece.lat.ravel(), piece.lon.ravel()
    if piece.stations is not None:
        names = piece.stations
    elif np.isfinite(lat + lon).all():
        names = list(map(position_name, lat.tolist(), lon.tolist()))
    else:
        names = [fallback] if lat.size == 1 else [str(number + 1) for number in range(lat.size)]
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        raise SstnetError(
            f"{piece.origin} has two stations named {names[repeated.argmax()]!r}. Rename one."
        )
    return replace(piece, lat=lat, lon=lon, stations=names)


def _select(dataset: xr.Dataset, choices: dict[str, float | str]) -> tuple[xr.Dataset, list[str]]:
    notes = []
    for dim, choice in choices.items():
        if dim not in dataset.dims:
            raise SstnetError(
                f"source.select names {dim!r}, which is not a dimension. The dimensions are: "
                f"{', '.join(map(str, dataset.dims))}."
            )
        labels, values = _labels(dataset[dim]), dataset[dim].values
        wanted = str(choice).removesuffix(".0")
        texts = variables.as_text(dataset[dim].variable)
        index = next((each.index(wanted) for each in (texts, labels) if wanted in each), None)
        if index is None and values.dtype.kind in "fiu" and not isinstance(choice, str):
            apart = np.abs(values.astype(float) - choice)
            # Fractional labels, such as depths, match within 10%. Whole numbers usually count
            # ensemble members or steps, and must match almost exactly.
            reach = (0.1 * abs(choice) or 1) if (values % 1).any() else 1e-3 * abs(choice)
            if apart.min() <= reach:
                index = int(apart.argmin())
                if apart.min() > 1e-6 * abs(choice):
                    notes.append(f"Took {dim} = {labels[index]}, the nearest to {choice:g}.")
        if index is None:
            raise SstnetError(
                f"{dim} has no value {choice!r}. Choose one of {', '.join(labels[:20])}, as in "
                f"{_select_advice(choices | {dim: labels[0]})}."
            )
        dataset = dataset.isel({dim: index})
    return dataset, notes


def _labels(coordinate: xr.DataArray) -> list[str]:
    if coordinate.dtype.kind == "f":
        return [f"{value:.7g}" for value in coordinate.values]
    return variables.as_text(coordinate.variable)


def _select_advice(choices: dict) -> str:
    """Write `source.select` with these choices as TOML, quoting only where needed."""

    def written(text: object, bare: str) -> str:
        return str(text) if re.fullmatch(bare, str(text)) else json.dumps(text, ensure_ascii=False)

    name, number = r"[A-Za-z0-9_-]+", r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?"
    pairs = (f"{written(dim, name)} = {written(each, number)}" for dim, each in choices.items())
    return f"source.select = {{ {', '.join(pairs)} }}"


def _position_pair(
    dataset: xr.Dataset, name: str, named: tuple[str, str] | None, notes: list[str]
) -> tuple[xr.DataArray, xr.DataArray] | None:
    """A variable's latitude and longitude, if it has both."""
    if named is not None:
        dims = set(dataset[name].dims)
        fitting = [str(key) for key, other in dataset.variables.items() if set(other.dims) <= dims]
        if not set(named) <= set(fitting):
            raise SstnetError(
                f"source.positions = {json.dumps(named)} does not place {name!r}. Name its "
                f"latitude and longitude, from: {', '.join(fitting)}."
            )
        return dataset[named[0]], dataset[named[1]]
    lats, lons = (variables.find_positions(dataset, name, a) for a in ("latitude", "longitude"))
    if not lats or not lons:
        return None
    rivals = [
        [each.name for each in rest if each.dims == best.dims and not each.variable.equals(best)]
        for best, *rest in (lats, lons)
    ]
    if all(rivals):
        notes.append(
            f"{name} has more than one pair of positions, and {lats[0].name} and {lons[0].name} "
            f"were used. For another, set source.positions = {json.dumps([r[0] for r in rivals])}."
        )
    return lats[0], lons[0]


def _unknown_positions(array: xr.DataArray, time_dim: str | None) -> _Positions:
    """Read a variable without latitude and longitude as stations, whose positions are NaN."""
    others = [
        str(dim)
        for dim, size in array.sizes.items()
        if dim not in (time_dim, "expver") and (size > 1 or dim == "station")
    ]
    if len(others) > 1:
        raise SstnetError(
            f"{array.name!r} has the dimensions {', '.join(others)} but no latitude and longitude. "
            "Add them as coordinates named lat and lon."
        )
    unknown = np.full(array.sizes[others[0]] if others else 1, np.nan)
    return STATIONS, (others[0] if others else None,), unknown, unknown


def _positions(
    lat: xr.DataArray, lon: xr.DataArray, time_dim: str | None, notes: list[str]
) -> _Positions:
    """Tell a plain grid, a curvilinear grid and stations apart, and read their positions."""
    lat, lon = _moored(lat, lon, time_dim, notes)
    lat, lon = _fixed(lat, time_dim), _fixed(lon, time_dim)
    if lat.ndim == 2 and set(lat.dims) == set(lon.dims):
        lon = lon.transpose(*lat.dims)
        # Some files store a plain grid with two-dimensional coordinates, in either order.
        for row, column in (lat.dims, lat.dims[::-1]):
            lats, lons = lat.isel({column: 0}), lon.isel({row: 0})
            if (lat.variable == lats.variable).all() and (lon.variable == lons.variable).all():
                lat, lon = lats, lons
                break
    north, east = _degrees(lat, "latitude"), _degrees(lon, "longitude")
    if (np.abs(north) > 90.001).any() and lat.ndim < 2:
        raise SstnetError(
            f"The latitudes in {lat.name!r} reach {np.nanmax(np.abs(north)):g}. They must be in "
            "degrees north; check that latitude and longitude are not swapped."
        )
    lat_dims, lon_dims = tuple(map(str, lat.dims)), tuple(map(str, lon.dims))
    if lat.ndim == 2 and lat_dims == lon_dims:
        known = (np.abs(north) <= 90.001) & (np.abs(east) <= 720)
        north, east = np.where(known, [north, east], np.nan)
        return CURVILINEAR, lat_dims, north, wrap(east)
    if lat.ndim == 1 and lat_dims == lon_dims:
        return STATIONS, lat_dims, north, wrap(east)
    if max(lat.ndim, lon.ndim) > 1 or np.isnan(north).any() or np.isnan(east).any():
        raise SstnetError(
            f"{lat.name!r} and {lon.name!r} do not form a grid or a list of stations. Give each "
            "cell one latitude and one longitude."
        )
    return GRID, (next(iter(lat_dims), None), next(iter(lon_dims), None)), north, wrap(east)


def _moored(
    lat: xr.DataArray, lon: xr.DataArray, time_dim: str | None, notes: list[str]
) -> tuple[xr.DataArray, xr.DataArray]:
    """Reduce station positions that are recorded at each time to one for each station.

    The first record is used, unless a station drifts or lacks a first position. Then every station
    gets its median position.
    """
    if time_dim not in lat.dims or lat.dims != lon.dims or lat.ndim > 2:
        return lat, lon
    north, east = (a.transpose(time_dim, ...).values.astype(float) for a in (lat, lon))
    first = [each.isel({time_dim: 0}) for each in (lat, lon)]
    names = np.tile([f"station {number + 1}" for number in range(first[0].size)], len(north))
    records = pd.DataFrame({"name": names, "lat": north.ravel(), "lon": east.ravel()})
    moving = f"{lat.name!r} or {lon.name!r} changes with time, as along a ship's track. It"
    places, drift = usual_places(records, lambda _: moving)
    notes += drift
    if drift or np.isnan(north[0] + east[0]).any():
        first = [
            each.copy(data=places[key].to_numpy().reshape(each.shape))
            for each, key in zip(first, GRID, strict=True)
        ]
    return first[0], first[1]


def _fixed(position: xr.DataArray, time_dim: str | None) -> xr.DataArray:
    """A position without the time dimension that some tools give to every variable."""
    if time_dim not in position.dims:
        return position
    first = position.isel({time_dim: 0})
    if (np.abs(wrap(position.isel({time_dim: -1}).values - first.values)) > 0.5).any():
        raise SstnetError(
            f"{position.name!r} changes with time, as along a ship's track. sstnet needs fixed "
            "sites: arrange the values as time × station or on a grid."
        )
    return first


def _degrees(position: xr.DataArray, axis: Axis) -> np.ndarray:
    values = np.atleast_1d(position.values).astype(float)
    units = str(position.attrs.get("units", ""))
    if units.startswith("rad"):
        values = np.degrees(values)
    if counts_backward(units, axis):
        if (values < 0).any():
            raise SstnetError(
                f"{position.name!r} has negative values in {units}, so their direction is "
                "unclear. Give it in degrees_north or degrees_east."
            )
        values = -values
    return values.round(4)  # the same grid in single and double precision must match


def _by_release(piece: Piece, dataset: xr.Dataset) -> list[Piece]:
    """Split a piece into final ERA5 (expver 1) and the preliminary release."""
    if "expver" not in dataset.variables:
        return [piece]
    expver = dataset.variables["expver"]
    early = np.array([label.lstrip("0") not in ("1", "1.0") for label in variables.as_text(expver)])
    if "expver" in piece.values.dims:
        return [
            replace(piece, values=piece.values.isel(expver=index), preliminary=bool(flag))
            for index, flag in enumerate(early)
        ]
    if early.size not in (1, len(piece.times)):
        return [piece]
    early = np.broadcast_to(early, piece.times.shape)
    return [replace(_at(piece, early == flag), preliminary=bool(flag)) for flag in np.unique(early)]


def _without_repeats(piece: Piece) -> list[Piece]:
    """Split a piece into as many as are needed for each to have distinct times."""
    occurrence = pd.Series(piece.times).groupby(piece.times, sort=False).cumcount().to_numpy()
    return [_at(piece, occurrence == number) for number in np.unique(occurrence)]


def _at(piece: Piece, chosen: np.ndarray) -> Piece:
    return replace(piece, times=piece.times[chosen], steps=piece.steps[chosen])


def _credit(dataset: xr.Dataset) -> str:
    """Who made the data, as far as the file says, on one line."""
    said = (dataset.attrs.get(key) for key in ("title", "institution", "source"))
    lines = (" ".join(str(text).split()) for text in said if text)
    return "; ".join(line if len(line) <= 120 else line[:119] + "…" for line in lines)
