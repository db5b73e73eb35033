"""Stand-ins for OISST on an ERDDAP and a THREDDS server, with synthetic values."""

import re
from collections import deque
from urllib.parse import parse_qsl, unquote

import numpy as np
import xarray as xr

from tests.sources.download.standin_base import StandIn, netcdf_bytes, ocean

_RANGE = r"\[\((.+?)\):(\d+):\((.+?)\)\]"
_QUERY = re.compile(rf"(sst|anom|err){_RANGE}\[\(0\.0\)\]{_RANGE}{_RANGE}")
_WEST = {"/erddap/griddap/ncdcOisst21Agg.nc": 0, "/erddap/griddap/ncdcOisst21Agg_LonPM180.nc": -180}


class Erddap(StandIn):
    """Each request takes the next entry of `faults`: None, an HTTP status, or a word.

    The words: cut, page, shifted, reloading.
    """

    def __init__(self):
        super().__init__()
        self.url = f"{self.origin}/erddap/griddap/ncdcOisst21Agg"
        self.queries = []
        self.faults = deque()
        self.most_days = 400
        self.days = np.arange("1981-09-01", "2024-01-01", dtype="datetime64[D]")

    def answer(self, method, path, headers, body):
        route, _, query = path.partition("?")
        self.queries.append(unquote(query))
        fault = self.faults.popleft() if self.faults else None
        if isinstance(fault, int):
            return _error(fault, "Service Unavailable")
        if fault == "page":
            return 200, b"<html>Down for maintenance</html>", {}
        if route not in _WEST or fault == "reloading":
            return _error(404, "Not Found: Currently unknown datasetID")
        if "[" in query or not (match := _QUERY.fullmatch(unquote(query))):
            return _error(400, "Bad Request: Query error")
        axes = (
            self.days + np.timedelta64(12, "h"),
            np.arange(-89.875, 90, 0.25),
            np.arange(0.125, 360, 0.25) + _WEST[route],
        )
        chosen = []
        for number, axis in enumerate(axes):
            start, stride, stop = match.groups()[1 + 3 * number : 4 + 3 * number]
            low, high = (
                float(e) if number else np.datetime64(e.rstrip("Z")) for e in (start, stop)
            )
            if not axis[0] <= low <= high <= axis[-1]:
                reason = f"For variable=sst axis#{number + (number > 0)}: outside the axis"
                return _error(404, f"Your query produced no matching results. {reason}")
            # Each end goes to the nearest step that exists, even one outside the range.
            first, last = np.abs(axis - low).argmin(), np.abs(axis - high).argmin()
            chosen.append(axis[first : last + 1 : int(stride)])
        times, lat, lon = chosen
        if len(times) > self.most_days:
            return _error(413, "Payload Too Large: Your query produced too much data.")
        content = _content(match[1], times, lat, lon + 0.25 * (fault == "shifted"))
        if fault == "cut":
            return 200, content[: len(content) // 2], {"Content-Length": len(content)}
        return 200, content, {}


class Thredds(StandIn):
    """Yearly files with every day, stamped at midnight. With `down`, it answers 503.

    It gives `refusal` to a request for over `most_days`, and HTTP 500 for a month in `broken`.
    """

    def __init__(self):
        super().__init__()
        self.url = f"{self.origin}/thredds/ncss/grid/oisst"
        self.down = False
        self.most_days, self.refusal = 31, (502, b"Proxy Error")
        self.broken = set()

    def answer(self, method, path, headers, body):
        route, _, query = path.partition("?")
        keys = dict(parse_qsl(query))
        if self.down:
            return 503, b"", {}
        if not (file := re.fullmatch(r"/thredds/ncss/grid/oisst/sst\.day\.mean\.(\d+)\.nc", route)):
            return 404, b"", {}
        days = np.arange(file[1], str(int(file[1]) + 1), dtype="datetime64[D]")
        first, last = (np.datetime64(keys[key].rstrip("Z")) for key in ("time_start", "time_end"))
        days = days[(first <= days) & (days <= last)]
        if len(days) > self.most_days:
            return *self.refusal, {}
        if self.broken & set(days.astype("M8[M]").astype(str)):
            return 500, b"IOException", {}
        lat, lon = np.arange(-89.875, 90, 0.25), np.arange(0.125, 360, 0.25)
        lat = lat[(float(keys["south"]) <= lat) & (lat <= float(keys["north"]))]
        lon = lon[(float(keys["west"]) <= lon) & (lon <= float(keys["east"]))]
        values = ocean(days + np.timedelta64(12, "h"), lat, lon).astype("f4")
        dataset = xr.Dataset(
            {keys["var"]: (("time", "lat", "lon"), values, {"units": "degC"})},
            {"time": days.astype("datetime64[ns]"), "lat": lat, "lon": lon},
        )
        encoding = {
            "sst": {"missing_value": np.float32(-9.96921e36), "_FillValue": None},
            "time": {"units": "days since 1800-01-01", "dtype": "float64"},
        }
        return 200, netcdf_bytes(dataset, engine="scipy", encoding=encoding), {}


def _content(name, times, lat, lon):
    values = ocean(times, lat, lon)[:, None].astype("f4") - (20 if name == "anom" else 0)
    attributes = {"units": "degree_C", "long_name": "Daily sea surface temperature"}
    dataset = xr.Dataset(
        {name: (("time", "zlev", "latitude", "longitude"), values, attributes)},
        {
            "time": times.astype("datetime64[ns]"),
            "zlev": np.zeros(1, "f4"),
            "latitude": lat.astype("f4"),
            "longitude": lon.astype("f4"),
        },
    )
    encoding = {
        name: {"_FillValue": -9.99},
        "time": {"units": "seconds since 1970-01-01T00:00:00Z", "dtype": "float64"},
    }
    return netcdf_bytes(dataset, format="NETCDF3_CLASSIC", engine="scipy", encoding=encoding)


def _error(status, message):
    return status, f'Error {{\n    code={status};\n    message="{message}";\n}}\n'.encode(), {}
