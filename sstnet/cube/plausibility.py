"""Catching wrong units and undeclared fill values, which would otherwise pass as data."""

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.sources.times import date_text
from sstnet.sources.units import CELSIUS, conversion

_PLAUSIBLE_CELSIUS = 95
_NINES = (9.9, 9.99, 9.999, 99, 99.9, 99.99, 99.999, 999, 999.9, 999.99, 9999, 9999.9, 99999)
_MARKERS = np.array([*_NINES, *np.negative(_NINES), -9, -1000, 32767, -32767, -32768])


class Plausibility:
    """Watches the values of a temperature, or of a quantity without units, as they are read."""

    def __init__(self, series: xr.DataArray) -> None:
        self.series = series
        described = f"{series.name} {series.attrs.get('long_name', '')}"
        self.conversion = conversion(series.attrs.get("stored_units", ""), described)
        self.units = series.attrs.get("units", "")
        self.low, self.high = np.inf, -np.inf  # the range of the values that are not markers
        self.markers: dict[float, int] = {}  # the first time step that holds each marker

    def add(self, block: np.ndarray, start: int) -> None:
        """Take in values (step, cell) that begin at the step `start`."""
        if self.units not in (CELSIUS, ""):
            return
        stored = (block - self.conversion.offset) / self.conversion.factor
        if self.units == CELSIUS and (implausible := np.abs(block) > _PLAUSIBLE_CELSIUS).any():
            step, cell = np.unravel_index(implausible.argmax(), implausible.shape)
            raise SstnetError(
                f"The data holds a temperature of {block[step, cell]:.6g} °C, on "
                f"{self._date(start + int(step))}. If the stated units are wrong, set source.units "
                f'to "K" or "degC". If it stands for "no value", add {stored[step, cell]:.7g} to '
                "source.missing."
            )
        rounded = stored.round(3)
        marked = np.isin(rounded, _MARKERS)
        values, first = np.unique(rounded[marked], return_index=True)
        steps = np.nonzero(marked)[0][first] + start
        self.markers = dict(zip(values.tolist(), steps.tolist(), strict=True)) | self.markers
        ordinary = ~marked & np.isfinite(stored)
        self.low = stored.min(where=ordinary, initial=self.low)
        self.high = stored.max(where=ordinary, initial=self.high)

    def check_markers(self) -> None:
        """Refuse a marker such as 999 that is beyond the other values by more than their range."""
        data_range = self.high - self.low
        for marker, step in self.markers.items():
            if data_range > 0 and not self.low - data_range <= marker <= self.high + data_range:
                raise SstnetError(
                    f"The data holds {marker:g}, first on {self._date(step)}, and otherwise runs "
                    f'from {self.low:.4g} to {self.high:.4g}. That looks like a mark for "no '
                    f'value": add {marker:g} to source.missing.'
                    + ("" if self.units else " If it is a real value, set source.units.")
                )

    def _date(self, step: int) -> str:
        return date_text(self.series["time"].values[step])
