"""Present cached pieces as one lazy series on the product's own grid."""

from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from sstnet.sources.download.blocks import DAY, Area, Block
from sstnet.sources.download.cache import Piece, read_block
from sstnet.sources.units import Conversion, conversion
from sstnet.storage import fingerprint

_CHUNKS = (732, 64, 64)
_CHUNKS_OF_POINTS = (4096, 8, 8)  # a tile is filled whole, even to read one cell of it


@dataclass(frozen=True, eq=False)
class _Mosaic:
    """An array that reads its slices from the pieces."""

    pieces: list[Piece]
    block: Block
    conversion: Conversion
    dtype = np.dtype(float)
    ndim = 3

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.block.shape

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        chosen = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        days, rows, columns = (c if isinstance(c, range) else range(c, c + 1) for c in chosen)
        if not (days and rows and columns):
            return np.empty([len(c) for c in chosen if isinstance(c, range)])
        whole, first = self.block.area, self.block.first
        area = Area(
            whole.grid,
            whole.row + min(rows),
            max(rows) - min(rows) + 1,
            (whole.column + min(columns)) % whole.grid.shape[1],
            max(columns) - min(columns) + 1,
        )
        values = read_block(
            self.pieces, Block(area, first + min(days) * DAY, first + max(days) * DAY)
        )
        values = values[:: days.step, :: rows.step, :: columns.step].astype(float)
        values = values * self.conversion.factor + self.conversion.offset
        return values[tuple(slice(None) if isinstance(part, slice) else 0 for part in key)]


def lazy_series(
    pieces: list[Piece], block: Block, name: str, described: dict[str, Any]
) -> xr.DataArray:
    """The block as a (time, lat, lon) series, with temperatures in degC.

    Cells that no piece holds are NaN. This is the form that `normalise` gives, but in tiles of
    many days, so that reading a few sites touches little else.
    """
    stored_units = described.get("units", "")
    mosaic = _Mosaic(pieces, block, conversion(stored_units, name))
    token = fingerprint([str(piece.path) for piece in pieces], str(block))
    points = all(piece.block.area.size <= 64 for piece in pieces)
    chunks = _CHUNKS_OF_POINTS if points else _CHUNKS
    values = dask.array.from_array(
        mosaic, chunks, f"cache-{token}", fancy=False, meta=np.empty((0, 0, 0), mosaic.dtype)
    )
    return xr.DataArray(
        values,
        {
            "time": block.dates.astype("datetime64[ns]"),
            "lat": ("lat", block.area.lat, {"units": "degrees_north"}),
            "lon": ("lon", block.area.lon, {"units": "degrees_east"}),
        },
        ("time", "lat", "lon"),
        name,
        described | {"units": mosaic.conversion.units, "stored_units": stored_units},
    )
