"""Read a remote store: find what the cache lacks, fetch it, and open the series."""

import json
import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from rich.filesize import decimal

from sstnet.console import counted, notice, progress
from sstnet.errors import SstnetError, warn
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.cache import cache_root, check_netcdf_works_in
from sstnet.sources.download.retries import Retries
from sstnet.sources.download.wanted import Wanted
from sstnet.sources.files.normalise import normalise
from sstnet.sources.files.overlay import read_window, reading_notes
from sstnet.sources.remote.connection import open_store, with_retries
from sstnet.sources.remote.extracts import Extracts, scattered_series
from sstnet.sources.remote.layout import (
    choose_steps,
    chunk_of,
    extends,
    reaches,
    read_layout,
    space_chunks,
    with_chunks_by_axis,
)
from sstnet.sources.remote.validity import Valid, notes_on_validity, valid_steps
from sstnet.storage import fingerprint

_BATCH_VALUES = 2**26  # decoded at once
_BATCH_CHUNKS = 64  # along time, so that little is lost when a run is stopped

_READS_AT_ONCE = 8
_SAMPLE = np.array([0.1, 0.5, 0.9])  # fractions of the record at which regions are read first
_BACKGROUND_STEPS = 72  # time steps sampled for a map's background


class _Survey(NamedTuple):
    """The steps and cells that a study needs, and the (steps, cells) batches not yet cached.

    With `revised`, the cached layout has other valid days than the store. With `stale`, the store's
    axes have changed, so that nothing in the cache can be used.
    """

    layout: xr.Dataset
    valid: Valid
    steps: np.ndarray
    sites: list[np.ndarray]
    cells: np.ndarray
    batches: list[tuple[np.ndarray, np.ndarray]]
    revised: bool
    stale: bool

    def amount(self) -> str:
        step_chunk = self.layout["step_chunk"].values
        count = sum(len(np.unique(step_chunk[steps])) for steps, _ in self.batches)
        size = decimal(count * int(self.layout.attrs["chunk_bytes"]))
        return f"{counted(count, 'chunk')}, {size} before compression"


def store_cache(source: SourceSettings) -> Extracts:
    """Return the part of the cache for a store that is read with these keys."""
    # Keys at their defaults are left out, so that a new key does not orphan the cache.
    given = source.model_dump(mode="json", include=set(source.file_keys()), exclude_defaults=True)
    given["path"] = str(source.path).rstrip("/")
    return Extracts(cache_root(source.cache) / "stores" / fingerprint(given), given)


class RemoteStore:
    """The part of a Zarr store that one study needs."""

    def __init__(self, source: SourceSettings, wanted: Wanted) -> None:
        self.wanted, self.address = wanted, str(source.path).rstrip("/")
        self._keys = {key: value for key, value in source.file_keys().items() if key != "path"}
        self._hour = source.store_hour
        self._retries = Retries.of(source)
        self.cache = store_cache(source)
        check_netcdf_works_in(cache_root(source.cache))

    def describe(self) -> list[str]:
        """Lines on the chunks to read. No series is fetched."""
        survey = self._survey()
        layout = survey.layout
        lines = [
            f"{layout.attrs['name']} in the Zarr store {self.address}, "
            f"{len(survey.steps):,} time steps of {counted(len(survey.cells), 'cell')}.",
            f"Cache: {self.cache.folder}.",
        ]
        if survey.batches:
            lines += [f"To download: {survey.amount()}.", *self._advice(survey)]
        else:
            lines.append("The series are cached: nothing to download.")
        if self.wanted.regions:
            memory = decimal(10 * len(survey.steps) * len(survey.cells))  # values and two masks
            lines.append(f"The regions' cells take about {memory} of memory.")
        if self.wanted.background:
            fields = min(len(np.unique(layout["step_chunk"][survey.steps])), _BACKGROUND_STEPS)
            in_space = math.prod(len(np.unique(numbers)) for numbers in space_chunks(layout))
            size = fields * in_space * int(layout.attrs["chunk_bytes"])
            lines.append(f"The maps' background takes up to about {decimal(size)} more, once.")
        return lines

    def axes(self) -> xr.DataArray:
        """A series with the store's positions and no values."""
        return _empty_series(self._survey().layout)

    def open(self) -> xr.DataArray:
        """The series, NaN outside the sites' cells, after reading what the cache lacks."""
        survey = self._survey()
        if survey.stale:
            notice(f"The axes of {self.address} have changed, so it is read afresh.")
            self.cache.clear()
        if survey.batches or survey.revised:
            self.cache.save("layout", survey.layout)
        if survey.batches:
            notice(f"{self.address}: {survey.amount()}, into {self.cache.folder}.")
            for line in self._advice(survey):
                notice(line)
            with progress("Downloading", len(survey.batches)) as advance:
                self._fetch(survey, advance)
            warn(*reading_notes(self._remote[0]))
        values, _ = self.cache.read(survey.steps, survey.cells, survey.valid)
        self._refuse_land(survey, values)
        series = scattered_series(survey.layout.isel(time=survey.steps), survey.cells, values)
        notes = json.loads(series.attrs.get("notes", "[]"))
        notes += notes_on_validity(survey.layout, survey.steps, self.wanted.first, self.wanted.last)
        return series.assign_attrs(partial=1, notes=json.dumps(notes))

    def _fetch(self, survey: _Survey, advance: Callable[[int], None]) -> None:
        """Fill the cache. Regions start with a sample of the steps, so that land is found early."""

        def fetch(batches: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
            for batch in batches:
                values = self._read(*batch)
                reading_notes(self._remote[0])  # refuses a stale valid range before it is cached
                self.cache.add(*batch, values, survey.valid)
                advance(1)

        if not self.wanted.regions:
            return fetch(survey.batches)
        sample = np.unique(survey.steps[(_SAMPLE * len(survey.steps)).astype(int)])
        fetch(batch for batch in survey.batches if np.isin(sample, batch[0]).any())
        steps = [sample, *(x for x, _ in survey.batches if np.isin(sample, x).any())]
        values, _ = self.cache.read(np.unique(np.hstack(steps)), survey.cells, survey.valid)
        self._refuse_land(survey, values)
        fetch(batch for batch in survey.batches if not np.isin(sample, batch[0]).any())

    def summary(
        self, key: Any, compute: Callable[[xr.DataArray, np.ndarray], xr.Dataset]
    ) -> xr.Dataset:
        """Return `compute(whole series, the study's steps)`, cached under `key`."""
        name = f"field_{fingerprint(key, self.wanted.first, self.wanted.last, self._hour)}"
        if (kept := self.cache.load(name)) is not None:
            return kept.drop_attrs(deep=False)
        notice(f"{self.address}: reading a sample of the field for the maps' background.")
        series, layout = self._remote
        steps = self._steps(layout)
        result = with_retries(lambda: compute(series, steps), self.address, self._retries)
        self.cache.save(name, result)
        return result

    @cached_property
    def _remote(self) -> tuple[xr.DataArray, xr.Dataset]:
        """The store's own lazy series, and its layout."""
        dataset = open_store(self.address, self._retries)

        def describe() -> tuple[xr.DataArray, xr.Dataset]:
            series = normalise(dataset, **self._keys)
            return series, read_layout(dataset, series, self._keys["select"])

        series, layout = with_retries(describe, self.address, self._retries)
        title = " ".join(str(dataset.attrs.get("title", "")).split())[:120]
        described = series.attrs | {"source": self.address + (f" ({title})" if title else "")}
        return series, layout.assign_attrs(series=json.dumps(described, default=str))

    def _survey(self) -> _Survey:
        """Find what must be fetched, without contacting the store if the cache holds everything."""
        if (kept := self.cache.load("layout")) is not None:
            kept = with_chunks_by_axis(kept)
        if kept is not None and reaches(kept, self.wanted.last, self.wanted.margin_days):
            survey = self._compare(kept, revised=False, stale=False)
            if not survey.batches and not (self._may_hold_padding(survey) and self._answers()):
                return survey
        series, layout = self._remote
        if (vet := self.wanted.vet) is not None:
            with_retries(lambda: vet(series, self._steps(layout)), self.address, self._retries)
        # Extracts name steps and cells by number, so they mean nothing without their layout.
        stale = self.cache.has_extracts() if kept is None else not extends(layout, kept)
        revised = kept is not None and not np.array_equal(
            kept.attrs.get("valid_days", ()), layout.attrs["valid_days"]
        )
        return self._compare(layout, revised, stale)

    def _may_hold_padding(self, survey: _Survey) -> bool:
        """Whether the cache is from an earlier release, with gaps that land does not explain."""
        if "valid_days" in survey.layout.attrs:
            return False
        empty = np.isnan(self.cache.read(survey.steps, survey.cells, survey.valid)[0])
        return bool(empty.all() or (empty.any(axis=0) & ~empty.all(axis=0)).any())

    def _answers(self) -> bool:
        """Try once to open the store, and warn if that fails."""
        try:
            open_store(self.address, Retries(0, 0))
        except SstnetError:
            warn(
                f"The cached series of {self.address} have gaps, which the store may have filled "
                "since. It could not be asked: delete cube.nc and run again to retry."
            )
            return False
        return True

    def _steps(self, layout: xr.Dataset) -> np.ndarray:
        return choose_steps(layout, self.wanted.first, self.wanted.last, self._hour, self.address)

    def _compare(self, layout: xr.Dataset, revised: bool, stale: bool) -> _Survey:
        assert self.wanted.locate is not None
        steps, valid = self._steps(layout), valid_steps(layout)
        sites = self.wanted.locate(_empty_series(layout))
        cells = np.unique(np.concatenate(sites))
        lacking = np.ones((len(steps), len(cells)), bool)
        if not stale:
            lacking = ~self.cache.read(steps, cells, valid)[1]
        batches = _batches(layout, steps, cells, lacking)
        return _Survey(layout, valid, steps, sites, cells, batches, revised, stale)

    def _read(self, steps: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The values (step, cell) of cells that share a chunk."""
        series, layout = self._remote
        axes = [
            np.unique(i, return_inverse=True) for i in np.unravel_index(cells, series.shape[1:])
        ]
        # A series may read all that lies between two steps, so no read may skip a chunk.
        skips = np.abs(np.diff(layout["step_chunk"].values[steps])) > 1

        def read(run: np.ndarray) -> np.ndarray:
            block = read_window(series, (run, *(distinct for distinct, _ in axes)))
            places: Any = (slice(None), *(inverse for _, inverse in axes))
            return block[places]

        def read_all() -> np.ndarray:
            with ThreadPoolExecutor(_READS_AT_ONCE) as pool:
                return np.vstack(list(pool.map(read, np.split(steps, np.flatnonzero(skips) + 1))))

        return with_retries(read_all, self.address, self._retries)

    def _advice(self, survey: _Survey) -> list[str]:
        chunks = survey.layout["step_chunk"][survey.steps]
        days = np.unique(chunks["time"].dt.floor("D"))
        if self._hour is None and len(np.unique(chunks)) > 1.5 * len(days):
            return [
                "Every step of each day is read and averaged. For a variable that changes once a "
                "day, such as ERA5's SST, source.hour = 12 reads fewer chunks."
            ]
        return []

    def _refuse_land(self, survey: _Survey, values: np.ndarray) -> None:
        """Raise if a named site has none among the (step, cell) values.

        Otherwise the cube would look for the nearest sea cell among only the few that were read.
        """
        if not self.wanted.named or "station" in survey.layout.dims:
            return
        with_values = survey.cells[np.isfinite(values).any(axis=0)]
        noun = "region" if self.wanted.regions else "site"
        for name, cells in zip(self.wanted.names, survey.sites, strict=True):
            if not np.isin(cells if self.wanted.method == "mean" else cells[0], with_values).any():
                raise SstnetError(
                    f'The {noun} "{name}" has no values in {self.address}: it is on land, or the '
                    "store is empty in these years. Move or remove it, or change cube.years."
                )


def _empty_series(layout: xr.Dataset) -> xr.DataArray:
    return scattered_series(layout.isel(time=[0]), np.zeros(1, int), np.full((1, 1), np.nan))


def _batches(
    layout: xr.Dataset, steps: np.ndarray, cells: np.ndarray, lacking: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Group the missing values into (steps, cells) reads, no two of which share a chunk.

    Each read covers one chunk in space and a few along time.
    """
    length = np.clip(_BATCH_VALUES // int(layout.attrs["chunk_values"]), 1, _BATCH_CHUNKS)
    in_space = chunk_of(layout, cells)
    in_time = np.unique(layout["step_chunk"].values[steps], return_inverse=True)[1] // length
    batches = []
    for chunk in np.unique(in_space):
        rows = lacking[:, in_space == chunk].any(axis=1)
        for period in np.unique(in_time[rows]):
            batches.append((steps[rows & (in_time == period)], cells[in_space == chunk]))
    return batches
