"""Apply `source.select`, and advise on it where a variable has several levels or members."""

import json
import re

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.sources import variables
from sstnet.sources.files.stations import with_columns_loaded

Choices = dict[str, float | str]
_LEVEL_NAME = re.compile(r"depth\w*|z|z_[lt]|lev(el)?|plev|pressure_level|s_rho|st_ocean", re.I)


def select(dataset: xr.Dataset, name: str, choices: Choices, notes: list[str]) -> xr.Dataset:
    """Keep the chosen value of each dimension, or the records at which a coordinate has it."""
    for key, choice in choices.items():
        if key not in dataset.dims and (key not in dataset or dataset[key].ndim != 1):
            raise SstnetError(
                f"source.select names {key!r}, which is not a dimension. The dimensions are: "
                f"{', '.join(map(str, dataset.dims))}."
            )
        along = dataset[key].dims
        if along[0] not in dataset[name].dims:
            notes.append(f"source.select names {key}, which has no effect: {name} lacks it.")
        options = _options(dataset[key])
        index = _match(options, choice, notes)
        if index is None:
            raise SstnetError(
                f"{key} has no value {choice!r}. Choose one of {listing(_labels(options), 20)}, as "
                f"in {_advice(choices | {key: _suggestion(options)})}."
            )
        if key in dataset.dims:
            dataset = dataset.isel({key: index})
            continue
        label, before = variables.find_station_label(dataset, along), dataset
        chosen = dataset[key].values == options.values[index]
        dataset = with_columns_loaded(dataset).isel({along[0]: chosen})
        if label not in (None, key):
            had, has = (set(variables.as_text(x.variables[label])) for x in (before, dataset))
            if lost := sorted(had - has):
                notes.append(f"source.select leaves out {listing(lost)}, for lack of that {key}.")
    return dataset


def must_select(dataset: xr.Dataset, name: str, keys: list[str], choices: Choices) -> SstnetError:
    """Return the error for a variable that still has several values of each of `keys`."""
    labels = _labels(_options(dataset[keys[0]]))
    advice = _advice(choices | {key: _suggestion(_options(dataset[key])) for key in keys})
    return SstnetError(
        f"{name!r} has a further dimension, {keys[0]}, with {len(labels)} values "
        f"({listing(labels, 6)}). Choose the one to read, as in {advice}."
        + "".join(variables.members_advice(key, variables.is_members(dataset, key)) for key in keys)
    )


def is_level(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate is a depth, a height or a pressure level."""
    return coordinate.dtype.kind in "fiu" and (
        "positive" in coordinate.attrs
        or coordinate.attrs.get("axis") == "Z"
        or _LEVEL_NAME.fullmatch(str(coordinate.name)) is not None
    )


def _options(coordinate: xr.DataArray) -> xr.DataArray:
    """Return a dimension's labels, or the distinct values of a coordinate along the records."""
    if coordinate.name in coordinate.dims:
        return coordinate
    values = pd.Index(coordinate.values)
    return coordinate[~values.duplicated() & values.notna()]


def _match(options: xr.DataArray, choice: float | str, notes: list[str]) -> int | None:
    labels, values = _labels(options), options.values
    wanted = str(choice).removesuffix(".0")
    for texts in (variables.as_text(options.variable), labels):
        if wanted in texts:
            return texts.index(wanted)
    if values.dtype.kind not in "fiu" or isinstance(choice, str) or not values.size:
        return None
    apart = np.abs(values.astype(float) - choice)
    # Fractional labels, such as depths, match within 10%. Whole numbers usually count ensemble
    # members or steps, and must match almost exactly.
    if not apart.min() <= ((0.1 * abs(choice) or 1) if (values % 1).any() else 1e-3 * abs(choice)):
        return None
    if apart.min() > 1e-6 * abs(choice):
        notes.append(f"Took {options.name} = {labels[apart.argmin()]}, the nearest to {choice:g}.")
    return int(apart.argmin())


def _suggestion(options: xr.DataArray) -> str:
    """Return the label of the level nearest the surface, or another dimension's first label."""
    index = 0
    if is_level(options):
        air = re.fullmatch(r"h?Pa|m(illi)?b(ars?)?", str(options.attrs.get("units", "")))
        # ROMS counts its levels from the sea floor, which shows only if they have labels.
        rising = (
            air or options.name == "s_rho" or "hybrid" in options.attrs.get("standard_name", "")
        )
        index = int(options.values.argmax() if rising else np.abs(options.values).argmin())
    return _labels(options)[index]


def _labels(coordinate: xr.DataArray) -> list[str]:
    if coordinate.dtype.kind == "f":
        return [f"{value:.7g}" for value in coordinate.values]
    return variables.as_text(coordinate.variable)


def _advice(choices: dict) -> str:
    """Write `source.select` with these choices as TOML, quoting only where needed."""

    def written(text: object, bare: str) -> str:
        return str(text) if re.fullmatch(bare, str(text)) else json.dumps(text, ensure_ascii=False)

    name, number = r"[A-Za-z0-9_-]+", r"-?(0|[1-9]\d*)(\.\d+)?(e[-+]\d+)?"
    pairs = (f"{written(dim, name)} = {written(each, number)}" for dim, each in choices.items())
    return f"source.select = {{ {', '.join(pairs)} }}"
