"""A synthetic ocean, and the loopback server that both stand-ins are built on."""

import tempfile
import threading
from collections import deque
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np

LAND = {"lat": (43.9, 50.1), "lon": (1.9, 10.1)}


def ocean(times, lat, lon):
    """Synthetic degrees Celsius of shape (time, lat, lon), NaN on one island.

    Every hour and every cell has a value of its own, so that a wrong one cannot pass.
    """
    hours = np.asarray(times, "datetime64[h]").astype(np.int64)[:, None, None]
    north = np.asarray(lat, float)[None, :, None]
    east = np.asarray(lon, float)[None, None, :] % 360
    day = hours // 24
    seed = (
        day * 7919 + np.rint(north * 8).astype(int) * 104729 + np.rint(east * 8).astype(int) * 613
    )
    seed = seed % 1000003
    noise = (seed * seed % 1000003) * seed % 10007 / 10007
    season = 3 * np.sin(2 * np.pi * day / 365.25 + north / 20)
    values = 24 - np.abs(north) / 6 + season + 2 * noise + (hours % 24) / 100
    land = (LAND["lat"][0] < north) & (north < LAND["lat"][1])
    land = land & (LAND["lon"][0] < east) & (east < LAND["lon"][1])
    return np.where(land, np.nan, values)


def netcdf_bytes(dataset, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "reply.nc"
        dataset.to_netcdf(path, **options)
        return path.read_bytes()


class StandIn:
    """A server on a free loopback port. `answer` returns (status, body, headers)."""

    def __init__(self):
        self.log = []
        self.lock = threading.RLock()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _handler(self))
        self.origin = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()

    def answer(self, method, path, headers, body):
        raise NotImplementedError


class Folder(StandIn):
    """Serves `files` by name, and counts what it sends. Each request takes the next of `faults`."""

    def __init__(self, files=()):
        super().__init__()
        self.url = f"{self.origin}/folder"
        self.files = dict(files)
        self.faults = deque()
        self.sent = []  # (name, bytes)

    def answer(self, method, path, headers, body):
        name = path.removeprefix("/folder/")
        if fault := self.faults.popleft() if self.faults else None:
            return fault, b"Not now", {}
        if name not in self.files:
            return 404, b"", {}
        if method == "GET":
            self.sent.append((name, len(self.files[name])))
        return 200, self.files[name], {}


def _handler(stand_in):
    class Handler(BaseHTTPRequestHandler):
        def respond(self):
            sent = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            with stand_in.lock:
                stand_in.log.append((self.command, self.path, dict(self.headers)))
                status, body, headers = stand_in.answer(self.command, self.path, self.headers, sent)
            self.send_response(status)
            # A stand-in cuts a transfer by stating a greater length than it sends.
            for name, value in ({"Content-Length": len(body)} | headers).items():
                self.send_header(name, str(value))
            with suppress(ConnectionError):
                self.end_headers()
                if self.command != "HEAD":
                    self.wfile.write(body)

        do_GET = do_POST = do_HEAD = respond

        def log_message(self, *arguments):
            pass

    return Handler
