"""The two kinds of server that subset OISST: ERDDAP, and THREDDS's subset service."""

import os
import re
from abc import ABC, abstractmethod
from urllib.parse import quote, urlencode, urlsplit

import requests

from sstnet.errors import SstnetError
from sstnet.settings.source import SourceSettings, is_web_address
from sstnet.sources.download.blocks import Block
from sstnet.sources.download.oisst.queries import Query
from sstnet.sources.download.retries import RERUN, PassingError, is_passing

URL = "https://coastwatch.pfeg.noaa.gov/erddap/griddap/ncdcOisst21Agg"
FILL_URL = "https://psl.noaa.gov/thredds/ncss/grid/Datasets/noaa.oisst.v2.highres"
_COLUMN_AT_180 = 720
_TOO_LARGE = re.compile("too much data|Request Too Large")  # as ERDDAP and THREDDS word it


class TooLargeError(SstnetError):
    """The server will not send this much at once."""


class Server(ABC):
    """A server at the address that the setting `key` gives."""

    hour: int  # of its time stamps
    strides: bool  # whether it can skip rows and columns independently
    by_month: bool  # whether it must be asked for a month at a time, with a pause between requests

    def __init__(self, url: str, key: str) -> None:
        # People copy the address of the dataset's web form.
        self.url = re.sub(r"(\.(html|graph|nc|csv))?/?(\?.*)?$", "", url, count=1)
        self.host, self.key = urlsplit(url).hostname or "", key
        self.seam = _COLUMN_AT_180 if "PM180" in url else 0  # the column where its axis begins
        self.fix = f"Try again later, or name another server in {key}. {RERUN}"

    @abstractmethod
    def address(self, variable: str, query: Query) -> str:
        """Return the URL that requests a query."""

    def explain(self, block: Block, response: requests.Response) -> SstnetError | None:
        """The error for a refusal, where this server says more than its HTTP status."""
        if response.status_code == 413 or _TOO_LARGE.search(response.text):
            return TooLargeError(f"{self.url} refuses even one day of {block.area}. {self.fix}")
        return None


class Erddap(Server):
    """An ERDDAP server, which holds all the days in one dataset."""

    hour, strides, by_month = 12, True, False

    def address(self, variable: str, query: Query) -> str:
        block = query.block
        lat, lon = block.area.lat, block.area.lon if self.seam else block.area.lon % 360
        text = (
            f"{variable}[({block.first}T12:00:00Z):1:({block.last}T12:00:00Z)][(0.0)]"
            f"[({lat[0]}):{query.row_stride}:({lat[-1]})]"
            f"[({lon[0]}):{query.column_stride}:({lon[-1]})]"
        )
        return f"{self.url}.nc?{quote(text, safe='():')}"

    def explain(self, block: Block, response: requests.Response) -> SstnetError | None:
        match = re.search(r'message="(.*)";', response.text, re.DOTALL)
        said = " ".join(match[1].split())[:400] if match else ""
        if "unknown datasetID" in response.text:
            return PassingError(
                f"{self.host} is reloading the dataset, or {self.key} is misspelt",
                f"{self.url} kept answering that it does not know the dataset. Check the "
                f"spelling. {self.fix}",
            )
        if "axis#0" in said:
            return SstnetError(
                f"{self.url} does not have all of {block.first} to {block.last} ({said}). "
                f"Shorten cube.years, or name another server in {self.key}. {RERUN}"
            )
        if too_large := super().explain(block, response):
            return too_large
        if said and not is_passing(response.status_code):
            return SstnetError(f"{self.url} refused the request for {block} ({said}). {self.fix}")
        return None


class Thredds(Server):
    """A THREDDS server with a file for each variable and year, as at NOAA's PSL."""

    hour, strides, by_month = 0, False, True

    def address(self, variable: str, query: Query) -> str:
        block = query.block
        lat, lon = block.area.lat, block.area.lon % 360
        # The edges lie inside the outermost cells, so that a single row or column has a width.
        edges = {"south": lat[0] - 0.1, "north": lat[-1] + 0.1}
        edges |= {"west": lon[0] - 0.1, "east": lon[-1] + 0.1}
        keys = {"var": variable} | {name: f"{edge:.3f}" for name, edge in edges.items()}
        keys |= {"time_start": f"{block.first}T00:00:00Z", "time_end": f"{block.last}T00:00:00Z"}
        name = f"sst.day.{'mean' if variable == 'sst' else variable}.{block.first.year}.nc"
        return f"{self.url}/{name}?{urlencode(keys, safe=':')}&horizStride=1&accept=netcdf"


def find_servers(source: SourceSettings) -> tuple[Server, Server | None]:
    """Return the server to download from, and the one to ask for the days that it lacks.

    There is a default second server only if the first is on the default host, so that a user who
    chooses a server is not also sent to another.
    """
    first = _server(source.url, "source.url", "SSTNET_OISST_URL", URL)
    assert first is not None
    usual = FILL_URL if first.host == urlsplit(URL).hostname else "none"
    return first, _server(source.fill_url, "source.fill_url", "SSTNET_OISST_FILL_URL", usual)


def _server(given: str | None, key: str, variable: str, default: str) -> Server | None:
    url = given or os.environ.get(variable) or default
    if url == "none" and default != URL:
        return None
    if not is_web_address(url):
        raise SstnetError(f"{variable} cannot be {url!r}. Give an address such as {URL}")
    return Thredds(url, key) if "/ncss/" in url else Erddap(url, key)
