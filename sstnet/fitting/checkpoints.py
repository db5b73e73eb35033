"""Unfinished work on disk: chains, and the small results of many short fits."""

import json
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sstnet.console import notice
from sstnet.model.chain import Chain
from sstnet.model.state import Graph, State
from sstnet.storage import UnreadableFileError, atomic_path, check_stamp, stamp

Arrays = dict[str, NDArray]


class Checkpoints:
    """The files, in one folder, of the work with one `key`. With no folder, nothing is kept."""

    def __init__(
        self, folder: Path | str | None, key: str, settings: Mapping[str, Any], seed: int
    ) -> None:
        self._folder = None if folder is None else Path(folder)
        self._key = key
        self._stamp = stamp("checkpoint", settings, seed)

    def save(self, name: str, arrays: Arrays) -> None:
        if self._folder is not None:
            with atomic_path(self._folder / f"{self._key}-{name}.npz") as temporary:
                np.savez(temporary, allow_pickle=False, stamp=json.dumps(self._stamp), **arrays)

    def load(self, name: str) -> Arrays | None:
        """The stored arrays; None if there are none, or if the file is damaged."""
        path = None if self._folder is None else self._folder / f"{self._key}-{name}.npz"
        if path is None or not path.exists():
            return None
        try:
            return read_arrays(path)
        except UnreadableFileError:
            notice(f"The checkpoint {path} is damaged, so its work is done again.")
            return None

    def cached(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """Load a result, or compute and store it."""
        arrays = self.load(name)
        if arrays is None:
            arrays = compute()
            self.save(name, arrays)
        return arrays


def read_arrays(path: Path) -> Arrays:
    """The arrays of one checkpoint file. The zip's checksums show any damage."""
    try:
        with path.open("rb") as handle, np.lib.npyio.NpzFile(handle) as stored:
            arrays = dict(stored)
        attributes = dict(json.loads(arrays.pop("stamp").item()))
    except (zipfile.BadZipFile, OSError, ValueError, KeyError, EOFError, RuntimeError) as error:
        raise UnreadableFileError(f"{path} is damaged, or is no sstnet checkpoint.") from error
    check_stamp(attributes, "checkpoint", path)
    return arrays


def pack_chain(chain: Chain) -> Arrays:
    """A chain as named arrays."""
    arrays = {
        "iteration": np.array(chain.iteration),
        "seconds": np.array(chain.seconds),
        "generator": np.array(json.dumps(chain.rng.bit_generator.state)),
        "changepoints": np.array(chain.state.changepoints, dtype=np.int64),
        "variances": np.array(chain.state.variances),
    }
    for part in fields(Graph):
        arrays[part.name] = np.array([getattr(graph, part.name) for graph in chain.state.graphs])
    arrays |= {f"trace.{name}": values for name, values in chain.traces.items()}
    return arrays | {f"sum.{name}": values for name, values in chain.sums.items()}


def unpack_chain(arrays: Arrays) -> Chain:
    """The reverse of `pack_chain`."""

    def named(prefix: str) -> Arrays:
        return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}

    rng = np.random.default_rng(0)
    rng.bit_generator.state = json.loads(arrays["generator"].item())
    parts = zip(*(arrays[part.name] for part in fields(Graph)), strict=True)
    graphs = [Graph(*(array.copy() for array in segment)) for segment in parts]
    state = State(arrays["changepoints"].tolist(), list(arrays["variances"]), graphs)
    iteration, seconds = int(arrays["iteration"]), float(arrays["seconds"])
    return Chain(state, rng, iteration, seconds, named("trace."), named("sum."))
