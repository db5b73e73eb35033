"""The array behind a series: it reads each slice from the pieces that hold some of it."""

import uuid
from dataclasses import dataclass
from weakref import WeakValueDictionary

import dask.array
import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.sources.files.pieces import Piece
from sstnet.sources.files.validity import tally_notes
from sstnet.sources.lazy import LazyArray
from sstnet.sources.times import date_text
from sstnet.sources.units import CELSIUS

_BY_DASK_NAME: "WeakValueDictionary[str, LazyArray]" = WeakValueDictionary()


def direct(array: LazyArray, chunks: tuple[int, ...]) -> dask.array.Array:
    """Return a Dask array, from whose name `read_window` can find `array` again."""
    name = f"series-{uuid.uuid4().hex}"
    _BY_DASK_NAME[name] = array
    return array.to_dask(chunks, name, lock=True)


def read_window(series: xr.DataArray, window: tuple[slice | np.ndarray, ...]) -> np.ndarray:
    """The values in a slice of a series. The first index may be an array of steps.

    Dask would read every chunk that the slice touches in full. Where the series is still as it
    was opened, the slice goes straight to the files instead.
    """
    if array := _BY_DASK_NAME.get(series.data.name):
        return array[window]
    return series.data[window].compute(scheduler="synchronous")


def origin_of(series: xr.DataArray, step: int, cell: int) -> str:
    """The file that holds a value or, where that is no longer known, "The data"."""
    if isinstance(overlay := _BY_DASK_NAME.get(series.data.name), Overlay):
        index = (step, *np.unravel_index(cell, series.shape[1:]))
        for piece, place in zip(overlay.pieces, overlay.places, strict=True):
            if all(at in along for at, along in zip(index, place, strict=True)):
                return piece.origin
    return "The data"


def reading_notes(*series: xr.DataArray) -> list[str]:
    """Return notes on the markers and invalid values among those that were read so far."""
    arrays = (_BY_DASK_NAME.get(each.data.name) for each in series)
    pieces = [piece for array in arrays if isinstance(array, Overlay) for piece in array.pieces]
    names = listing([str(each.name) for each in series])
    return tally_notes(names, list(dict.fromkeys(x.validity for x in pieces))) if pieces else []


@dataclass(eq=False, repr=False)
class Overlay(LazyArray):
    """An array that reads its values from pieces, which may overlap.

    `places[piece][axis]` maps the piece's indices along that axis to indices of this array.
    """

    pieces: list[Piece]
    places: list[list[np.ndarray]]
    times: np.ndarray
    shape: tuple[int, ...]
    overlap: str

    def __post_init__(self) -> None:
        self.spans = np.array([(place[0].min(), place[0].max()) for place in self.places])

    def first_overlap(self) -> tuple[str, str] | None:
        """The first two files that cover one time and place, or one file twice if it repeats it."""
        for later, (first, last) in enumerate(self.spans):
            near = (self.spans[:later, 0] <= last) & (self.spans[:later, 1] >= first)
            for earlier in np.flatnonzero(near):
                one, other = self.pieces[earlier], self.pieces[later]
                axes = zip(self.places[earlier], self.places[later], strict=True)
                if one.preliminary == other.preliminary and all(np.isin(*x).any() for x in axes):
                    return one.origin, other.origin
        return None

    def _read(self, wanted: list[np.ndarray]) -> np.ndarray:
        near = (self.spans[:, 0] <= wanted[0].max()) & (self.spans[:, 1] >= wanted[0].min())
        numbers = np.flatnonzero(near)[:: -1 if self.overlap == "last" else 1]
        values = self._layer([n for n in numbers if not self.pieces[n].preliminary], wanted)
        if early := [n for n in numbers if self.pieces[n].preliminary]:
            values = np.where(np.isnan(values), self._layer(early, wanted), values)
        return values

    def _layer(self, numbers: list[int], wanted: list[np.ndarray]) -> np.ndarray:
        """Combine the numbered pieces at the `wanted` indices, keeping the first value found.

        The pieces are either all final or all preliminary.
        """
        layer = np.full([len(index) for index in wanted], np.nan)
        giver = np.full(len(wanted[0]), -1)
        lookups = [pd.Index(index) for index in wanted]
        for number in numbers:
            found = [
                lookup.get_indexer(place)
                for lookup, place in zip(lookups, self.places[number], strict=True)
            ]
            sources = [np.flatnonzero(index >= 0) for index in found]
            if not all(map(len, sources)):
                continue
            sources = [s[np.argsort(index[s])] for s, index in zip(sources, found, strict=True)]
            targets = [index[s] for s, index in zip(sources, found, strict=True)]
            unbroken = all(t[-1] - t[0] + 1 == len(t) for t in targets)
            region = (
                tuple(slice(t[0], t[-1] + 1) for t in targets) if unbroken else np.ix_(*targets)
            )
            block = self.pieces[number].read(sources)
            if (giver[targets[0]] >= 0).any():
                earlier = layer[region]
                if self.overlap == "agree":
                    self._check_agree(
                        earlier, block, giver[targets[0]], number, wanted[0][targets[0]]
                    )
                block = np.where(np.isnan(earlier), block, earlier)
            layer[region] = block
            giver[targets[0]] = number
        return layer

    def _check_agree(
        self,
        earlier: np.ndarray,
        later: np.ndarray,
        givers: np.ndarray,
        number: int,
        steps: np.ndarray,
    ) -> None:
        piece = self.pieces[number]
        involved = [self.pieces[n] for n in {number, *givers[givers >= 0].tolist()}]
        packing = max(abs(float(p.values.encoding.get("scale_factor", 0))) for p in involved)
        rounding = 0.02 if piece.conversion.units == CELSIUS else 1e-3 * np.abs(later)
        differs = np.abs(earlier - later) > packing + rounding
        if differs.any():
            at = np.unravel_index(differs.argmax(), differs.shape)
            origins = dict.fromkeys([self.pieces[givers[at[0]]].origin, piece.origin])
            found = (
                f"There are two values for {date_text(self.times[steps[at[0]]])} at one place, "
                f"{earlier[at]:.6g} and {later[at]:.6g}, in {' and '.join(origins)}."
            )
            hint = ""
            if len(origins) == 1:
                raise SstnetError(
                    f"{found} If its records are of several places or depths, give each its "
                    'station or depth. If one corrects the other, set source.overlap = "first" (or '
                    '"last") to keep that one.'
                )
            if piece.name == "value" and piece.stations:  # a wide table, whose columns are sites
                hint = (
                    "If each file is a station, name the column to read, as in "
                    f'source.variable = "{piece.stations[0]}". If not: '
                )
            raise SstnetError(
                f"{found} {hint}Narrow source.path to one product, or set source.overlap = "
                '"first" (or "last") to keep one value, by order of file name.'
            )
