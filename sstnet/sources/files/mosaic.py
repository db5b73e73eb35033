"""Pieces that follow, adjoin or overlap one another, joined into one lazy series.

The whole archive is a single array to Dask, so the task graph does not grow with the number of
files.
"""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.geo import eastward, wrap
from sstnet.settings.files import FileSettings
from sstnet.sources.drift import usual_places
from sstnet.sources.files.areas import CELL_AREA
from sstnet.sources.files.overlay import Overlay, direct
from sstnet.sources.files.periods import settle_periods
from sstnet.sources.files.pieces import Piece, as_stations
from sstnet.sources.files.positions import CURVILINEAR, GRID, STATIONS
from sstnet.sources.files.validity import FILL_SIZE
from sstnet.sources.times import calendar_name, date_text
from sstnet.sources.units import CELSIUS

CHUNK_VALUES = 2**22
_SAME_DEGREES = 5e-4


def join(pieces: list[Piece], settings: FileSettings) -> xr.DataArray:
    """Join pieces, given in any order, into one series with rising times and positions.

    Besides its description and `notes`, the series may have these attributes: `packing_step`, the
    amount by which packing can make equal values differ between files; `faults`, the reasons why
    stations cannot be read; and `units_given`, if the study states the units.
    """
    pieces, notes = settle_periods(_common_layout(pieces), settings.stamps)
    notes += [note for piece in pieces for note in piece.notes]
    first = pieces[0]
    for piece in pieces:
        _check_alike(first, piece)
    times = np.unique(np.concatenate([piece.times for piece in pieces]))
    if first.layout == STATIONS:
        coords, shape, places = _join_stations(pieces, notes)
    else:
        coords, shape, places = (_join_grids if first.layout == GRID else _join_curvilinear)(pieces)
    if (areas := _join_areas(pieces, places, shape)) is not None:
        coords[CELL_AREA] = first.layout, areas
    places = [
        [np.searchsorted(times, piece.times), *space]
        for piece, space in zip(pieces, places, strict=True)
    ]
    overlay = Overlay(pieces, places, times, (len(times), *shape), settings.overlap)
    if settings.overlap != "agree":
        notes.append(_overlap_note(overlay))
    faults = {name: why for piece in pieces for name, why in piece.faults.items()}
    optional = {
        "packing_step": _packing_step(pieces),
        "faults": faults and json.dumps(faults),
        "units_given": int(settings.units is not None),
    }
    return xr.DataArray(
        direct(overlay, _chunks(first, overlay.shape)),
        dims=("time", *first.layout),
        coords={"time": times, **coords},
        name=first.name,
        attrs={"units": first.conversion.units, **first.attrs}
        | {"notes": json.dumps(list(dict.fromkeys(notes)))}
        | {key: value for key, value in optional.items() if value},
    )


def _overlap_note(overlay: Overlay) -> str:
    both = overlay.first_overlap()
    if both is None:
        return "source.overlap has no effect, as no time and place has two values."
    where = f"files overlap, as {' and '.join(Path(name).name for name in both)} do"
    if both[0] == both[1]:
        where = f"a time is repeated, as in {Path(both[0]).name}"
    return f"Where {where}, only the values of the {overlay.overlap} were used."


def _packing_step(pieces: list[Piece]) -> float:
    """Return the largest `scale_factor` in the series' units, or 0 if all files pack alike."""
    packings = {
        (
            abs(float(piece.values.encoding.get("scale_factor", 0))) * piece.conversion.factor,
            float(piece.values.encoding.get("add_offset", 0)),
        )
        for piece in pieces
    }
    return max(packings)[0] if len(packings) > 1 else 0.0


def _common_layout(pieces: list[Piece]) -> list[Piece]:
    """Turn pieces of a single cell into stations, as in a folder with a file for each buoy.

    Nothing changes if any piece is a larger grid, or if all are the same unnamed cell.
    """
    points = all(
        piece.layout == STATIONS or piece.lat.size == piece.lon.size == 1 for piece in pieces
    )
    one_cell = points and all(
        piece.layout == GRID
        and piece.stations is None
        and (piece.lat[0], piece.lon[0]) == (pieces[0].lat[0], pieces[0].lon[0])
        for piece in pieces
    )
    if not points or one_cell:
        return pieces
    # A lone series is named after its file, unless that is one of several that follow each other.
    # In memory, its origin is its variable's name.
    lone = [x for x in pieces if x.stations is None and x.lat.size == 1 and np.isnan(x.lat).all()]
    follow = len({x.origin for x in lone}) > 1 and _follow_each_other(lone)
    return [
        as_stations(x, x.name if follow or x.origin == x.name else Path(x.origin).stem)
        for x in pieces
    ]


def _follow_each_other(pieces: list[Piece]) -> bool:
    """Whether each piece covers a span of time of its own, or shares at most one end of it."""
    spans = sorted((date_text(piece.times.min()), date_text(piece.times.max())) for piece in pieces)
    return all(one[1] <= two[0] and one != two for one, two in pairwise(spans))


def _check_alike(first: Piece, other: Piece) -> None:
    def traits(piece: Piece) -> dict[str, str]:
        units = piece.conversion.units.replace("**", "").replace("^", "")
        return {
            "layouts": " × ".join(piece.layout),
            "calendars": calendar_name(piece.times),
            "units": units or "none",
        }

    for (trait, one), two in zip(traits(first).items(), traits(other).values(), strict=True):
        if one != two:
            also = _same_units(first, other) if trait == "units" else ""
            raise SstnetError(
                f"{first.origin} and {other.origin} have different {trait} ({one}; {two}). "
                f"Narrow source.path to the files of one product{also}."
            )


def _same_units(*pieces: Piece) -> str:
    """Return the advice to set source.units, with the likeliest of the pieces' units."""
    known = max(pieces, key=lambda p: (p.conversion.units == CELSIUS, bool(p.conversion.units)))
    stated = known.attrs["stored_units"]
    return f", or set source.units = {json.dumps(stated, ensure_ascii=False)} if all are in that"


# The spatial coordinates, their shape, and each piece's indices along each of those axes.
Joined = tuple[dict[str, Any], tuple[int, ...], list[list[np.ndarray]]]


def _distinct(values: np.ndarray) -> np.ndarray:
    return values[np.diff(values, prepend=-np.inf) > _SAME_DEGREES]


def _join_grids(pieces: list[Piece]) -> Joined:
    lat = _distinct(np.unique(np.concatenate([piece.lat for piece in pieces])))
    lon = _distinct(eastward(np.concatenate([piece.lon for piece in pieces])))
    places = []
    known: dict[bytes, list[np.ndarray]] = {}
    for piece in pieces:
        key = piece.lat.tobytes() + b"|" + piece.lon.tobytes()
        if key not in known:
            rows = np.searchsorted(lat, piece.lat - _SAME_DEGREES)
            east = (piece.lon - lon[0] + _SAME_DEGREES / 2) % 360 + lon[0]
            columns = np.searchsorted(lon, east - 1.5 * _SAME_DEGREES)
            # Where grids differ, one's rows or columns fall between another's and break its run of
            # indices. A piece that spans the seam of the joined grid may have one break.
            breaks = [(np.diff(np.unique(index)) > 1).sum() for index in (rows, columns)]
            if breaks[0] > 0 or breaks[1] > ({0, len(lon) - 1} <= set(columns.tolist())):
                raise _different_grids(pieces, piece)
            # A global grid may repeat its first column at the end.
            known[key] = [rows, np.where(pd.Index(columns).duplicated(), -1, columns)]
        places.append(known[key])
    return {"lat": lat, "lon": lon}, (len(lat), len(lon)), places


def _join_curvilinear(pieces: list[Piece]) -> Joined:
    lat, lon = pieces[0].lat, pieces[0].lon
    for piece in pieces:
        if (
            piece.lat.shape != lat.shape
            or (np.abs(piece.lat - lat) + np.abs(wrap(piece.lon - lon)) > 2 * _SAME_DEGREES).any()
        ):
            raise _different_grids(pieces, piece)
    whole = [np.arange(size) for size in lat.shape]
    return {"lat": (CURVILINEAR, lat), "lon": (CURVILINEAR, lon)}, lat.shape, [whole] * len(pieces)


def _different_grids(pieces: list[Piece], odd: Piece) -> SstnetError:
    other = next(piece for piece in pieces if not piece.same_positions(odd))
    return SstnetError(
        f"{odd.origin} and {other.origin} are on different grids. Narrow source.path to files "
        "on one grid."
    )


def _join_stations(pieces: list[Piece], notes: list[str]) -> Joined:
    table = pd.concat(
        pd.DataFrame({"name": p.stations, "lat": p.lat, "lon": p.lon, "origin": p.origin})
        for p in pieces
    )
    stations = table.set_index("name")
    if not stations.index.is_unique:  # a station that several pieces hold may have drifted
        usual, drift = usual_places(table, lambda at: table["origin"].iloc[at])
        stations = usual if drift else table.groupby("name", sort=False).first()
        notes += drift
    coords: dict[str, Any] = {key: ("station", stations[key].to_numpy()) for key in GRID}
    coords["station"] = np.array(stations.index, dtype=str)
    places = [[stations.index.get_indexer(piece.stations)] for piece in pieces]
    return coords, (len(stations),), places


def _join_areas(
    pieces: list[Piece], places: list[list[np.ndarray]], shape: tuple[int, ...]
) -> np.ndarray | None:
    """Return the areas that the pieces declare, or None unless they cover all the cells."""
    if all(piece.areas is None for piece in pieces):
        return None
    areas = np.full(shape, np.nan)
    for piece, place in zip(pieces, places, strict=True):
        cells = np.ix_(*(index[index >= 0] for index in place))
        if piece.areas is not None and np.isnan(areas[cells]).any():
            own = piece.areas.values[np.ix_(*(index >= 0 for index in place))]
            areas[cells] = np.where((own > 0) & (own < FILL_SIZE), own, 0)  # land may have none
            if piece.close:
                piece.close()
    return areas if areas.sum() > 0 else None


def _chunks(piece: Piece, shape: tuple[int, ...]) -> tuple[int, ...]:
    """Choose Dask chunks: whole fields, unless the file stores long series of few cells."""
    chunks = piece.values.chunksizes or piece.values.encoding.get("preferred_chunks", {})
    stored = chunks.get(piece.stored_dims[0], 1)
    field = int(np.prod(shape[1:]))
    steps = min(max(CHUNK_VALUES // field, min(int(np.max(stored)), 4096), 1), shape[0])
    share = min(CHUNK_VALUES / (steps * field), 1) ** (1 / len(shape[1:]))
    return (steps, *(max(int(size * share), 1) for size in shape[1:]))
