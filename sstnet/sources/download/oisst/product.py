"""OISST from one server, with the days that it lacks from a second."""

import datetime
import re
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import unquote, urlsplit

import numpy as np
import xarray as xr

from sstnet.console import counted, notice
from sstnet.errors import SstnetError, warn
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.base import Download, Plan, Product
from sstnet.sources.download.blocks import DAY, Block, Grid
from sstnet.sources.download.cache import Cache, Piece, read_header
from sstnet.sources.download.oisst.absent import absent_days
from sstnet.sources.download.oisst.queries import Query, choose_queries
from sstnet.sources.download.oisst.servers import FILL_URL, URL, Server, TooLargeError, find_servers
from sstnet.sources.download.plan import Gap
from sstnet.sources.download.replies import BadReplyError, Expected, read_parts
from sstnet.sources.download.retries import PassingError, Retries
from sstnet.sources.download.transfer import TimedOutError, save
from sstnet.sources.download.wanted import Wanted

GRID = Grid(0.25, 0.125)
_HOSTS = tuple(str(urlsplit(url).hostname) for url in (URL, FILL_URL))
_VARIABLES = {
    "sst": Expected([12], "sst", "degree_C", (-5, 50), with_gaps=True),
    "anom": Expected([12], "anom", "degree_C", (-30, 30), with_gaps=True),
    "err": Expected([12], "err", "degree_C", with_gaps=True),
}
_DELAY = 21 * DAY  # until the final analysis is served
_FEW_DAYS = 8  # if a request for so few times out, its size is not the cause
_LONGEST_FAILURE = 366 * DAY  # of the record; a server that fails on more than one file is down


class OisstDownload(Download):
    """One variable, in boxes, or on the points route in strips or with strides."""

    def __init__(self, source: SourceSettings, wanted: Wanted) -> None:
        name = re.sub(r"\s+", "_", (source.variable or "sst").strip().lower())
        self.variable = "sst" if name == "sea_surface_temperature" else name
        if self.variable not in _VARIABLES:
            raise SstnetError(
                f'source.variable cannot be {source.variable!r} with kind = "oisst". Choose from '
                f'{", ".join(_VARIABLES)}, or set kind = "era5" for other variables.'
            )
        if source.hour not in (12, "all"):
            raise SstnetError(
                f"source.hour cannot be {source.hour} with OISST, which has one value a day. "
                "Remove it."
            )
        self.server, self.second = find_servers(source)
        product = Product(
            title=f"NOAA OISST v2.1 {self.variable}",
            folder="oisst",
            variable_folder=self.variable,
            grid=GRID,
            earliest=datetime.date(1981, 9, 1),
            latest=datetime.date.today() - _DELAY,
            hosts=_HOSTS,
            credit="Data from NOAA's National Centers for Environmental Information.",
            fixed_land=True,
        )
        super().__init__(product, source, wanted)

    def describe(self) -> list[str]:
        lines = super().describe()
        if self.is_cached() and (server := self._next_to_ask()):
            lines[-1] = f"Everything is cached but {self._absent(server)}, to ask of {server.url}."
        return lines

    def _access(self) -> str:
        second = f" Days that it lacks come from {self.second.url}." if self.second else ""
        return f"Server: {self.server.url}, which needs no account.{second}"

    def _queries(self, gaps: list[Gap], server: Server) -> tuple[Plan, list[Query]]:
        route, queries = choose_queries(
            self.grid,
            gaps,
            self.source.route,
            server.seam,
            server.strides,
            self.wanted.regions,
            server.by_month,
        )
        size, seconds = sum(q.size for q in queries), sum(q.seconds for q in queries)
        return Plan(route, len(queries), size, seconds=seconds), queries

    def _plan(self, gaps: list[Gap]) -> Plan:
        return self._queries(gaps, self.server)[0]

    def _fetch(self, gaps: list[Gap], stored: Callable[[Piece], None]) -> None:
        for query in self._announced(gaps, self.server):
            for piece in self._download(self.server, query, self.retries):
                stored(piece)

    def _announced(self, gaps: list[Gap], server: Server) -> Iterator[Query]:
        """Yield the requests that fill the gaps, and report the progress through them."""
        plan, queries = self._queries(gaps, server)
        self._announce(plan)
        for done, query in enumerate(queries):
            notice(f"[{done}/{len(queries)} done] {query.block}: downloading")
            yield query

    def _download(self, server: Server, query: Query, retries: Retries) -> Iterator[Piece]:
        """Store a request's reply and yield its pieces, halving it while it is too large."""
        if server.by_month:
            time.sleep(min(retries.seconds / 2, 1))
        try:
            fields = self._get(server, query, self.cache, retries)
        except TooLargeError:
            if query.block.days == 1:
                raise
        else:
            for part, field in zip(query.parts, fields, strict=True):
                yield self.cache.store(part, field, self._origin(server, query, field))
            return
        notice(f"{query.block}: too much for the server, so asking for it in two halves.")
        for half in query.block.halves():
            yield from self._download(server, replace(query, block=half), retries)

    def _fill_absent_days(self) -> None:
        """Ask each server once for the absent days. If it fails, the study goes on with gaps."""
        if self.retries.automatic and not self.retries.answered:
            # The study opened with this cache before, and is not to wait half an hour now.
            self.retries = Retries(self.source.retries, self.source.retry_seconds)
        for server in filter(None, (self.server, self.second)):
            if not self._absent_days(server)[1]:
                continue
            try:
                with self.cache.writing():
                    if gaps := self._absent_days(server)[1]:
                        notice(f"Asking {server.url} for {self._absent(server)}.")
                        self._fill_from(server, gaps)
            except SstnetError as error:
                warn(f"Absent days could not be filled. {error}")

    def _fill_from(self, server: Server, gaps: list[Gap]) -> None:
        """Fetch as much of the gaps as a server gives, and then raise its first fault, if any.

        After a request has failed, later ones get no retries until one succeeds.
        """
        faults: list[SstnetError] = []
        retries, failing_from = self.retries, None
        for query in self._announced(gaps, server):
            try:
                list(self._download(server, query, retries))
            except SstnetError as error:
                faults.append(error)
                retries = Retries(0, retries.seconds)
                failing_from = failing_from or query.block.first
                offline = isinstance(error, PassingError) and error.offline
                if offline or query.block.first - failing_from >= _LONGEST_FAILURE:
                    break
                notice(f"{query.block}: failed, so it is left for a later run.")
            else:
                retries, failing_from = self.retries.briefly() if faults else self.retries, None
        if faults:
            raise faults[0]

    def _absent_days(self, server: Server | None = None) -> tuple[list[str], list[Gap]]:
        held = [(piece.block, read_header(piece)[2]) for piece in self._pieces()]
        for _, origin in held:
            if origin["host"] == _HOSTS[0]:
                origin.setdefault("url", URL)  # release 0.1.0 recorded only the host
        return absent_days(self.grid, self.needed, held, server.url if server else None)

    def _absent(self, server: Server) -> str:
        return counted(len(self._absent_days(server)[0]), "absent day")

    def _next_to_ask(self) -> Server | None:
        return next((s for s in (self.server, self.second) if s and self._absent_days(s)[1]), None)

    def _fetch_one_field(self, block: Block, cache: Cache) -> None:
        for server in filter(None, (self.server, self.second)):
            sides = [Query(replace(block, area=side)) for side in block.area.cut_at(server.seam)]
            fields = [self._get(server, side, cache, self.retries)[0] for side in sides]
            values = np.concatenate(fields, axis=2)
            field = xr.DataArray(values, block.coords, name=self.variable)
            if field.notnull().any():
                cache.store(block, field, self._origin(server, Query(block), field))
                return
        raise SstnetError(f"{self.server.url} has no field for {block.first}.")

    def _origin(self, server: Server, query: Query, field: xr.DataArray) -> dict[str, Any]:
        absent = field.attrs.pop("absent_days", [])
        return {
            "host": server.host,
            "url": server.url,
            "request": unquote(server.address(self.variable, query).partition("?")[2]),
            "absent_days": absent,
            "no_days": len(absent) == query.block.days,
        }

    def _get(
        self, server: Server, query: Query, cache: Cache, retries: Retries
    ) -> list[xr.DataArray]:
        """The checked values of each of the query's parts."""
        expected = replace(_VARIABLES[self.variable], hours=[server.hour])
        address, reply = server.address(self.variable, query), cache.scratch("reply")

        def attempt() -> list[xr.DataArray]:
            try:
                save(address, reply, server.fix, partial(server.explain, query.block))
                return read_parts(reply, query.parts, expected)
            except TimedOutError as error:
                if query.block.days > _FEW_DAYS:
                    raise TooLargeError(str(error)) from None
                raise
            except BadReplyError as error:
                raise PassingError(
                    f"The reply {error}",
                    f"The reply of {server.url} for {query.block} {error}, so it was not kept. "
                    f"Check that {server.key} is OISST v2.1. {server.fix}",
                ) from None

        return retries.run(attempt)

    def _label(self, series: xr.DataArray, origins: list[dict[str, Any]]) -> list[str]:
        if not (absent := self._absent_days()[0]):
            return []
        advice = (
            f"{server.host} could not be asked for them: delete cube.nc and run again to retry."
            if (server := self._next_to_ask())
            else "To fill them, name another server in source.fill_url."
        )
        return [
            f"The OISST server had no field for {len(absent)} of the days, the first being "
            f"{absent[0]}. They are gaps. {advice}"
        ]
