"""Splitting files, or data in memory, into the members of an ensemble."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.settings.files import EACH_FILE, FileSettings
from sstnet.sources.files.joining import Opened, open_each, series_of
from sstnet.sources.files.paths import Paths, list_files
from sstnet.sources.memory import Data, as_series
from sstnet.sources.variables import as_text, is_members

MOST_MEMBERS = 2000


class Member(NamedTuple):
    """One run's label, that of its `group`, and the call that gives its series."""

    label: str
    group: str
    open: Callable[[], xr.DataArray]


def file_members(path: Paths, settings: FileSettings, group: str | None = None) -> list[Member]:
    """List the members in some files. Without `settings.members`, the files are one record.

    A member's labels come from a dimension, a coordinate, a column or a global attribute.
    """
    key, plain = settings.members, settings.changed(members=None)
    if key == EACH_FILE:
        return _one_each_file(path, plain, group)
    opened = open_each(path, settings)
    if key is None:
        return [_member(Path(opened[0].label).stem, opened, plain, group)]
    parts = [_split(each.dataset, key) for each in opened]
    if not (labels := list(dict.fromkeys(label for part in parts for label in part))):
        raise _unknown("source.members", key, opened[0].dataset, f', or "{EACH_FILE}"')

    def own(label: str) -> list[Opened]:
        return [
            each._replace(dataset=part[label]) if part else each
            for each, part in zip(opened, parts, strict=True)
            if label in part or not part
        ]

    return [_member(x, own(x), plain, None if group == key else group) for x in _counted(labels)]


def _one_each_file(path: Paths, settings: FileSettings, group: str | None) -> list[Member]:
    """A file that cannot be opened fails only when its member is read."""
    files = _counted(list_files(path))
    labels = [each.stem for each in files]
    if len(set(labels)) < len(labels):
        labels = [f"{each.parent.name}/{each.name}" for each in files]
    members = []
    for label, file in zip(labels, files, strict=True):
        try:
            opened = open_each(file, settings)
        except SstnetError as error:
            members.append(Member(label, label, partial(_fail, error)))
        else:
            members.append(_member(label, opened, settings, group))
    return members


def _fail(error: SstnetError) -> xr.DataArray:
    raise error


def _member(label: str, opened: list[Opened], settings: FileSettings, group: str | None) -> Member:
    name = label if group is None else _group_of([each.dataset for each in opened], group)
    clean = [each._replace(dataset=_without_labels(each.dataset)) for each in opened]
    return Member(label, name, partial(series_of, clean, settings))


def data_members(data: Any, keys: dict[str, Any], group: str | None = None) -> list[Member]:
    """List the members of data in memory: a dict of runs, or data that `keys["members"]` splits.

    Other data are one record.
    """
    key, keys = keys.get("members"), {k: v for k, v in keys.items() if k != "members"}
    parts: Mapping[Any, Any]
    if isinstance(data, list | tuple) and key is not None:
        parts = dict(enumerate(data, 1))
    elif _is_several(data):
        parts = data
    elif key is None:
        parts = {"record": data}
    elif isinstance(data, pd.DataFrame | pd.Series):
        parts = _split_frame(data, key)
    elif not (parts := _split(data, key)):
        raise _unknown("source.members", key, data)
    members = []
    for label in _counted(list(parts)):
        part, name = parts[label], str(label)
        if group not in (None, key) and isinstance(part, pd.DataFrame):
            by_group = _split_frame(part, str(group))
            name, part = _only(list(by_group), str(group)), next(iter(by_group.values()))
        elif group not in (None, key):
            name = _group_of([part], str(group))
        part = _without_labels(part) if isinstance(part, xr.Dataset | xr.DataArray) else part
        members.append(Member(str(label), name, partial(as_series, part, **keys)))
    return members


def has_members(data: Any, keys: dict[str, Any]) -> bool:
    """Whether data in memory, with these keys of `[source]`, are several runs."""
    return keys.get("members") is not None or _is_several(data)


def _is_several(data: Any) -> bool:
    """Whether data are a dict of runs, as `open_files` gives with `members`."""
    return isinstance(data, Mapping) and not isinstance(data, Data)


def _split(data: Any, key: str) -> dict[str, Any]:
    """Split xarray data by a label, which stays as an attribute; nothing if they lack it."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    if key not in data.dims and key not in variables:
        return {str(data.attrs[key]): data} if key in data.attrs else {}
    column = data[key]
    if column.ndim != 1:
        return {as_text(column.variable.set_dims("member"))[0]: data} if not column.ndim else {}
    labels, [dim] = np.array(as_text(column.variable)), column.dims
    repeated = len(set(labels)) < len(labels)
    if repeated and key == dim:
        raise SstnetError(f"The members along {key} repeat a label. Give each its own.")
    if repeated and is_members(data, dim) and data[dim].to_index().is_unique:
        raise SstnetError(
            f'Several runs along {dim} have the same {key}. Set members = "{dim}". To evaluate the '
            f'runs of each {key} together, also set evaluate.group = "{key}".'
        )
    chosen = ((label, np.flatnonzero(labels == label)) for label in dict.fromkeys(labels.tolist()))
    return {label: data.isel({dim: rows if repeated else rows[0]}) for label, rows in chosen}


def _without_labels(data: Any) -> Any:
    """Drop single labels of text, such as a model's name, which could pass for a station's."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords
    return data.drop_vars(
        [x for x in variables if not data[x].ndim and data[x].dtype.kind in "OSU"]
    )


def _split_frame(data: pd.DataFrame | pd.Series, key: str) -> dict[Any, pd.DataFrame]:
    frame = data if isinstance(data, pd.DataFrame) else data.to_frame(data.name or "value")
    if key in frame.columns.names:
        labels = frame.columns.unique(key)
        if frame.columns.nlevels == 1:
            return {x: frame[[x]].set_axis(["value"], axis=1) for x in labels}
        return {x: frame.xs(x, axis=1, level=key) for x in labels}
    frame = frame.reset_index(key) if key in frame.index.names else frame
    if key not in frame.columns:
        raise SstnetError(
            f"The table has no column {key!r}. The columns are: {listing([*map(str, frame)], 20)}."
        )
    if frame[key].isna().any():
        raise SstnetError(f"Some rows have no {key}. Give every row its label.")
    parts = frame.groupby(key, sort=False, observed=True)
    return {label: part.drop(columns=key) for label, part in parts}


def _group_of(datasets: list[Any], group: str) -> str:
    if not (labels := {label for each in datasets for label in _split(each, group)}):
        raise _unknown("evaluate.group", group, datasets[0])
    return _only(sorted(labels), group)


def _only(labels: list[Any], group: str) -> str:
    if len(labels) > 1:
        raise SstnetError(
            f"One member has several values of {group}: {listing([*map(str, labels)])}. Set "
            "evaluate.source.members to what tells the runs apart, with no label in two groups."
        )
    return str(labels[0])


def _counted(members: list[Any]) -> list[Any]:
    if not 0 < len(members) <= MOST_MEMBERS:
        raise SstnetError(
            f"There are {len(members):,} members, and sstnet takes from 1 to {MOST_MEMBERS:,}. "
            "Check that source.members names the runs, or keep fewer."
        )
    return members


def _unknown(name: str, key: str, data: Any, more: str = "") -> SstnetError:
    known = list(dict.fromkeys(map(str, (*data.dims, *data.coords))))
    return SstnetError(
        f"{name} names {key!r}, which is no dimension, coordinate, column or attribute of the "
        f"data. Choose from {listing(known, 20)}{more}."
    )
