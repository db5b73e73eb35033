"""Run a download: find what the cache lacks, fetch it, refuse sites on land, open the series."""

import datetime
import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from rich.filesize import decimal

from sstnet.console import counted, duration, notice
from sstnet.errors import SstnetError
from sstnet.geo import distance_km, wrap
from sstnet.settings.degrees import position_name
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.blocks import Area, Block, Grid, month_end
from sstnet.sources.download.cache import Cache, Piece, cache_root, read_block, read_header
from sstnet.sources.download.plan import BOX_MARGIN, Gap, find_gaps, mask_of, overlaps
from sstnet.sources.download.retries import Retries
from sstnet.sources.download.series import empty_globe, lazy_series
from sstnet.sources.download.wanted import Wanted


@dataclass(frozen=True)
class Product:
    """One variable of one product.

    With `fixed_land`, a cell that has no value on one day is land, and has none on any day.
    """

    title: str
    folder: str
    variable_folder: str
    grid: Grid
    earliest: datetime.date
    latest: datetime.date
    hosts: tuple[str, ...]  # the official servers
    credit: str
    fixed_land: bool


@dataclass(frozen=True)
class Plan:
    """A download's route, number of requests, uncompressed bytes and estimated time."""

    route: str
    requests: int
    size: int
    queued: int = 0
    seconds: float = 0

    def __str__(self) -> str:
        queued = f", and {self.queued} queued already" if self.queued else ""
        time = f", in roughly {duration(self.seconds)}" if self.seconds else ""
        return (
            f"{counted(self.requests, 'request')} by the {self.route} route, "
            f"about {decimal(self.size)} before compression{queued}{time}"
        )


class _LandError(Exception):
    """Stops a download early. Its argument lists the sites."""


class Download(ABC):
    """The part of a product that one study needs."""

    def __init__(self, product: Product, source: SourceSettings, wanted: Wanted) -> None:
        self.product, self.source, self.wanted = product, source, wanted
        self.grid = product.grid
        self.retries = Retries.of(source)
        within = wanted.months_within if self.grid.monthly else wanted.dates_within
        first, last = within(product.title, product.earliest, product.latest)
        if wanted.regions:
            assert wanted.locate is not None
            self._regions = wanted.locate(empty_globe(self.grid))
            self.windows = [self.grid.enclosing(self._region_mask(x)) for x in self._regions]
            cells = self._region_mask(np.concatenate(self._regions))
        else:
            self.windows = self._around_points()
            cells = mask_of(self.grid, self.windows)
        self.needed = Gap(cells, first, last)
        folder = cache_root(source.cache) / product.folder
        self.cache = Cache(folder, product.variable_folder, self.grid)
        self._maybe_land = set(range(len(self.windows)) if wanted.named else ())

    def _around_points(self) -> list[Area]:
        wanted = self.wanted
        for name, lat in zip(wanted.names, wanted.lat, strict=True):
            if np.isnan(lat):
                raise SstnetError(
                    f'The site "{name}" has no position, and {self.product.title} is a grid, not '
                    "named stations. Give it lat and lon."
                )
        return [
            self.grid.under(lat, lon, wanted.method, wanted.step or 0)
            for lat, lon in zip(wanted.lat, wanted.lon, strict=True)
        ]

    def _region_mask(self, cells: np.ndarray) -> np.ndarray:
        """Turn cell numbers of `empty_globe` into a (row, column) mask."""
        mask = np.zeros(self.grid.shape, bool)
        mask.flat[cells] = True
        return np.roll(mask, self.grid.everywhere.column, axis=1)

    def _cells(self, site: int) -> np.ndarray:
        """Return the (row, column) mask of a site's cells. A region need not fill its window."""
        if self.wanted.regions:
            return self._region_mask(self._regions[site])
        return mask_of(self.grid, [self.windows[site]])

    @abstractmethod
    def _plan(self, gaps: list[Gap]) -> Plan:
        """Choose a route and its requests."""

    @abstractmethod
    def _access(self) -> str:
        """Check what a request needs, without sending one, and say where it would go."""

    @abstractmethod
    def _fetch(self, gaps: list[Gap], stored: Callable[[Piece], None]) -> None:
        """Fill the gaps in the cache, and pass each new piece to `stored`."""

    @abstractmethod
    def _fetch_one_field(self, block: Block, cache: Cache) -> None:
        """Put a single time step into another cache."""

    @abstractmethod
    def _label(self, series: xr.DataArray, origins: list[dict[str, Any]]) -> list[str]:
        """Complete the series' attributes, and return notes on the data."""

    def _fill_absent_days(self) -> None:  # noqa: B027  (most products lack no days)
        """Fill days that are absent from the cached pieces, if that can be done."""

    def is_cached(self) -> bool:
        """Whether the cache holds all that the study needs."""
        return not self._gaps()

    def describe(self) -> list[str]:
        """Lines on the route, the requests and the cache."""
        pieces, gaps = self._pieces(), self._gaps()
        lines = [
            f"{self.product.title}, {self.needed.first} to {self.needed.last}.",
            f"Cache: {counted(len(pieces), 'piece')} of this study in {self.cache.folder}.",
        ]
        if not gaps:
            return [*lines, "Everything is cached: nothing to download."]
        plan = self._plan(gaps)
        return [*lines, f"To download: {plan}.", self._access(), *self.cache.room_for(plan.size)]

    def open(self) -> xr.DataArray:
        """The series around the sites, after fetching what is missing."""
        try:
            for piece in self._pieces():
                read_header(piece)  # refuses a newer format before anything is written
                self._stop_at_land(piece)
            if self._gaps():
                self._complete()
            self._fill_absent_days()
        except _LandError as stop:
            raise SstnetError(self._explain_land(stop.args[0])) from None
        pieces = self._pieces()
        if land := [s for s in sorted(self._maybe_land) if self._empty(s, pieces, self.needed)]:
            raise SstnetError(self._explain_land(land))
        return self._series(pieces)

    def _pieces(self) -> list[Piece]:
        return [piece for piece in self._relevant() if self.cache.is_intact(piece)]

    def _relevant(self) -> list[Piece]:
        return [piece for piece in self.cache.listed() if overlaps(piece.block, self.needed)]

    def _gaps(self, coming: list[Block] | None = None) -> list[Gap]:
        held = [piece.block for piece in self._pieces()] + (coming or [])
        return find_gaps(self.grid, self.needed, held)

    def _complete(self) -> None:
        with self.cache.writing():
            for piece in self._relevant():
                if not self.cache.is_intact(piece):
                    notice(f"The cached piece {piece.path} is damaged. Fetching it again.")
                    self.cache.discard(piece)
            # Another run may have fetched some of it while this one waited for the lock.
            if gaps := self._gaps():
                self._fetch(gaps, self._stop_at_land)

    def _announce(self, plan: Plan) -> None:
        notice(f"{self.product.title}: {plan}, into {self.cache.folder}.")
        for line in self.cache.room_for(plan.size):
            notice(line)

    def _stop_at_land(self, piece: Piece) -> None:
        """Raise `_LandError` if a piece covers a named site and has no values for it."""
        if not self.product.fixed_land:
            return
        inside = [site for site in sorted(self._maybe_land) if self._covering(site, piece)]
        block = piece.block
        empty = [s for s in inside if self._empty(s, self._covering(s, piece), block)]
        if empty and not read_header(piece)[2].get("no_days"):
            raise _LandError(empty)
        self._maybe_land -= set(inside) - set(empty)

    def _covering(self, site: int, piece: Piece) -> list[Piece]:
        """Return pieces that hold all of a site on a piece's days, or none if they are not there.

        A region across a server's seam comes in two pieces.
        """
        if piece.block.area.contains(self.windows[site]):
            return [piece]
        if not self.wanted.regions:
            return []
        gap = Gap(self._cells(site), piece.block.first, piece.block.last)
        if not overlaps(piece.block, gap):
            return []
        pieces = [other for other in self._pieces() if overlaps(other.block, gap)]
        return [] if find_gaps(self.grid, gap, [other.block for other in pieces]) else pieces

    def _empty(self, site: int, pieces: list[Piece], days: Block | Gap) -> bool:
        """Whether the pieces have no value for a site from the first of some days to the last."""
        window = self.windows[site]
        cells = self._cells(site)[window.cells]
        years = Block(window, days.first, days.last).years()
        return all(np.isnan(read_block(pieces, year)[:, cells]).all() for year in years)

    def _explain_land(self, sites: list[int]) -> str:
        wanted, everywhere = self.wanted, self.grid.everywhere
        try:
            sea, trouble = self._sea(), ""
        except SstnetError as error:
            sea, trouble = None, f" The nearest sea cell could not be looked up: {error}"
        if sea is not None and self.product.fixed_land:
            on_grid = np.roll(sea, everywhere.column, axis=1)
            for site in sites:
                if on_grid[self._cells(site)].any():
                    return self._discard_empty(site)
        if wanted.regions:
            names = ", ".join(dict.fromkeys(f'"{wanted.names[site]}"' for site in sites))
            return (
                f"The region {names} is all land, or has a pole that is: {self.product.title} has "
                "no values there. Move it to sea (west and south are negative), or remove it."
            )
        sentences = []
        for site in sites:
            lat, lon = float(wanted.lat[site]), float(wanted.lon[site])
            sentences.append(
                f'The site "{wanted.names[site]}" at {position_name(lat, lon)} is on land: '
                f"{self.product.title} has no values there."
            )
            if sea is not None:
                sentences.append(_offer_sea(lat, lon, sea, everywhere))
        return " ".join(sentences) + f" Move the site in [sites], or remove it.{trouble}"

    def _sea(self) -> np.ndarray:
        """Return a global (lat, lon) mask of the sea, from 180W, fetching one day if needed."""
        cache = Cache(self.cache.product_folder, f"{self.product.variable_folder}/land", self.grid)
        if not any(map(cache.is_intact, cache.listed())):
            notice("A site has no values. Fetching one global field to find the nearest sea cell.")
            day = self.needed.first + (self.needed.last - self.needed.first) // 2
            days = (day.replace(day=1), month_end(day)) if self.grid.monthly else (day, day)
            with cache.writing():
                self._fetch_one_field(Block(self.grid.everywhere, *days), cache)
        piece = next(filter(cache.is_intact, cache.listed()))
        return np.isfinite(read_block([piece], piece.block)[0])

    def _discard_empty(self, site: int) -> str:
        """Delete the cached pieces that are empty at a site at sea, and return the message."""
        with self.cache.writing():
            covering = [(piece, self._covering(site, piece)) for piece in self._pieces()]
            for piece in [x for x, held in covering if held and self._empty(site, held, x.block)]:
                self.cache.discard(piece)
        other = "" if self.grid.monthly else ", or set source.route to the other route"
        return (
            f'The server sent no values for the site "{self.wanted.names[site]}", although it is '
            f"at sea in {self.product.title}. The empty reply was discarded. Try again "
            f"later{other}."
        )

    def _series(self, pieces: list[Piece]) -> xr.DataArray:
        area = self.grid.enclosing(self.needed.cells).padded(BOX_MARGIN)
        block = Block(area, self.needed.first, self.needed.last)
        headers = [read_header(piece) for piece in pieces]
        origins = [origin for _, _, origin in headers]
        series = lazy_series(pieces, block, *headers[0][:2])
        notes = self._label(series, origins)
        source = self._source(origins)
        whole = Gap(mask_of(self.grid, [area]), block.first, block.last)
        partial = bool(find_gaps(self.grid, whole, [piece.block for piece in pieces]))
        return series.assign_attrs(source=source, notes=json.dumps(notes), partial=int(partial))

    def _source(self, origins: list[dict[str, Any]]) -> str:
        """Where the data came from, for captions."""
        product = self.product
        if others := {origin["host"] for origin in origins} - set(product.hosts):
            hosts = ", ".join(sorted(others))
            return f"Served by {hosts} as {product.title}; not from {product.hosts[0]}."
        return f"{product.title}. {product.credit}"


def _offer_sea(lat: float, lon: float, sea: np.ndarray, area: Area) -> str:
    """A sentence that names the nearest true cell of `sea`, a (lat, lon) mask over the area."""
    rows, columns = np.nonzero(sea)
    if not rows.size:
        return "No other cell has values either."
    north, east = area.lat[rows], wrap(area.lon[columns])
    distance = distance_km(lat, lon, north, east)
    best = distance.argmin()
    return (
        f"The nearest sea cell is at lat = {north[best]:g}, lon = {east[best]:g}, "
        f"{distance[best]:.0f} km away."
    )
