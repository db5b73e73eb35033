"""Labelling a variant's outputs as an ArviZ-style DataTree."""

import json
from typing import Any

import numpy as np
import xarray as xr

from sstnet.model.chain import Outputs, Variable
from sstnet.model.variants import variant_of
from sstnet.storage import stamp

# Chains and draws count from 0, as in ArviZ, and what users name counts from 1.
_FIRST_LABELS = {"chain": 0, "draw": 0, "entry": 0, "segment": 1, "change": 1, "replicate": 1}
_COMPRESSED_SIZE = 500_000  # larger arrays mostly hold zeros, or repeat a step's value


def build_tree(
    curves: xr.DataArray,
    settings: dict[str, Any],
    warnings: list[str],
    outputs: Outputs,
    seconds: float,
) -> xr.DataTree:
    """Gather a fit's curves, its `settings` by section, and its chains' outputs."""
    if not all(np.isfinite(trace.values).all() for trace in outputs.traces.values()):
        raise np.linalg.LinAlgError("a draw is not finite")
    sampler = settings["sampler"]
    attributes = stamp("posterior", {k: v.model_dump() for k, v in settings.items()}, sampler.seed)
    attributes["sampler_revision"] = variant_of(settings["model"]).revision
    attributes["sampling_seconds"] = seconds
    attributes["warnings"] = json.dumps(warnings + outputs.warnings)
    attributes["findings"] = json.dumps(outputs.findings)

    traces, names = _dataset(outputs.traces), curves["location"].values
    kept = numbered(traces.isel(draw=slice(sampler.warmup, None)))
    moving = [name for name in ("changepoint", "edge_count") if name in traces]
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "posterior": kept.drop_vars("log_likelihood"),
        "sample_stats": kept[["log_likelihood"]],
        "warmup_posterior": traces[moving].isel(draw=slice(sampler.warmup)),
        "means": _dataset(outputs.means, {"source": names, "target": names}),
        "observed_data": curves.to_dataset(),
        "derived": _dataset(outputs.derived, curves.coords),
    }
    return xr.DataTree.from_dict(groups)


def numbered(dataset: xr.Dataset) -> xr.Dataset:
    """Give coordinates to the dimensions that are simply numbered, such as chain and segment."""
    present = {name: first for name, first in _FIRST_LABELS.items() if name in dataset.dims}
    return dataset.assign_coords(
        {name: first + np.arange(dataset.sizes[name]) for name, first in present.items()}
    )


def _dataset(variables: dict[str, Variable], coordinates: Any = None) -> xr.Dataset:
    dataset = xr.Dataset({name: tuple(each) for name, each in variables.items()}, coordinates)
    for variable in dataset.values():
        if variable.size > _COMPRESSED_SIZE:
            variable.encoding = {"zlib": True, "complevel": 1, "shuffle": False}
    return numbered(dataset)
