"""ERA5 from the Climate Data Store, cell by cell or in yearly boxes, and its monthly means."""

import datetime
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.base import Download, Plan, Product
from sstnet.sources.download.blocks import DAY, Block, Grid, month_end
from sstnet.sources.download.cache import Cache, Job, Piece
from sstnet.sources.download.era5.client import CdsClient, RefusedError
from sstnet.sources.download.era5.credentials import HOST, find_credentials
from sstnet.sources.download.era5.jobs import JobQueue, Task
from sstnet.sources.download.era5.variables import SST, find_variable
from sstnet.sources.download.plan import (
    Gap,
    box_blocks,
    month_blocks,
    overlaps,
    point_blocks,
    within_size,
)
from sstnet.sources.download.replies import Expected, read_reply
from sstnet.sources.download.wanted import Wanted

DATASETS = {
    "points": "reanalysis-era5-single-levels-timeseries",
    "boxes": "reanalysis-era5-single-levels",
}
MONTHLY_MEANS = "reanalysis-era5-single-levels-monthly-means"
_FEW_CELLS = 40  # about as many requests as the yearly boxes of a long study
_MOST_CELLS = 500
_DELAY = 7 * DAY
_PRELIMINARY = 92 * DAY
_SST_SWITCH = datetime.date(2007, 9, 1)


def era5_product(source: SourceSettings) -> Product:
    """The variable and hour that a study names."""
    variable = find_variable(source.variable)
    when = "daily mean" if source.hour == "all" else f"{source.hour:02}:00 UTC"
    daily = Product(
        title=f"ERA5 {variable.name} ({when})",
        folder="era5",
        variable_folder=f"{variable.name}/hour-{source.hour}",
        grid=Grid(variable.step),
        # Accumulations come from forecasts, the first of which starts at 06:00.
        earliest=datetime.date(1940, 1, 2 if variable.accumulated else 1),
        latest=datetime.date.today() - _DELAY,
        hosts=(HOST,),
        credit="Contains modified Copernicus Climate Change Service information.",
        fixed_land=variable.name == SST,
    )
    if not source.monthly:
        return daily
    return replace(
        daily,
        title=f"ERA5 {variable.name} (monthly means)",
        variable_folder=f"{variable.name}/monthly",
        grid=Grid(variable.step, monthly=True),
        earliest=datetime.date(1940, 1, 1),
        latest=daily.latest.replace(day=1) - DAY,
    )


def switch_notes(needed: Gap) -> list[str]:
    """Return a note if the dates span September 2007, when ERA5's SST changes source."""
    if not needed.first < _SST_SWITCH <= needed.last:
        return []
    return [
        "ERA5's sea surface temperature changes source in September 2007, from 5-day "
        "HadISST2 to daily OSTIA, so later years vary more from day to day."
    ]


class Era5Download(Download):
    """One single-level variable at one hour of each day, or as the mean of the 24."""

    datasets: ClassVar[dict[str, str]] = DATASETS  # by route

    def __init__(self, source: SourceSettings, wanted: Wanted) -> None:
        self.variable = find_variable(source.variable)
        self.hours = list(range(24)) if source.hour == "all" else [source.hour]
        super().__init__(era5_product(source), source, wanted)

    def _access(self) -> str:
        credentials = find_credentials()
        return (
            f"Token: found in {credentials.origin}, for {credentials.url}. The server checks it, "
            "and the licence, at the first request."
        )

    def _route(self, gaps: list[Gap]) -> str:
        cells = int(reduce(np.logical_or, (gap.cells for gap in gaps)).sum())
        if self.source.route == "points" and cells > _MOST_CELLS:
            raise SstnetError(
                f'source.route = "points" takes a request for each grid cell, and these sites '
                f'need {cells} (the limit is {_MOST_CELLS}). Set route = "boxes".'
            )
        if self.source.route != "auto":
            return self.source.route
        few = self.wanted.method == "nearest" and cells <= _FEW_CELLS and self.grid.step == 0.25
        return "points" if few else "boxes"

    def _plan(self, gaps: list[Gap], route: str | None = None) -> Plan:
        route = route or self._route(gaps)
        queued = self._queued(gaps, route)
        blocks = self._blocks(route, queued)
        steps = 24 if route == "points" else len(self.hours)
        size = sum(block.steps * block.area.size for block in blocks) * steps * 4
        return Plan(route, len(blocks), size, len(queued))

    def _blocks(self, route: str, queued: list[Job]) -> list[Block]:
        """The requests for what neither the cache nor a queued job supplies."""
        gaps = self._gaps([job.block for job in queued])
        if route == "points":
            return point_blocks(self.grid, gaps)
        boxes = box_blocks(self.grid, gaps, self.wanted.regions)
        return within_size([part for box in boxes for part in self._months(box)], len(self.hours))

    def _queued(self, gaps: list[Gap], route: str) -> list[Job]:
        """The jobs of earlier runs, on this route, that would fill some of the gaps.

        Boxes can be queued for hours, so the points route does not wait for any that are left.
        """
        return [
            job
            for job in self.cache.jobs(find_credentials().url)
            if job.dataset == self.datasets[route] and any(overlaps(job.block, gap) for gap in gaps)
        ]

    def _months(self, block: Block) -> list[Block]:
        """Split or widen a block into parts that are whole months, or lie within one month.

        A request is a list of months times a list of days, so it can express no other range.
        """
        if block.in_one_month:
            return [block]
        first, last = block.first.replace(day=1), month_end(block.last)
        parts = []
        if first < self.product.earliest:
            parts.append(block.between(block.first, month_end(first)))
            first = month_end(first) + DAY
        if last > self.product.latest:
            parts.append(block.between(last.replace(day=1), block.last))
            last = last.replace(day=1) - DAY
        return [block.between(first, last), *parts] if first <= last else parts

    def _fetch(self, gaps: list[Gap], stored: Callable[[Piece], None]) -> None:
        route = self._route(gaps)
        try:
            self._fetch_by(route, gaps, stored)
            return
        except RefusedError as error:
            if self.source.route != "auto" or route == "boxes":
                raise
            notice(f"The points route failed, so falling back on boxes. The reason: {error}")
        if gaps := self._gaps():
            self._fetch_by("boxes", gaps, stored)

    def _fetch_by(self, route: str, gaps: list[Gap], stored: Callable[[Piece], None]) -> None:
        self._announce(self._plan(gaps, route))
        queued = self._queued(gaps, route)
        tasks = [Task(job.block, job.dataset, job.identifier) for job in queued]
        tasks += [Task(block, self.datasets[route]) for block in self._blocks(route, queued)]
        self._run(tasks, self.cache, stored)

    def _fetch_one_field(self, block: Block, cache: Cache) -> None:
        noon = type(self)(self.source.changed(hour=12), self.wanted)
        queued = [
            Task(j.block, j.dataset, j.identifier) for j in cache.jobs(find_credentials().url)
        ]
        noon._run(queued[:1] or [Task(block, self.datasets["boxes"])], cache, lambda piece: None)

    def _run(self, tasks: list[Task], cache: Cache, stored: Callable[[Piece], None]) -> None:
        credentials = find_credentials()
        expected = Expected(self.hours, self.variable.short_name)
        if self.variable.name == SST:
            expected = Expected(self.hours, "sst", "K", (250, 330))

        def keep(task: Task, reply: Path) -> Piece:
            origin = {
                "host": credentials.host,
                "dataset": task.dataset,
                "request": self._request(task),
                "hours": self.hours,
                "preliminary": task.block.last > datetime.date.today() - _PRELIMINARY,
            }
            return cache.store(task.block, read_reply(reply, task.block, expected), origin)

        with closing(CdsClient(credentials, self.retries)) as client:
            queue = JobQueue(client, cache, self.retries, self._request, keep, stored)
            by_points = any(task.dataset == DATASETS["points"] for task in tasks)
            queue.run(tasks, has_fallback=by_points and self.source.route == "auto")

    def _request(self, task: Task) -> dict[str, Any]:
        block = task.block
        lat, lon = block.area.lat.tolist(), block.area.lon.tolist()
        request = {"variable": [self.variable.name], "data_format": "netcdf"}
        if task.dataset == DATASETS["points"]:
            # The server does not wrap: it would answer 200E with the cell at 179.75E.
            location = {"latitude": lat[0], "longitude": lon[0]}
            return request | {"location": location, "date": [f"{block.first}/{block.last}"]}
        days = range(block.first.day, block.last.day + 1) if block.in_one_month else range(1, 32)
        return request | {
            "product_type": ["reanalysis"],
            "year": [str(block.first.year)],
            "month": [f"{month:02}" for month in range(block.first.month, block.last.month + 1)],
            "day": [f"{day:02}" for day in days],
            "time": [f"{hour:02}:00" for hour in self.hours],
            "area": [lat[-1], lon[0], lat[0], lon[-1]],
            "download_format": "unarchived",
        }

    def _label(self, series: xr.DataArray, origins: list[dict[str, Any]]) -> list[str]:
        name, notes = self.variable.name, []
        series.attrs.setdefault("long_name", name.replace("_", " ").capitalize())
        if series.attrs.pop("GRIB_stepType", None) == "accum" or self.variable.accumulated:
            period, note = self._accumulation()
            series.attrs["long_name"] += f" in one {period}"
            notes.append(f"{name} accumulates: each value is {note}")
        if name == SST and not self.source.monthly:
            notes += switch_notes(self.needed)
        if any(origin.get("preliminary") for origin in origins):
            notes.append(
                "Some cached pieces were fetched within three months of their last day, when "
                "ERA5 is preliminary. Delete them from the cache to get the final values."
            )
        return notes

    def _accumulation(self) -> tuple[str, str]:
        """Return the period over which a value accumulates, and the end of a note on it."""
        if self.source.hour == "all":
            return "hour", "the day's mean hourly amount, so multiply by 24 for a daily total."
        return "hour", (
            f"the amount in the hour that ends at {self.source.hour:02}:00 UTC, not the day's. "
            'Set source.hour = "all" to use all 24 hours.'
        )


class MonthlyDownload(Era5Download):
    """The monthly means of one single-level variable, with all the years of a box in a request."""

    datasets: ClassVar[dict[str, str]] = {"boxes": MONTHLY_MEANS}

    def __init__(self, source: SourceSettings, wanted: Wanted) -> None:
        super().__init__(source, wanted)
        self.hours = [0]

    def _route(self, gaps: list[Gap]) -> str:
        return "boxes"

    def _blocks(self, route: str, queued: list[Job]) -> list[Block]:
        gaps = self._gaps([job.block for job in queued])
        runs = month_blocks(self.grid, gaps, self.wanted.regions)
        return within_size(part for run in runs for part in self._years(run))

    def _years(self, block: Block) -> list[Block]:
        """Split or widen a block into parts that are whole years, or lie within one year.

        A request is a list of years times a list of months, so it can express no other range.
        """
        if block.first.year == block.last.year:
            return [block]
        first, last = block.first.replace(month=1), datetime.date(block.last.year, 12, 31)
        if last <= self.product.latest:
            return [block.between(first, last)]
        january = datetime.date(last.year, 1, 1)
        return [block.between(first, january - DAY), block.between(january, block.last)]

    def _request(self, task: Task) -> dict[str, Any]:
        request, block = super()._request(task), task.block
        del request["day"]
        return request | {
            "product_type": ["monthly_averaged_reanalysis"],
            "year": [str(year) for year in range(block.first.year, block.last.year + 1)],
        }

    def _accumulation(self) -> tuple[str, str]:
        return "day", "the month's mean daily amount, not its total."
