"""Detect artefacts in the data: cells that never change, and fields that drop to one value."""

import numpy as np
import xarray as xr

from sstnet.console import listing
from sstnet.sources.times import date_text
from sstnet.sources.units import CELSIUS, conversion

ROUNDING_CELSIUS = 0.002  # above the step of 16-bit packing over any range of sea temperatures
_JUMP_CELSIUS = 2


def varies(low: np.ndarray, high: np.ndarray, series: xr.DataArray) -> np.ndarray:
    """Whether `high` exceeds `low` by more than the rounding error of the series' storage."""
    rounding = ROUNDING_CELSIUS if series.attrs.get("units") == CELSIUS else 0
    packing = max(1.01 * float(series.attrs.get("packing_step", 0)), rounding)
    return high - low > packing + 1e-10 * np.maximum(np.abs(high), np.abs(low))


class Suspects:
    """Accumulates each cell's range as blocks are read, to find constant cells and dropouts.

    A dropout is a step at which every cell holds one value that is far from what most cells hold at
    other steps. The freezing point under winter ice is no dropout, because the sea cools to it
    gradually. Nor is a shower, or a dry spell, in a quantity that is often zero.
    """

    def __init__(self, series: xr.DataArray, cells: int) -> None:
        self.series = series
        self.low, self.high = np.full((2, cells), np.nan)  # at the steps that are not uniform
        self.count = np.zeros(cells, int)
        self.uniform: dict[int, float] = {}  # the value at each step at which all cells agree
        self.empty: list[int] = []

    def add(self, block: np.ndarray, steps: np.ndarray) -> None:
        """Update the ranges with a (step, cell) block."""
        present = np.isfinite(block)
        low, high = np.fmin.reduce(block, axis=1), np.fmax.reduce(block, axis=1)
        uniform = (low == high) & ((present.sum(axis=1) > 1) | (low == 0))
        self.uniform |= dict(zip(steps[uniform].tolist(), low[uniform].tolist(), strict=True))
        self.empty += steps[~present.any(axis=1)].tolist()
        self.low = np.fmin(self.low, np.fmin.reduce(block[~uniform], axis=0, initial=np.nan))
        self.high = np.fmax(self.high, np.fmax.reduce(block[~uniform], axis=0, initial=np.nan))
        self.count += present[~uniform].sum(axis=0)

    def constant_cells(self) -> np.ndarray:
        """Which cells never change, as land or lasting ice in a field without a mask."""
        return (self.count > 1) & ~varies(self.low, self.high, self.series)

    def dropouts(self) -> dict[int, float]:
        """The steps at which the whole field jumps to one value, and that value."""
        sea = varies(self.low, self.high, self.series)
        if not sea.any():
            return {}
        low, high = self.low[sea], self.high[sea]
        celsius = self.series.attrs.get("units") == CELSIUS
        mostly_zero = list(self.uniform.values()).count(0) > self.count.max()
        if not celsius and (mostly_zero or np.median(np.abs(low) / (high - low)) < 1e-3):
            return {}
        jump = _JUMP_CELSIUS if celsius else (high - low) / 2
        far = {
            value
            for value in set(self.uniform.values())
            if np.mean((value < low - jump) | (value > high + jump)) > 0.5
        }
        # A field that is uniform as a rule, at changing values, is not dropping out.
        if len(far) > 2:
            return {}
        return {step: value for step, value in self.uniform.items() if value in far}

    def notes(self) -> list[str]:
        """Notes that give the dates of dropouts."""
        notes = []
        dropouts = self.dropouts()
        for value in dict.fromkeys(dropouts.values()):
            dates = self._dates([step for step, each in dropouts.items() if each == value])
            # source.missing takes values as stored, and applies to the user's own files alone.
            stored_zero = conversion(self.series.attrs.get("stored_units", ""), "").offset
            listable = value == stored_zero == 0 and "partial" not in self.series.attrs
            advice = " Set source.missing = [0] to say so yourself." if listable else ""
            notes.append(
                f"Every cell that was read holds {value:.6g} on {dates}, far from its other "
                f"values. That was read as missing.{advice}"
            )
        if self.empty and "station" not in self.series.dims and (self.count > 0).sum() > 1:
            notes.append(f"No cell that was read has a value on {self._dates(self.empty)}.")
        return notes

    def _dates(self, steps: list[int]) -> str:
        return listing([date_text(time) for time in self.series["time"].values[steps]], most=5)
