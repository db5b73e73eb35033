"""Which steps of a store's time axis hold final values, preliminary values or padding."""

import re
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

_EVERY_DAY = (0, 99991231, 99991231)  # the `valid_days` of a store that states none


def valid_days(attributes: dict) -> list[int]:
    """Return the first day with values, the last with final ones, and the last with any.

    ARCO-ERA5 states them, because its time axis runs from 1900 to 2050 and is padded with NaN.
    """

    def day(key: str, default: int) -> int:
        text = str(attributes.get(key))
        return day_number(text) if re.match(r"\d{4}-\d\d-\d\d", text) else default

    final = day("valid_time_stop", _EVERY_DAY[1])
    last = max(final, day("valid_time_stop_era5t", final))
    return [day("valid_time_start", _EVERY_DAY[0]), final, last]


class Valid(NamedTuple):
    """The steps that have values run from `start` to before `stop`, and are final before `final`.

    `stated` says whether the store gave these limits, and so may be padded beyond them.
    """

    start: int
    final: int
    stop: int
    stated: bool


def valid_steps(layout: xr.Dataset) -> Valid:
    """Return the range of a layout's steps that are not padding."""
    first, final, last = days = tuple(layout.attrs.get("valid_days", _EVERY_DAY))
    if days == _EVERY_DAY:
        return Valid(0, layout.sizes["time"], layout.sizes["time"], False)
    start, final, stop = day_numbers(layout).searchsorted([first, final + 1, last + 1]).tolist()
    return Valid(start, final, stop, True)


def notes_on_validity(layout: xr.Dataset, steps: np.ndarray, first: Any, last: Any) -> list[str]:
    """Return notes on the days from `first` to `last` that are padding or preliminary."""
    valid, times, notes = valid_steps(layout), layout["time"].values, []
    padding = np.delete(day_numbers(layout), slice(valid.start, valid.stop))
    if ((padding >= day_number(first)) & (padding <= day_number(last))).any():
        notes.append(
            f"The store says that it has values only from {day_text(times[valid.start])} to "
            f"{day_text(times[valid.stop - 1])}, so the rest of its time axis was not read."
        )
    if steps[-1] >= valid.final:
        notes.append(
            f"The store's values from {day_text(times[valid.final])} are preliminary (ERA5T). To "
            "replace them later, delete cube.nc and the cache folder that `sstnet check` names."
        )
    return notes


def day_numbers(layout: xr.Dataset) -> np.ndarray:
    """Return each step's date as `day_number` writes it."""
    time = layout.indexes["time"]
    return np.asarray(time.year * 10_000 + time.month * 100 + time.day)


def day_text(date: Any) -> str:
    """A date of any calendar as text such as "1979-03-01"."""
    return str(date)[:10]


def day_number(date: Any) -> int:
    """A date of any calendar as a number such as 19790301."""
    return int(day_text(date).replace("-", ""))
