"""Take apart CF's discrete sampling geometries, in which each station has its own times."""

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.sources import variables
from sstnet.sources.files.positions import without_placeholders

_OWNER = "station_number"  # each record's station, in a dataset that was ragged
GATHERED = "gathered"  # marks the encoding of a dataset whose stations are cells of a plain grid


def as_records(dataset: xr.Dataset) -> xr.Dataset:
    """Repeat what a ragged or gathered array holds for each station along that station's records.

    The result is the flat table that ERDDAP serves. Any other dataset only loses any placeholders
    for its position.
    """
    dataset = without_placeholders(dataset)
    for attribute in ("instance_dimension", "sample_dimension", "compress"):
        for key in [str(key) for key, x in dataset.variables.items() if attribute in x.attrs]:
            if dataset.variables[key].ndim != 1:  # one station was cut out of the file
                continue
            try:
                dataset = _spread(dataset.drop_vars(key), _owners(dataset, key, attribute))
            except (ValueError, IndexError, KeyError):
                raise SstnetError(
                    f"{key} should tell which place each value belongs to, by its {attribute}, but "
                    "does not fit the values. Use the file as it was published, not a part of it."
                ) from None
    return dataset


def with_columns_loaded(dataset: xr.Dataset) -> xr.Dataset:
    """Read the one-dimensional variables, because a file gives scattered records very slowly."""
    dataset = dataset.copy()
    for variable in dataset.variables.values():
        if variable.ndim == 1:
            variable.load()
    return dataset


def _owners(dataset: xr.Dataset, key: str, attribute: str) -> dict[str, xr.Variable]:
    """Return each record's index along the dimensions that it is stored apart from, or -1."""
    index = dataset.variables[key]
    own, others = str(index.dims[0]), str(index.attrs[attribute]).split()
    numbers = np.nan_to_num(index.values, nan=-1).astype(int)
    if attribute == "instance_dimension":
        return {others[0]: xr.Variable(own, numbers)}
    if attribute == "compress":
        cells = np.unravel_index(numbers, [dataset.sizes[dim] for dim in others])
        return {dim: xr.Variable(own, each) for dim, each in zip(others, cells, strict=True)}
    owners = np.repeat(np.arange(len(numbers)), numbers.clip(0))
    spare = dataset.sizes[others[0]] - len(owners)
    return {own: xr.Variable(others[0], np.pad(owners, (0, spare), constant_values=-1))}


def _spread(dataset: xr.Dataset, owners: dict[str, xr.Variable]) -> xr.Dataset:
    first, dataset = next(iter(owners.values())), with_columns_loaded(dataset)
    if (unused := first.values < 0).any():  # room for records that were never written
        dataset = dataset.isel({first.dims[0]: ~unused})
        owners = {dim: index[~unused] for dim, index in owners.items()}
    described = [key for key, x in dataset.data_vars.items() if set(x.dims) <= owners.keys()]
    dataset = dataset.set_coords(described)
    if len(owners) > 1:
        dataset.encoding = dataset.encoding | {GATHERED: True}
    if len(owners) == 1 and _OWNER not in dataset:
        dim = next(iter(owners))
        count = dataset.sizes.get(dim, owners[dim].values.max() + 1)
        dataset = dataset.assign_coords({_OWNER: (dim, np.arange(count) + 1)})
    # A dimension's own labels become ordinary coordinates of the records.
    return dataset.drop_indexes([dim for dim in owners if dim in dataset.indexes]).isel(owners)


def each_station(dataset: xr.Dataset, name: str, notes: list[str]) -> list[xr.Dataset]:
    """Split a dataset whose stations have their own times into one for each station."""
    time = variables.find_time(dataset, name)
    if time is None or not dataset[time].ndim:
        return [dataset]
    dims = dataset[time].dims
    label = variables.find_station_label(dataset, dims[:1]) or (
        variables.find_station_label(dataset, dims[1:]) if len(dims) == 2 else None
    )
    positions = [
        each
        for axis in ("latitude", "longitude")
        for each in variables.find_positions(dataset, name, axis)[:1]
    ]
    if len(dims) == 2:
        marks = [x.dims for x in (*positions, *([dataset[label]] if label else []))]
        dim = next(
            (dim for dim in dims if (dim,) in marks), min(dims, key=dataset.sizes.__getitem__)
        )
        parts = [dataset.isel({dim: index}) for index in range(dataset.sizes[dim])]
        numbered = "featureType" in dataset.attrs
    elif (owners := _record_owners(dataset, time, label, positions)) is not None:
        groups = pd.Series(owners).groupby(owners, sort=False).indices.values()
        loaded = with_columns_loaded(dataset)
        parts = [loaded.isel({dims[0]: rows}) for rows in groups]
        if label:
            parts = [x.assign_coords({label: x.variables[label][0]}) for x in parts]
        numbered = True
    else:
        return [dataset]
    if numbered and not label and not positions:
        parts = [x.assign_coords(station_name=str(n)) for n, x in enumerate(parts, 1)]
    # Shorter records are padded with missing times.
    parts = [x.isel({x[time].dims[0]: pd.notna(x[time].values)}) for x in parts]
    names = [(variables.find_station_names(x, ()) or [str(n)])[0] for n, x in enumerate(parts, 1)]
    if empty := [each for each, x in zip(names, parts, strict=True) if not x[time].size]:
        notes.append(f"These stations have no times, and were left out: {listing(empty)}.")
    return [x for x in parts if x[time].size] or [dataset]


def _record_owners(
    dataset: xr.Dataset, time: str, label: str | None, positions: list[xr.DataArray]
) -> np.ndarray | None:
    """Return a key for each record's station, or None if all the records are of one place."""
    if _OWNER in dataset:
        return dataset[_OWNER].values
    repeats = pd.Index(dataset[time].values).has_duplicates
    one_place = bool(positions) and all(each.size == 1 for each in positions)
    several = repeats or ("featureType" in dataset.attrs and not one_place)
    if label and (several or "cf_role" in dataset[label].attrs):
        return np.array(variables.as_text(dataset.variables[label]))
    if repeats and [x.dims for x in positions] == [dataset[time].dims] * 2:
        keys, places = pd.factorize(positions[0].values + 1j * positions[1].values)
        if 1 < len(places) <= len(keys) / 2:  # a ship has a new position for each record
            return keys
    return None
