"""Split a dataset into pieces of a series, whose axes are decoded and whose values stay lazy."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.settings.degrees import position_name
from sstnet.settings.files import FileSettings
from sstnet.sources import variables
from sstnet.sources.files.areas import declared_areas
from sstnet.sources.files.forecasts import each_lead, with_valid_times
from sstnet.sources.files.positions import AREA_MEAN, STATIONS, read_positions
from sstnet.sources.files.selection import is_level, must_select, select
from sstnet.sources.files.stations import each_station
from sstnet.sources.files.validity import Validity, declaration_notes, read_validity
from sstnet.sources.times import Bounds, read_times
from sstnet.sources.units import KELVIN_RANGE, Conversion, conversion, is_anomaly

_SAMPLED_VALUES = 2**20


@dataclass(frozen=True)
class Piece:
    """Lazy values with distinct times, from one file and one release of the data."""

    origin: str
    name: str
    values: xr.Variable
    stored_dims: tuple[str | None, ...]  # for time and each spatial axis; None where it is scalar
    layout: tuple[str, ...]
    times: np.ndarray
    lengths: np.ndarray  # of their periods, in days, where bounds give them
    steps: np.ndarray  # where each time is along the stored time dimension
    lat: np.ndarray
    lon: np.ndarray
    stations: list[str] | None
    conversion: Conversion
    validity: Validity
    attrs: dict[str, str]
    areas: xr.Variable | None = None  # of its cells, if the file declares them
    close: Callable[[], None] | None = None
    preliminary: bool = False
    bounds: Bounds = "none"
    notes: tuple[str, ...] = ()
    faults: dict[str, str] = field(default_factory=dict)  # why a station cannot be read, by name

    def same_positions(self, other: "Piece") -> bool:
        """Whether both pieces have exactly the same latitudes and longitudes."""
        pairs = (self.lat, other.lat), (self.lon, other.lon)
        return all(np.array_equal(mine, theirs, equal_nan=True) for mine, theirs in pairs)

    def at(self, chosen: np.ndarray) -> "Piece":
        """Keep the times where a boolean array is true."""
        times, lengths, steps = self.times[chosen], self.lengths[chosen], self.steps[chosen]
        return replace(self, times=times, lengths=lengths, steps=steps)

    def without_repeats(self) -> list["Piece"]:
        """Split the piece into as many as are needed for each to have distinct times."""
        occurrence = pd.Series(self.times).groupby(self.times, sort=False).cumcount().to_numpy()
        return [self.at(occurrence == number) for number in np.unique(occurrence)]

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
        if self.validity.is_in_doubt(block):
            self.validity.judge(np.append(block, self._sample()))
        absent = self.validity.absent(block)
        block = block.astype(float)
        block *= self.conversion.factor
        block += self.conversion.offset
        if self.conversion.mixed:
            block[(block > KELVIN_RANGE[0]) & (block < KELVIN_RANGE[1])] -= 273.15
        block[absent] = np.nan
        return block

    @property
    def in_chunks(self) -> bool:
        """Whether the values are in Dask or Zarr, where even a look at a few may cost much."""
        return bool(self.values.chunks) or "chunks" in self.values.encoding

    def _sample(self) -> np.ndarray:
        """Return the stored values of evenly spaced steps, as many as are cheap to read."""
        time = self.stored_dims[0]
        steps = self.values.sizes[time] if time else 1
        count = _SAMPLED_VALUES * steps // self.values.size
        if self.in_chunks or not count:
            return np.empty(0)
        sample = self.values.isel({time: slice(None, None, -(-steps // count))} if time else {})
        values = sample.compute().values
        if self.close:
            self.close()
        return values


def split_dataset(
    dataset: xr.Dataset, name: str, settings: FileSettings, origin: str
) -> list[Piece]:
    """Return a variable as pieces.

    There is one, unless it has stations with their own times, several leads of a forecast, several
    releases of ERA5 or repeated times.
    """
    notes: list[str] = []
    choices = settings.select or {}
    parts = [
        station
        for lead in each_lead(with_valid_times(dataset, name, notes), name, choices, notes)
        for station in each_station(select(lead, name, choices, notes), name, notes)
    ]
    return [
        distinct
        for part in parts
        for release in _by_release(_whole(part, name, settings, origin, [*notes]), part)
        for distinct in release.without_repeats()
    ]


def _whole(
    dataset: xr.Dataset, name: str, settings: FileSettings, origin: str, notes: list[str]
) -> Piece:
    """Return a variable that has one time axis as a piece, in which times may still repeat."""
    faults = {key: f"{origin}: {why}" for key, why in dataset.encoding.get("faults", {}).items()}
    array = dataset[name]
    time = variables.find_time(dataset, name)
    if empty := [dim for dim, size in array.sizes.items() if not size]:
        raise SstnetError(
            f"{name!r} is empty along {empty[0]}. If it was sliced, give the slice's ends in the "
            "order of that coordinate, and within its range."
        )
    if time is None or array.dtype.kind not in "fiu":
        raise SstnetError(
            f"{name!r} is not a series of numbers with a time coordinate. Check the file, or "
            "choose another source.variable."
        )
    time_dim = next(map(str, dataset[time].dims), None)
    times, bounds, lengths = read_times(dataset, time)
    layout, space_dims, lat, lon = read_positions(
        dataset, name, time_dim, settings.positions, notes
    )
    extra = [dim for dim in array.dims if dim not in (time_dim, *space_dims, "expver")]
    longer = [str(dim) for dim in extra if array.sizes[dim] > 1]
    if pd.Index(times).has_duplicates:  # records of several depths, one after another
        longer += [
            str(other.name)
            for other in variables.companions(dataset, name)
            if other.dims == (time_dim,) and is_level(other) and len(np.unique(other)) > 1
        ]
    if longer:
        raise must_select(dataset, name, longer, settings.select or {})
    if "climatology" in dataset[time].attrs | dataset[time].encoding:
        notes.append(f"{time} declares a climatology: its steps are means over many years.")
    if bounds == "unfit":
        notes.append(f"The bounds of {time} hold none of its times, and were not used.")
    validity = read_validity(array, settings)
    notes += declaration_notes(dataset, name, validity)
    stations = None
    if layout == STATIONS or lat.size == lon.size == 1:
        dims = tuple(dim for dim in space_dims if dim) if layout == STATIONS else ()
        stations = variables.find_station_names(dataset, dims)
    long_name = str(array.attrs.get("long_name", name))
    standard_name = str(array.attrs.get("standard_name", ""))
    methods = str(array.attrs.get("cell_methods", ""))
    kept = {"standard_name": standard_name} if is_anomaly(standard_name) else {}
    kept |= {"cell_methods": AREA_MEAN} if methods == AREA_MEAN else {}
    stored_units = str(settings.units or array.attrs.get("units", "")).strip()
    return Piece(
        origin=origin,
        name=name,
        values=array.variable.isel(dict.fromkeys(extra, 0)),
        stored_dims=(time_dim, *space_dims),
        layout=layout,
        times=times,
        lengths=lengths,
        steps=np.arange(len(times)),
        lat=lat,
        lon=lon,
        stations=stations,
        conversion=conversion(stored_units, f"{name} {long_name} {kept.get('standard_name', '')}"),
        validity=validity,
        attrs={"long_name": long_name, "stored_units": stored_units, "credit": _credit(dataset)}
        | kept,
        areas=declared_areas(dataset, name, layout, space_dims, lat),
        bounds=bounds,
        notes=tuple(notes),
        faults=faults,
    )


def as_stations(piece: Piece, fallback: str) -> Piece:
    """Convert a piece of stations, or of a single grid cell, to one with named stations.

    An unnamed station is named after its position. Without positions, a single station is named
    `fallback` and several are numbered.
    """
    if piece.layout != STATIONS:
        time, *space = piece.stored_dims
        values = piece.values.isel({dim: 0 for dim in space if dim})
        piece = replace(piece, values=values, stored_dims=(time, None), layout=STATIONS, areas=None)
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
    return [replace(piece.at(early == flag), preliminary=bool(flag)) for flag in np.unique(early)]


def _credit(dataset: xr.Dataset) -> str:
    """Who made the data, as far as the file says, on one line."""
    said = (dataset.attrs.get(key) for key in ("title", "institution", "source"))
    lines = (" ".join(str(text).split()) for text in said if text)
    return "; ".join(line if len(line) <= 120 else line[:119] + "…" for line in lines)
