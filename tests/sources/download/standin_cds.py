"""A stand-in for the Climate Data Store: its HTTP exchange, its faults, and synthetic values."""

import io
import itertools
import json
import zipfile
from collections import deque
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import xarray as xr

from tests.sources.download.standin_base import StandIn, netcdf_bytes, ocean

TOKEN = "0f1e2d3c-stand-in-token-4b5a69788796"
POINTS, BOXES = "reanalysis-era5-single-levels-timeseries", "reanalysis-era5-single-levels"
MONTHLY = "reanalysis-era5-single-levels-monthly-means"
# Short name, units, factor and offset from the synthetic ocean, and the grid's step.
VARIABLES = {
    "sea_surface_temperature": ("sst", "K", 1, 273.15, 0.25),
    "2m_temperature": ("t2m", "K", 1, 270, 0.25),
    "total_precipitation": ("tp", "m", 1e-5, 0, 0.25),
    "total_column_ozone": ("tco3", "kg m**-2", 1e-4, 0, 0.25),
    "mean_wave_period": ("mwp", "s", 0.3, 0, 0.5),
}
_NOT_IN_POINTS = ("total_column_ozone", "mean_wave_period")


@dataclass
class Job:
    dataset: str
    request: dict
    fault: str | None
    waits: int
    collected: bool = False
    content: bytes | None = None


class Cds(StandIn):
    """Each new job takes the next entry of `faults`: None, or what is to go wrong with it.

    The faults: failed, rejected, expired, dismissed, file-gone, cut, cut-once, ignores-range,
    garbage, wrong-cell, off-grid, short, empty, impossible, interrupted.
    """

    def __init__(self):
        super().__init__()
        self.url = f"{self.origin}/api"
        self.jobs = {}
        self.submitted = []
        self.faults = deque()
        self.outages = deque()  # (status, headers) for the next calls to the retrieve API
        self.poll_outages = deque()  # statuses that a gateway gives for the next calls about jobs
        self.file_outages = deque()  # likewise for results' files
        self.withdrawn = set()
        self.disabled = set()
        self.messages = []
        self.licensed = True
        self.cost_limit = 121_000
        self.waits = 0  # polls for which a new job is not ready
        self.longitudes = "as-asked"  # or "signed", or "positive"
        self.dates_as_numbers = False  # as in monthly files of late 2024
        self.most_open = 0
        self._numbers = itertools.count(1)

    def answer(self, method, path, headers, body):
        route, _, query = path.partition("?")
        parts = route.strip("/").split("/")
        if parts[0] == "files" and self.file_outages:
            return self.file_outages.popleft(), b"", {}
        if parts[3:4] == ["jobs"] and self.poll_outages:
            return self.poll_outages.popleft(), b"<html>No backend</html>", {}
        if parts[0] == "files":
            return self._file(self.jobs[parts[1]], method, headers)
        if parts[:2] == ["api", "catalogue"]:
            return _json({"messages": self.messages})
        if parts[:3] != ["api", "retrieve", "v1"]:
            return 200, b"<html>Welcome</html>", {}
        if self.outages:
            status, extra = self.outages.popleft()
            return status, b'{"title": "rate limit exceeded"}' * (status == 429), extra
        if parts[3] == "processes" and (
            parts[4] not in (POINTS, BOXES, MONTHLY) or parts[4] in self.withdrawn
        ):
            return _error(404, "process not found")
        if parts[3] == "processes" and method == "GET":
            return _json({})
        if (token := headers.get("PRIVATE-TOKEN")) != TOKEN:
            return _error(401, "permission denied", detail=f"no such token: {token}")
        if parts[3] == "processes":
            return self._submit(parts[4], json.loads(body)["inputs"])
        if parts[4] not in self.jobs:
            return _error(404, "job not found")
        if parts[5:] == ["results"]:
            return self._results(parts[4])
        return self._status(parts[4], polled=bool(query))

    def _submit(self, dataset, request):
        self.submitted.append((dataset, request))
        if dataset in self.disabled:
            return _error(403, "permission denied", detail="Closed for maintenance")
        if not self.licensed:
            return _error(403, "required licences not accepted")
        [variable] = request["variable"]
        if variable not in VARIABLES or (dataset == POINTS and variable in _NOT_IN_POINTS):
            return _error(400, "invalid request", detail="not a valid combination of values")
        monthly = request.get("product_type") == ["monthly_averaged_reanalysis"]
        if (dataset == MONTHLY) != (monthly and request["time"] == ["00:00"]):
            return _error(400, "invalid request", detail="not a valid combination of values")
        if 6 * len(_times(dataset, request)) > self.cost_limit * (24 if dataset == POINTS else 1):
            return _error(403, "cost limits exceeded", detail="Your request is too large")
        identifier = f"job-{next(self._numbers)}"
        fault = self.faults.popleft() if self.faults else None
        self.jobs[identifier] = Job(dataset, request, fault, self.waits)
        self.most_open = max(self.most_open, sum(not job.collected for job in self.jobs.values()))
        link = {"rel": "monitor", "href": f"{self.url}/retrieve/v1/jobs/{identifier}"}
        return _json({"jobID": identifier, "status": "accepted", "links": [link]}, 201)

    def _status(self, identifier, polled):
        job = self.jobs[identifier]
        if job.waits > 0:
            status = "accepted" if job.waits > 1 else "running"
            job.waits -= polled
        else:
            status = job.fault if job.fault in ("failed", "rejected", "dismissed") else "successful"
            status = "failed" if job.fault == "interrupted" else status
            job.collected |= status != "successful"
        link = {"rel": "self", "href": f"{self.url}/retrieve/v1/jobs/{identifier}"}
        return _json({"jobID": identifier, "status": status, "links": [link]})

    def _results(self, identifier):
        job = self.jobs[identifier]
        job.collected = True
        if job.fault == "failed":
            return _error(400, "The job has failed", traceback="MARS returned no data")
        if job.fault == "interrupted":
            return _error(400, "The job has failed", traceback="Connection reset by peer")
        if job.fault == "rejected":
            reason = "Number of API queued requests for this dataset is temporarily limited"
            return _error(400, "The job has been rejected", traceback=reason)
        if job.fault == "expired":
            return _error(404, "results expired")
        job.content = job.content or self._content(job)
        asset = {"href": f"/files/{identifier}", "file:size": len(job.content), "type": "netcdf"}
        return _json({"asset": {"value": asset}})

    def _file(self, job, method, headers):
        if job.fault == "file-gone":
            return 404, b"", {}
        content, status, extra = job.content, 200, {"Accept-Ranges": "bytes"}
        if "Range" in headers and job.fault != "ignores-range":
            start = int(headers["Range"].removeprefix("bytes=").rstrip("-"))
            extra["Content-Range"] = f"bytes {start}-{len(content) - 1}/{len(content)}"
            content, status = content[start:], 206
        if method == "GET" and job.fault in ("cut", "cut-once", "ignores-range"):
            if job.fault == "ignores-range" and "Range" in headers:
                job.fault = None
                return status, content, extra
            job.fault = None if job.fault == "cut-once" else job.fault
            return (
                status,
                content[: len(content) * 3 // 4],
                extra | {"Content-Length": len(content)},
            )
        return status, content, extra

    def _content(self, job):
        if job.fault == "garbage":
            return b"\x89HDF\r\n\x1a\n" + bytes(range(256)) * 9
        [variable] = job.request["variable"]
        short, units, factor, offset, step = VARIABLES[variable]
        times = _times(job.dataset, job.request)
        times = times[: len(times) // 2] if job.fault == "short" else times
        lat, lon = self._cells(job, step)
        values = ocean(times, lat, lon) * factor + offset
        if short in ("t2m", "tp", "tco3"):
            values = np.nan_to_num(values, nan=offset + factor)
        values *= {"empty": np.nan, "impossible": 1e20}.get(job.fault, 1)
        title = variable.replace("_", " ").capitalize()
        attributes = {"units": units, "long_name": title, "standard_name": "unknown"}
        dataset = xr.Dataset(
            {short: (("valid_time", "latitude", "longitude"), values.astype("f4"), attributes)},
            {"valid_time": times.astype("datetime64[ns]"), "latitude": lat, "longitude": lon},
        )
        encoding = {"valid_time": {"units": "seconds since 1970-01-01", "dtype": "int64"}}
        if job.dataset == MONTHLY and short == "tp":  # accumulations are marked 06:00
            dataset["valid_time"] = dataset["valid_time"] + np.timedelta64(6, "h")
        if job.dataset == MONTHLY and self.dates_as_numbers:
            numbers = dataset["valid_time"].dt.strftime("%Y%m%d").astype(int).values
            return netcdf_bytes(dataset.rename(valid_time="date").assign_coords(date=numbers))
        if job.dataset != POINTS:
            expver = ("valid_time", np.full(len(times), "0001"))
            return netcdf_bytes(dataset.assign_coords(number=0, expver=expver), encoding=encoding)
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            point = dataset.isel(latitude=0, longitude=0)
            archive.writestr(f"{POINTS}-sfc8x2k.nc", netcdf_bytes(point, encoding=encoding))
        return packed.getvalue()

    def _cells(self, job, step):
        shift = {"wrong-cell": step, "off-grid": 0.04}.get(job.fault, 0)
        if job.dataset == POINTS:
            # The nearest cell, on land or sea, along an axis that does not wrap.
            location = job.request["location"]
            lat = np.clip(np.round(location["latitude"] / step) * step, -90, 90)
            lon = np.clip(np.round(location["longitude"] / step) * step, -180, 180 - step)
            return np.array([lat]), np.array([lon + shift])
        north, west, south, east = job.request["area"]
        lon = np.arange(west, west + (east - west) % 360 + step / 2, step) + shift
        if self.longitudes != "as-asked":
            lon = np.sort((lon + 180) % 360 - 180 if self.longitudes == "signed" else lon % 360)
        return np.arange(north, south - step / 2, -step), lon


def _times(dataset, request):
    if dataset == POINTS:
        first, last = (np.datetime64(day) for day in request["date"][0].split("/"))
        return np.arange(first, last + 1, dtype="datetime64[h]")
    times, request = [], {"day": ["01"]} | request if dataset == MONTHLY else request
    for parts in itertools.product(*(request[key] for key in ("year", "month", "day", "time"))):
        with suppress(ValueError):  # such as 30 February
            times.append(np.datetime64("{}-{}-{}T{}".format(*parts)))
    return np.array(times, "datetime64[h]")


def _json(content, status=200):
    return status, json.dumps(content).encode(), {"Content-Type": "application/json"}


def _error(status, title, **more):
    return _json({"title": title, **more}, status)
