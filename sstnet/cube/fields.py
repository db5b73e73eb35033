"""A whole field on a fit's years and steps, read once and handed on a tile of cells at a time.

Files hold a field step by step, and a regression needs it cell by cell. The steps' means wait in a
temporary file, so that memory does not grow with the field and no file is read twice.
"""

import json
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import listing
from sstnet.cube.values.accumulations import RunningTotals, slots_of_amounts
from sstnet.cube.values.extract import batches, read_cells
from sstnet.cube.values.plausibility import Plausibility
from sstnet.cube.values.preprocess import mean_present, remove_cycle
from sstnet.cube.values.suspects import Suspects, varies
from sstnet.cube.years.calendar import Folding, coarsened, fold, stored_folding
from sstnet.errors import SstnetError
from sstnet.settings.maps import MapOptions
from sstnet.settings.places import Box
from sstnet.sources.files.overlay import reading_notes
from sstnet.sources.members import data_members, has_members
from sstnet.sources.memory import Data
from sstnet.sources.times import date_text
from sstnet.sources.variables import is_sst_name

Runs = xr.DataArray | dict[str, xr.DataArray]  # one series, or one for each member
_TILE_VALUES = 2**22
_PROBED_VALUES, _PROBED_PAIRS = 2**20, (12, 200)  # the second has the fewest and the most
_CHECKED_CELLS = 1000  # that are watched for wrong units, markers, dropouts and running totals


@dataclass(frozen=True)
class FitSteps:
    """A fit's `years`, its cube's `days` from `start`, and those on which its steps begin.

    `members` names the run of each year, if there are several.
    """

    years: np.ndarray
    days: np.ndarray
    first_days: np.ndarray
    start: str
    members: np.ndarray | None

    @cached_property
    def folding(self) -> Folding:
        own, firsts = stored_folding(self.days, self.start), np.isin(self.days, self.first_days)
        if firsts.all():
            return own
        length = own.step_days * len(firsts) / firsts.sum()
        description = f"steps of {length:.3g} days"
        return Folding(own.days[firsts], own.begins[firsts], own.slots, length, description)

    def paired(self, data: Runs) -> list[tuple[xr.DataArray, np.ndarray]]:
        """Pair each run of a field with the mask of its years, or refuse unlike members."""
        if self.members is None and not isinstance(data, dict):
            return [(data, np.ones(len(self.years), bool))]
        own = [] if self.members is None else list(dict.fromkeys(self.members.tolist()))
        given = data if isinstance(data, dict) else {}
        if not (shared := [label for label in own if label in given]):
            raise SstnetError(
                f"The fit's members are {listing(own) or 'none'}, and the field's are "
                f"{listing(list(given)) or 'none'}. A field must come from the same runs: set its "
                "source.members, or choose one with source.select."
            )
        return [(given[label], self.members == label) for label in shared]

    def check_step(self, steps_a_year: int) -> None:
        """Refuse a field whose steps are longer than the fit's."""
        if steps_a_year < len(self.first_days):
            raise SstnetError(
                f"The field has {steps_a_year} steps a year, and the fit has "
                f"{len(self.first_days)}, so the field is too coarse to follow it. Give a finer "
                f"field, or fit with model.step_days = {max(365 // steps_a_year, 1)}."
            )


class Run(NamedTuple):
    """One member's series, or the only one, and where its times fall in a fit.

    Attributes
    ----------
    rows : (time,)
        Each time's position among the fit's years × steps; -1 for one that is not used.
    least
        The fewest values that a step's mean needs.
    """

    series: xr.DataArray
    rows: np.ndarray
    least: float

    @classmethod
    def of(cls, series: xr.DataArray, steps: FitSteps, positions: np.ndarray) -> "Run":
        """Lay a series on some of a fit's years."""
        time = series["time"]
        own = fold(time, steps.start)
        steps.check_step(len(own.days))
        folding = coarsened(own, steps.folding, time, steps.start)
        year, step = np.divmod(folding.slots, len(steps.first_days))
        found = pd.Index(steps.years[positions]).get_indexer(pd.Index(year))
        rows = np.r_[positions, -1][found] * len(steps.first_days) + step
        return cls(series, np.where(found >= 0, rows, -1), folding.steps_a_slot / 2)


@dataclass(frozen=True)
class Field:
    """The `runs` of a field, the `cells` to map, and the `shape` of a fit's years and steps."""

    runs: list[Run]
    cells: np.ndarray
    shape: tuple[int, int]

    @classmethod
    def of(cls, data: Runs, steps: FitSteps, fewest_years: int, options: MapOptions) -> "Field":
        """Lay data on a fit's steps. Refuses what cannot be mapped, after a short read."""
        first_year, last_year = options.years or (-np.inf, np.inf)
        wanted, count = (
            (steps.years >= first_year) & (steps.years <= last_year),
            len(steps.first_days),
        )
        runs = [Run.of(x, steps, np.flatnonzero(own & wanted)) for x, own in steps.paired(data)]
        series = runs[0].series
        if not all(same_places(series, run.series) for run in runs[1:]):
            raise SstnetError(
                "The field's members are on different grids. Interpolate them to one."
            )
        field = cls(runs, _cells_in(series, options.box), (len(steps.years), count))
        if (shared := np.bincount(field._rows % count, minlength=1).max()) < fewest_years:
            first, last = (date_text(value)[:10] for value in series["time"].values[[0, -1]])
            raise SstnetError(
                f"The field runs from {first} to {last}, and the fit's years from "
                f"{steps.years.min()} to {steps.years.max()}. They have {shared or 'no'} years in "
                f"common{' within map.years' if options.years else ''}, and a map needs "
                f"{fewest_years}. Give a field that covers more of them."
            )
        field._probe()
        return field

    @property
    def series(self) -> xr.DataArray:
        """The first run's, which has the grid and the attributes."""
        return self.runs[0].series

    @property
    def is_sea_temperature(self) -> bool:
        return is_sst_name(self.series.name)

    @property
    def _rows(self) -> np.ndarray:
        return np.unique(np.concatenate([run.rows[run.rows >= 0] for run in self.runs]))

    @property
    def years(self) -> np.ndarray:
        """The positions of the fit's years in which the field has a time."""
        return np.unique(self._rows // self.shape[1])

    def _probe(self) -> None:
        """Refuse a field that is the same from year to year, at steps all through the record."""
        rows, first = np.unique(self.runs[0].rows, return_index=True)
        earlier = np.flatnonzero((rows >= 0) & np.isin(rows + self.shape[1], rows))
        count = np.clip(_PROBED_VALUES // len(self.cells), *_PROBED_PAIRS)
        compared = False
        for each in np.random.default_rng(0).permutation(earlier)[:count]:
            pair = first[[each, np.searchsorted(rows, rows[each] + self.shape[1])]]
            values = np.vstack([read_cells(self.series, self.cells, x) for x in pair[:, None]])
            if varies(values.min(axis=0), values.max(axis=0), self.series).any():
                return
            compared |= bool(np.isfinite(values).all(axis=0).any())
        if compared:
            raise no_variance()

    @contextmanager
    def tiles(self, notes: list[str]) -> Iterator[Iterator[np.ndarray]]:
        """Read the field, and give its (year, step, cell) means for a run of `cells` at a time.

        What was noticed in the data is added to `notes`.
        """
        with tempfile.TemporaryFile() as file:
            written = [row for run in self.runs for row in self._write(run, file, notes)]
            size = max(_TILE_VALUES // math.prod(self.shape), 1)
            firsts = range(0, len(self.cells), size)
            yield (self._tile(file, written, x, min(size, len(self.cells) - x)) for x in firsts)

    def _tile(self, file: BinaryIO, rows: list[int], first: int, count: int) -> np.ndarray:
        """Read some cells back. Each of several members loses its own level."""
        flat = np.full((math.prod(self.shape), count), np.nan, np.float32)
        for place, row in enumerate(rows):
            file.seek(flat.itemsize * (place * len(self.cells) + first))
            file.readinto(flat[row])  # type: ignore[attr-defined]
        values = flat.reshape(*self.shape, count)
        if len(self.runs) > 1:
            anomalies = remove_cycle(values).reshape(flat.shape)
            for own in (np.unique(run.rows[run.rows >= 0]) for run in self.runs):
                flat[own] -= mean_present(anomalies[own], 0)
        return values

    def _write(self, run: Run, file: BinaryIO, notes: list[str]) -> list[int]:
        """Append each step's means, and return their rows. Some faults need a second reading."""
        series, sample = run.series, slice(None, None, len(self.cells) // _CHECKED_CELLS + 1)
        watched, rows = self.cells[sample], slots_of_amounts(series, run.rows)
        plausibility, suspects = Plausibility(series, watched), Suspects(series, len(watched))
        totals, written, start = RunningTotals(series), [], file.tell()

        def each_time() -> Iterator[tuple[int, np.ndarray]]:
            for steps, block in batches(series, self.cells, np.flatnonzero(rows >= 0)):
                for check in (plausibility, suspects, totals):
                    check.add(block[:, sample], steps)
                yield from zip(rows[steps].tolist(), block, strict=True)

        for row, times in groupby(each_time(), lambda time: time[0]):
            written.append(row)
            _append(file, _mean((values for _, values in times), run.least))
        plausibility.check_markers()
        found = reading_notes(series)
        if (amounts := totals.amounts(found)) is not None:
            file.seek(start)
            return self._write(run._replace(series=amounts), file, notes)
        notes += [*json.loads(series.attrs.get("notes", "[]")), *found, *suspects.notes()]
        if dropouts := list(suspects.dropouts()):
            file.seek(start)
            kept = np.where(np.isin(np.arange(len(rows)), dropouts), -1, run.rows)
            return self._write(run._replace(rows=kept), file, [])
        return written


def _append(file: BinaryIO, values: np.ndarray) -> None:
    try:
        file.write(np.ascontiguousarray(values, np.float32).data)
    except OSError as error:
        raise SstnetError(
            f"Could not keep the field's means in {tempfile.gettempdir()}: {error}. Free some "
            "space there, or name another folder in the variable TMPDIR."
        ) from error


def _mean(times: Iterator[np.ndarray], least: float) -> np.ndarray:
    """Average one step's (cell,) values; NaN where they are fewer than `least`."""
    first, total, count = next(times), 0.0, 0
    for values in times:
        total, count = total + np.nan_to_num(values), count + np.isfinite(values)
    if np.isscalar(count) and least <= 1:
        return first
    count = count + np.isfinite(first)
    return (total + np.nan_to_num(first)) / np.where(count >= max(least, 1), count, np.nan)


def same_places(one: xr.DataArray, other: xr.DataArray) -> bool:
    """Whether two series have the same cells or stations."""
    names = np.array_equal(one.coords.get("station", []), other.coords.get("station", []))
    return names and all(np.array_equal(one[x], other[x], equal_nan=True) for x in ("lat", "lon"))


def field_series(data: Data, options: MapOptions, keys: dict[str, Any]) -> list[Runs]:
    """Read data in memory, with keys of `[source]`, as one field or as a wind's two."""
    found: list[Runs] = []
    for variable in [{"variable": name} for name in options.wind] if options.wind else [{}]:
        runs = {x.label: x.open() for x in data_members(data, keys | variable)}
        found.append(runs if has_members(data, keys) else runs.popitem()[1])
    return found


def no_variance() -> SstnetError:
    """The error for a field that has nothing to respond with."""
    return SstnetError(
        "No cell of the field varies from year to year, apart from a trend, so it has no response "
        "to map. Give a record of many years, and not a climatology or a mask."
    )


def _cells_in(series: xr.DataArray, box: Box | None) -> np.ndarray:
    """Return the numbers of the cells, or the stations, whose centres are in a box."""
    if box is None:
        return np.arange(series[0].size)
    lat, lon, _ = xr.broadcast(series["lat"], series["lon"], series[0])
    inside = box.holds(*(x.transpose(*series.dims[1:]).values.ravel() for x in (lat, lon)))
    if not inside.any():
        raise SstnetError(
            "The field has no cell inside the box. Widen or move it; west and south are negative."
        )
    return np.flatnonzero(inside)
