"""NOAA's daily OISST v2.1 from an ERDDAP server, which needs no account."""

import datetime
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

import numpy as np
import requests
import xarray as xr

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.settings.source import SourceSettings, is_web_address
from sstnet.sources.download.base import Download, Plan, Product
from sstnet.sources.download.blocks import DAY, Block, Grid
from sstnet.sources.download.cache import Cache, Piece
from sstnet.sources.download.plan import Gap, box_blocks, strip_blocks, within_size
from sstnet.sources.download.replies import BadReplyError, Expected, read_reply
from sstnet.sources.download.retries import RERUN, PassingError, asked_wait, is_passing
from sstnet.sources.download.wanted import Wanted

HOST = "coastwatch.pfeg.noaa.gov"
URL = f"https://{HOST}/erddap/griddap/ncdcOisst21Agg"
_VARIABLES = {
    "sst": Expected([12], "sst", "degree_C", (-5, 50), with_gaps=True),
    "anom": Expected([12], "anom", "degree_C", (-30, 30), with_gaps=True),
    "err": Expected([12], "err", "degree_C", with_gaps=True),
}
_DELAY = 21 * DAY  # until the final analysis is served
_TIMEOUT = (30, 600)  # seconds to connect, and for the server to read a year of daily files
_BYTES_A_REQUEST = 5e6  # the extra transfer that is worth one request fewer


class _TooLargeError(SstnetError):
    """The server will not send this much at once."""


class OisstDownload(Download):
    """Yearly requests for one box, or on the points route for a strip at each latitude."""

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
        url = source.url or os.environ.get("SSTNET_OISST_URL") or URL
        if not is_web_address(url):
            raise SstnetError(f"SSTNET_OISST_URL cannot be {url!r}. Give an address such as {URL}")
        # People copy the address of the dataset's web form.
        self.url = re.sub(r"(\.(html|graph|nc|csv))?/?(\?.*)?$", "", url, count=1)
        self._signed = "PM180" in self.url
        product = Product(
            title=f"NOAA OISST v2.1 {self.variable}",
            folder="oisst",
            variable_folder=self.variable,
            grid=Grid(0.25, 0.125),
            earliest=datetime.date(1981, 9, 1),
            latest=datetime.date.today() - _DELAY,
            hosts=(HOST,),
            credit="Data from NOAA's National Centers for Environmental Information.",
            fixed_land=True,
        )
        super().__init__(product, source, wanted)

    def _access(self) -> str:
        return f"Server: {self.url}, which needs no account."

    def _plan(self, gaps: list[Gap]) -> Plan:
        plans = []
        for route, cover in (("boxes", box_blocks), ("points", strip_blocks)):
            if self.source.route in ("auto", route):
                blocks = within_size(self._off_the_seam(cover(self.grid, gaps)))
                plans.append(Plan(route, blocks, sum(4 * b.days * b.area.size for b in blocks)))
        return min(plans, key=lambda plan: plan.size + _BYTES_A_REQUEST * len(plan.blocks))

    def _off_the_seam(self, blocks: list[Block]) -> list[Block]:
        """The blocks, cut where the server's longitude axis ends."""
        seam = self.grid.shape[1] // 2 if self._signed else 0
        return [Block(part, b.first, b.last) for b in blocks for part in b.area.cut_at(seam)]

    def _fetch(self, gaps: list[Gap], stored: Callable[[Piece], None]) -> None:
        plan = self._plan(gaps)
        self._announce(plan)
        waiting, done = plan.blocks[::-1], 0
        while waiting:
            notice(f"[{done}/{done + len(waiting)} done] {waiting[-1]}: downloading")
            block = waiting.pop()
            try:
                field = self._get(block, self.cache)
            except _TooLargeError:
                if block.days == 1:
                    raise
                notice(f"{block}: too large for the server, so asking for it in two halves.")
                waiting += block.halves()[::-1]
                continue
            stored(self._store(block, field, self.cache))
            done += 1

    def _fetch_one_field(self, block: Block, cache: Cache) -> None:
        parts = [self._get(part, cache).values for part in self._off_the_seam([block])]
        field = xr.DataArray(
            np.concatenate(parts, axis=2),
            {"time": block.dates, "lat": block.area.lat, "lon": block.area.lon},
            name=self.variable,
        )
        if field.isnull().all():
            raise SstnetError(f"{self.url} has no field for {block.first}.")
        self._store(block, field, cache)

    def _store(self, block: Block, field: xr.DataArray, cache: Cache) -> Piece:
        absent = field.attrs.pop("absent_days", [])
        origin = {
            "host": urlsplit(self.url).hostname,
            "request": self._query(block),
            "absent_days": absent,
            "no_days": len(absent) == block.days,
        }
        return cache.store(block, field, origin)

    def _query(self, block: Block) -> str:
        lat, lon = block.area.lat, block.area.lon if self._signed else block.area.lon % 360
        days = f"[({block.first}T12:00:00Z):1:({block.last}T12:00:00Z)]"
        return f"{self.variable}{days}[(0.0)][({lat[0]}):1:({lat[-1]})][({lon[0]}):1:({lon[-1]})]"

    def _get(self, block: Block, cache: Cache) -> xr.DataArray:
        def attempt() -> xr.DataArray:
            reply = cache.scratch("reply")
            self._save(block, reply)
            try:
                return read_reply(reply, block, _VARIABLES[self.variable])
            except BadReplyError as error:
                raise PassingError(
                    f"The reply {error}",
                    f"The reply of {self.url} for {block} {error}, so it was not kept. Check that "
                    f"source.url is OISST v2.1 on ERDDAP, or try again later. {RERUN}",
                ) from None

        return self.retries.run(attempt)

    def _save(self, block: Block, target: Path) -> None:
        address = f"{self.url}.nc?{quote(self._query(block), safe='():')}"
        began = False
        try:
            with requests.get(address, stream=True, timeout=_TIMEOUT) as response:
                if not response.ok:
                    raise self._refusal(response, block)
                began = True
                with target.open("wb") as file:
                    file.writelines(response.iter_content(2**20))
        except requests.RequestException as error:
            fault = (
                f"The download from {self.url} was cut short"
                if began
                else f"Could not reach {self.url} ({type(error).__name__})"
            )
            raise PassingError(
                fault,
                f"{fault}. Check the connection and any proxy, or name another ERDDAP server in "
                f"source.url. {RERUN}",
            ) from None

    def _refusal(self, response: requests.Response, block: Block) -> SstnetError:
        status = response.status_code
        match = re.search(r'message="(.*)";', response.text, re.DOTALL)
        said = " ".join(match[1].split())[:400] if match else f"HTTP {status}"
        fix = f"Try again later, or name another ERDDAP server in source.url. {RERUN}"
        if status == 413 or "too much data" in said:
            return _TooLargeError(f"{self.url} refuses even one day of {block.area}. {fix}")
        if "axis#0" in said:
            return SstnetError(
                f"{self.url} does not have all of {block.first} to {block.last} ({said}). "
                f"Shorten cube.years, or name another ERDDAP server in source.url. {RERUN}"
            )
        if is_passing(status):
            return PassingError(
                f"The OISST server is busy (HTTP {status})",
                f"{self.url} kept answering HTTP {status}: it is overloaded or down. {fix}",
                asked_wait(response),
            )
        return SstnetError(f"{self.url} refused the request for {block} ({said}). {fix}")

    def _label(self, series: xr.DataArray, origins: list[dict[str, Any]]) -> list[str]:
        first, last = str(self.needed.first), str(self.needed.last)
        listed = {day for origin in origins for day in origin.get("absent_days", ())}
        absent = sorted(day for day in listed if first <= day <= last)
        if not absent:
            return []
        return [
            f"The OISST server had no field for {len(absent)} of the days, the first being "
            f"{absent[0]}. They are gaps. To ask again, delete those years from the cache."
        ]
