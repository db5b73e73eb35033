"""The paper's own ERA5 series, from the history of its authors' repository. Needs no account."""

import datetime
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from sstnet.console import counted, notice
from sstnet.errors import SstnetError
from sstnet.settings.degrees import position_name
from sstnet.settings.source import SourceSettings
from sstnet.sources.download.base import Download, Plan
from sstnet.sources.download.blocks import Block
from sstnet.sources.download.cache import Cache, Piece
from sstnet.sources.download.era5.product import era5_product, switch_notes
from sstnet.sources.download.era5.variables import SST, find_variable
from sstnet.sources.download.plan import Gap, mask_of
from sstnet.sources.download.retries import RERUN
from sstnet.sources.download.transfer import checksum, copy_checked
from sstnet.sources.download.wanted import Wanted

COMMIT = "bde8741c0baea514de4ed2b55665efbc0e2d428d"
URL = f"https://raw.githubusercontent.com/chunshanl/DBFGM/{COMMIT}/sst_data"
ORIGIN = f"the files of the paper's authors (github.com/chunshanl/DBFGM, commit {COMMIT[:7]})"
FIRST, LAST = datetime.date(1979, 1, 1), datetime.date(2022, 12, 31)
_LONGITUDES = {
    30: (-130, -160, 150, 170),
    10: (-120, -150, 160, 179),
    -10: (-90, -110, -140, -170),
    -30: (-90, -110, -140, -170),
}
# A file has no header, and a row a day: kelvin at these cells, then the hours since 1900.
CELLS = [(lat, lon) for lat, row in _LONGITUDES.items() for lon in row]
SHA256 = {
    "1979.csv": "3a5e880c4679194300cad8f9c780dea1a69409adfe604e42fd1064d1565a6afb",
    "1982.csv": "dc97122efd12a008fc0aa673a4969300f3c035c140a9883e76ef3c470b81383c",
    "1985.csv": "9c4017026fe8790e354716f2eb0d9dbed32836ddea680ef6cd0d55e1a3173e15",
    "1988.csv": "f1168b77cff1fe91de28e5420f3a65baa7baafb97af56ff4b796f28839253af4",
    "1991.csv": "493026942e6e9bc76a6d6398db0d180af8f355bb1463dc1b2c68d496edba0749",
    "1994.csv": "29cd42d55c077b98e64dffd9ff8273918e9fd551692fb1283a79d0e3c26e9e20",
    "1997.csv": "f6be1c2093af428cf985e61db4bb9bb9beaf454c4497a1908333a6b89e681b27",
    "2000.csv": "5c7745d5f1a3cf9489bb8041ffd169d6fcda258297ce8717e0e240bedc4dda0f",
    "2003.csv": "8a51abd969614cd13d7eca5c657e94d6f001c8f6e5cf533c23ba9a7bb9c44501",
    "2006.csv": "67828868573d0ad97f735ff04cdfa41df917a6a343e1928dbcc67771066496c1",
    "2009.csv": "68a75f38c9d5e9aa8b8f7a430acfdaa6189c8b25a9cbe6792d01ef62037e7baf",
    "2012.csv": "b517afbaf196eefcc37235d10fcd75fa935c8c68836c87411ecbd2bf240d70c8",
    "2015.csv": "39a805832535345f70a30107c35d73a667ec0ab46b549c39bccab6122ee55108",
    "2018.csv": "99b5ded1134ffc3a9bbfcab4c41fc78c247ef67fc48c47434546c16412e5371b",
    "2021.csv": "935b29b099b23e8edfa1bcdc189a913fca10149b10e95d38e638b93b7d0f05b3",
}
_FILE_BYTES = 300_000


class NotServedError(SstnetError):
    """The study needs something that the authors' files do not hold."""

    def __init__(self, excess: str) -> None:
        super().__init__(
            'source.route = "authors" serves only sea surface temperature at 12:00 UTC in the '
            f"paper's 16 cells, from {FIRST} to {LAST}, but {excess} For other data, remove "
            "source.route and get a Climate Data Store token."
        )


class AuthorsDownload(Download):
    """Downloads the authors' 15 files. Checksums verify them, so any mirror will do.

    They are cached apart from the Climate Data Store's replies, and never mixed with those.
    """

    def __init__(self, source: SourceSettings, wanted: Wanted) -> None:
        if find_variable(source.variable).name != SST:
            raise NotServedError(f"source.variable is {source.variable!r}.")
        if source.hour != 12:
            raise NotServedError(f"source.hour is {source.hour!r}.")
        if wanted.regions:
            raise NotServedError("the study has sites.regions, which need other cells.")
        try:
            wanted.dates_within("their series", FIRST, LAST)
        except SstnetError as error:
            raise NotServedError(str(error)) from None
        product = replace(
            era5_product(source), variable_folder=f"{SST}/authors", earliest=FIRST, latest=LAST
        )
        super().__init__(product, source, wanted)
        self._areas = [self.grid.under(lat, lon, "nearest", 0) for lat, lon in CELLS]
        served = mask_of(self.grid, self._areas)
        for site, window in enumerate(self.windows):
            if not served[window.cells].all():
                where = position_name(float(wanted.lat[site]), float(wanted.lon[site]))
                raise NotServedError(
                    f'the site at {where}, with sites.method = "{wanted.method}", needs other '
                    "cells. The study tropical-pacific lists the 16."
                )
        self.url = (source.url or os.environ.get("SSTNET_AUTHORS_URL") or URL).rstrip("/")

    def open(self) -> xr.DataArray:
        notice(f"Data: ERA5 from {ORIGIN}, which need no account.")
        return super().open()

    def _access(self) -> str:
        return f"Source: {ORIGIN}, at {self.url}. They need no account."

    def _lacking(self) -> list[str]:
        files = (self.cache.folder / name for name in SHA256)
        return [x.name for x in files if not (x.is_file() and checksum(x) == SHA256[x.name])]

    def _plan(self, gaps: list[Gap]) -> Plan:
        count = len(self._lacking())
        return Plan("authors", count, count * _FILE_BYTES)

    def _fetch(self, gaps: list[Gap], stored: Callable[[Piece], None]) -> None:
        if lacking := self._lacking():
            notice(f"Fetching {counted(len(lacking), 'file')} from {self.url}.")
        for name in lacking:
            self.retries.run(partial(self._get, name))
        table = np.vstack([np.loadtxt(self.cache.folder / name, delimiter=",") for name in SHA256])
        times = np.datetime64("1900-01-01", "ns") + table[:, -1].astype("timedelta64[h]")
        held = {piece.block.area for piece in self.cache.listed() if self.cache.is_intact(piece)}
        for area, kelvin in zip(self._areas, table[:, :-1].T, strict=True):
            if area not in held:
                field = xr.DataArray(
                    kelvin.astype(np.float32)[:, None, None],
                    {"time": times, "lat": area.lat, "lon": area.lon},
                    name="sst",
                    attrs={"units": "K", "long_name": "Sea surface temperature"},
                )
                origin = {"commit": COMMIT, "url": self.url}
                stored(self.cache.store(Block(area, FIRST, LAST), field, origin))

    def _get(self, name: str) -> None:
        address, reply = f"{self.url}/{name}", self.cache.scratch("reply")
        fix = (
            'Set source.route = "authors" and source.url to a folder that holds the authors\' '
            f"1979.csv to 2021.csv, or get a Climate Data Store token. {RERUN}"
        )
        altered = f"A proxy, or a change of line endings, may have altered it. {fix}"
        copy_checked(address, reply, SHA256[name], fix, altered, name="the authors' file")
        reply.replace(self.cache.folder / name)

    def _fetch_one_field(self, block: Block, cache: Cache) -> None:
        raise SstnetError("The authors' files hold no map.")

    def _label(self, series: xr.DataArray, origins: list[dict[str, Any]]) -> list[str]:
        return switch_notes(self.needed)

    def _source(self, origins: list[dict[str, Any]]) -> str:
        return f"{self.product.title}, from {ORIGIN}. {self.product.credit}"
