"""Catching wrong units and undeclared fill values, which would otherwise pass as data."""

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.files.overlay import origin_of
from sstnet.sources.times import date_text
from sstnet.sources.units import CELSIUS, KELVIN_RANGE, MIXED, conversion
from sstnet.sources.variables import is_sst_name

_PLAUSIBLE_CELSIUS = 95
_NINES = (9.9, 9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 9999.9, 99999)
_LARGE = (8888, 99999.9, 999999, 9999999, 32767, 1e9, 1e10)
_MARKERS = np.array([*_NINES, *_LARGE, *np.negative([*_NINES, *_LARGE]), -9, -1000, -32768, 65535])


class Plausibility:
    """Checks values, as they are read, for wrong units and for markers of missing values.

    The checks are off if the study sets source.units to something other than a temperature.
    """

    def __init__(self, series: xr.DataArray, cells: np.ndarray) -> None:
        self.series, self.cells = series, cells
        described = f"{series.name} {series.attrs.get('long_name', '')}"
        self.conversion = conversion(series.attrs.get("stored_units", ""), described)
        self.units = series.attrs.get("units", "")
        self.watching = self.units == CELSIUS or not series.attrs.get("units_given")
        self.low, self.high = np.inf, -np.inf  # the range of the values that are not markers
        self.markers: dict[float, tuple[int, int]] = {}  # the first step and cell that hold each
        self.valid_at: tuple[int, int] | None = None  # a step and cell with a plausible value

    def add(self, block: np.ndarray, steps: np.ndarray) -> None:
        """Check a (step, cell) block, and record its range and any markers."""
        if not self.watching:
            return
        stored = (block - self.conversion.offset) / self.conversion.factor
        if self.units == CELSIUS:
            if self.valid_at is None and (plausible := np.abs(block) <= _PLAUSIBLE_CELSIUS).any():
                self.valid_at = _first(plausible, steps)
            if (wrong := np.abs(block) > _PLAUSIBLE_CELSIUS).any():
                raise self._implausible(block[wrong][0], stored[wrong], _first(wrong, steps))
        elif is_sst_name(self.series.name):  # in unknown units, but no scale reaches this far
            wrong = (block < -_PLAUSIBLE_CELSIUS) | (block > 2 * KELVIN_RANGE[1])
            if wrong.any():
                self.markers.setdefault(float(block[wrong][0]), _first(wrong, steps))
        rounded = stored.round(3)
        marked = np.isin(rounded, [*_MARKERS, *np.round(list(self.markers), 3)])
        for value in np.unique(rounded[marked]).tolist():
            self.markers.setdefault(value, _first(rounded == value, steps))
        ordinary = ~marked & np.isfinite(stored)
        self.low = stored.min(where=ordinary, initial=self.low)
        self.high = stored.max(where=ordinary, initial=self.high)

    def check_markers(self) -> None:
        """Refuse a marker such as 999 that is beyond the other values by more than their range."""
        data_range = self.high - self.low
        for marker, at in self.markers.items():
            if data_range > 0 and not self.low - data_range <= marker <= self.high + data_range:
                real = f' If it is a real value, set source.units = "{self.units or 1}".'
                raise SstnetError(
                    f"{self._origin(at)} holds {marker:.7g}, first on {self._date(at)}, and the "
                    f"data otherwise runs from {self.low:.4g} to {self.high:.4g}. That looks like "
                    f'a mark for "no value": add {marker:.7g} to source.missing.'
                    + ("" if self.units == CELSIUS else real)
                )

    def _implausible(self, value: float, stored: np.ndarray, at: tuple[int, int]) -> SstnetError:
        """The error for temperatures out of range: wrong units if they vary, or else a marker."""
        found = f"{self._origin(at)} holds a temperature of {value:.6g} °C, on {self._date(at)}."
        kelvin = (stored > KELVIN_RANGE[0]) & (stored < KELVIN_RANGE[1])
        alike = kelvin if kelvin[0] else np.abs(stored) <= _PLAUSIBLE_CELSIUS
        if not alike[0] or np.ptp(stored[alike]) == 0:
            return SstnetError(
                f'{found} If it stands for "no value", add {stored[0]:.7g} to source.missing. If '
                "the stated units are wrong, correct them with source.units."
            )
        scale, units = ("kelvin", "K") if kelvin[0] else ("Celsius", CELSIUS)
        found += f" Its values look like {scale}, not {self.series.attrs.get('stored_units')}"
        if self.valid_at is None:
            return SstnetError(f'{found}. Set source.units = "{units}".')
        other = self._origin(self.valid_at)
        where = f"on {self._date(self.valid_at)}" if other == self._origin(at) else f"in {other}"
        return SstnetError(
            f'{found}, while those {where} do not. Set source.units = "{MIXED}" to tell each '
            "value's units by its size."
        )

    def _origin(self, at: tuple[int, int]) -> str:
        return origin_of(self.series, at[0], self.cells[at[1]])

    def _date(self, at: tuple[int, int]) -> str:
        return date_text(self.series["time"].values[at[0]])


def _first(where: np.ndarray, steps: np.ndarray) -> tuple[int, int]:
    """The time step and the cell of the first true entry of a (step, cell) mask."""
    row, cell = np.unravel_index(where.argmax(), where.shape)
    return int(steps[row]), int(cell)
