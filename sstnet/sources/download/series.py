"""Present cached pieces as one lazy series on the product's own grid."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sstnet.sources.download.blocks import Block, Grid
from sstnet.sources.download.cache import Piece, read_block
from sstnet.sources.lazy import LazyArray
from sstnet.sources.units import Conversion, conversion
from sstnet.storage import fingerprint

_CHUNKS = (732, 64, 64)
_CHUNKS_OF_POINTS = (4096, 8, 8)  # a tile is filled whole, even to read one cell of it


@dataclass(frozen=True, eq=False)
class _Mosaic(LazyArray):
    """An array that reads its slices from the pieces."""

    pieces: list[Piece]
    block: Block
    conversion: Conversion
    shape: tuple[int, ...]

    def _read(self, indices: list[np.ndarray]) -> np.ndarray:
        days, rows, columns = ((int(index.min()), int(index.max())) for index in indices)
        first, last = self.block.dates[list(days)].tolist()
        values = read_block(self.pieces, Block(self.block.area.part(*rows, *columns), first, last))
        for axis, index in enumerate(indices):
            values = values.take(index - index.min(), axis)
        return values.astype(float) * self.conversion.factor + self.conversion.offset


def empty_globe(grid: Grid) -> xr.DataArray:
    """Return a series with a product's whole grid, from 180W, and no values."""
    area = grid.everywhere
    values = np.broadcast_to(np.nan, (1, *grid.shape))
    return xr.DataArray(values, {"lat": area.lat, "lon": area.lon}, ("time", "lat", "lon"))


def lazy_series(
    pieces: list[Piece], block: Block, name: str, described: dict[str, Any]
) -> xr.DataArray:
    """The block as a (time, lat, lon) series, with temperatures in degC.

    Cells that no piece holds are NaN. This is the form that `normalise` gives, but in tiles of
    many days, so that reading a few sites touches little else.
    """
    stored_units = described.get("units", "")
    mosaic = _Mosaic(pieces, block, conversion(stored_units, name), block.shape)
    token = fingerprint([str(piece.path) for piece in pieces], str(block))
    points = all(piece.block.area.size <= 64 for piece in pieces)
    values = mosaic.to_dask(_CHUNKS_OF_POINTS if points else _CHUNKS, f"cache-{token}")
    series = xr.DataArray(values, block.coords, ("time", "lat", "lon"), name, described)
    series["lat"].attrs["units"], series["lon"].attrs["units"] = "degrees_north", "degrees_east"
    return series.assign_attrs(units=mosaic.conversion.units, stored_units=stored_units)
