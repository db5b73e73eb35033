"""Opening each of a user's files, and joining them into one lazy series."""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError, naming
from sstnet.settings.files import FileSettings, is_web_address
from sstnet.sources.download.web_files import WebFile, local_file
from sstnet.sources.files.formats import file_format, open_datasets
from sstnet.sources.files.mosaic import join
from sstnet.sources.files.normalise import as_stations, index_variables
from sstnet.sources.files.paths import Paths, files_in, list_files
from sstnet.sources.files.pieces import Piece, split_dataset
from sstnet.sources.files.positions import with_grid_file
from sstnet.sources.files.stations import as_records
from sstnet.sources.files.zips import unpack
from sstnet.sources.variables import fields, find_variable, no_such_variable, squash

_QUANTITY = re.compile(r"(sea|water|surface|w)*(t|temp|temperature)(deg)?[cfk]?|values?")


class Opened(NamedTuple):
    """A dataset, the file that it came from, and that file's name and format for messages.

    `label` is the file's address if it has one, and otherwise its name without the folder.
    """

    dataset: xr.Dataset
    path: Path
    label: str
    origin: str
    kind: str
    close: Callable[[], None]

    @property
    def is_table(self) -> bool:
        """Whether the file is a CSV file or a workbook."""
        return self.kind.endswith(("CSV", "Excel"))


def series_of(opened: list[Opened], settings: FileSettings) -> xr.DataArray:
    """The series of the chosen variable, or a station for each of several indices."""
    if settings.variable is None and (names := index_variables(opened[0].dataset, settings.select)):
        series = as_stations([_index(opened, settings, name, names) for name in names])
    else:
        series = join_files(opened, settings)
    addresses = dict.fromkeys(each.label for each in opened if is_web_address(each.label))
    if ages := " ".join(WebFile(address, settings.sha256).age() for address in addresses).strip():
        series.attrs["copies"] = ages
    return series


def _index(
    opened: list[Opened], settings: FileSettings, name: str, names: list[str]
) -> xr.DataArray:
    """Read one of several indices, without searching the others for its coordinates."""
    others = [each for each in names if each != name]
    own = [x._replace(dataset=x.dataset.drop_vars(others, errors="ignore")) for x in opened]
    return join_files(own, settings.changed(variable=name))


def open_each(path: Paths, settings: FileSettings) -> list[Opened]:
    """Every dataset at a path, zips' members included. Each reopens its file when read."""
    opened = list(_open_each(path, settings))
    if settings.variable is None and settings.overlap == "agree":
        quantity = _quantity_of_stations([each.dataset for each in opened])
        if quantity is not None:
            opened = list(_open_each(path, settings.changed(variable=quantity)))
            opened[0].dataset.encoding.setdefault("notes", []).append(
                f"The files each have a column {quantity} for the same dates, so each was read as "
                "a station, named after its file."
            )
    return opened


def _quantity_of_stations(datasets: list[xr.Dataset]) -> str | None:
    """The heading of tables that look like a file for each station, not for each span of time."""
    tables = [dataset for dataset in datasets if dataset.data_vars]
    if len(tables) < 2 or not all("value" in each and "station" in each.dims for each in tables):
        return None
    headings = {str(name) for each in tables for name in each["station"].values}
    heading = headings.pop()
    if headings or not _QUANTITY.fullmatch(squash(heading)):
        return None
    columns = [each["value"].isel(station=0).to_series() for each in tables]
    by_time = pd.concat(columns).groupby(level=0)
    differing = (by_time.max() > by_time.min()).sum()
    return heading if differing > min(column.count() for column in columns) / 2 else None


def _files(path: Paths, sha256: str | None) -> list[tuple[Path, str | None]]:
    """Return the files on this machine, each with the address that it is a copy of, or None."""
    # A table or a dataset iterates over its names, which would pass for paths.
    whole = isinstance(path, str | pd.DataFrame | xr.Dataset | xr.DataArray)
    paths: list[Any] = list(path) if isinstance(path, Iterable) and not whole else [path]
    if not all(isinstance(each, str | os.PathLike) for each in paths):
        raise SstnetError(
            f"open_files takes paths, not this {type(path).__name__}. Give data in memory "
            "straight to sstnet.fit or sstnet.build_cube."
        )
    given = list(map(os.fspath, paths))
    if sha256 is not None and len(given) > 1:
        raise SstnetError("sha256 is the checksum of one file. Give one file, or leave it out.")
    addresses = sorted(set(filter(is_web_address, given)))
    copies = [(local_file(address, sha256), address) for address in addresses]
    own = [each for each in given if each not in addresses]
    if copies and not own:
        return list(copies)
    files = [local_file(own[0], sha256)] if sha256 and own else list_files(own)
    return [*((file, None) for file in files), *copies]


def _open_each(path: Paths, settings: FileSettings) -> Iterator[Opened]:
    for file, address in _files(path, settings.sha256):
        name = address or str(file)
        with naming(name):
            members, outer = {name: file}, file_format(file)
            if outer == "gzip":
                members = {name: next(unpack(file).iterdir())}
            elif outer == "zip":
                folder = unpack(file)
                members = {f"{name}/{m.relative_to(folder)}": m for m in files_in(folder)}
                if not members:
                    raise SstnetError("The zip holds no NetCDF, GRIB, Zarr or CSV. Check the path.")
        for origin, member in members.items():
            with naming(origin):
                kind = file_format(member)
                if kind in ("zip", "gzip"):
                    raise SstnetError(f"This is a {kind} inside a {outer}. Unpack the outer one.")
                datasets = open_datasets(member, kind, settings)
            for dataset in datasets:
                # Dataset.close works once only, and the file must be closed after every read.
                close = dataset._close or dataset.close
                with naming(origin):
                    dataset = as_records(dataset)
                close()
                form = kind if member == file else f"{outer} of {kind}"
                yield Opened(dataset, file, address or file.name, origin, form, close)


def join_files(opened: list[Opened], settings: FileSettings) -> xr.DataArray:
    """The series of the chosen variable, from those of the datasets that have it."""
    pieces: list[Piece] = []
    used = []
    names = choose_variable(opened, settings.variable)
    unused = {each.path for each in opened}
    grids = [each for each, name in zip(opened, names, strict=True) if name is None]
    for each, name in zip(opened, names, strict=True):
        if name is not None:
            dataset, grid_files = _placed(each.dataset, name, settings, grids)
            unused -= {each.path, *grid_files}
            with naming(each.origin):
                parts = split_dataset(dataset, name, settings, each.origin)
            each.close()
            if each.is_table:  # its reader has looked for the markers in every cell
                for part in parts:
                    part.validity.matched.update(settings.missing)
            if pieces and parts[0].same_positions(pieces[0]):  # keep one copy of a large grid
                grid = pieces[0]
                parts = [replace(x, lat=grid.lat, lon=grid.lon, areas=grid.areas) for x in parts]
            pieces += [replace(part, close=each.close) for part in parts]
            used.append(each)
    series = join(pieces, settings)
    files = sorted({each.path for each in used})
    notes = [note for each in used for note in each.dataset.encoding.get("notes", [])]
    notes = list(dict.fromkeys(notes + json.loads(series.attrs["notes"])))
    if skipped := sorted(unused):
        notes.append(
            f"{len(skipped)} of the files, such as {skipped[0].name}, have no {series.name} and "
            "were left out."
        )
    if not any(each.is_table for each in used):
        idle = [key for key in ("encoding", "decimal", "date_order") if getattr(settings, key)]
        notes += [f"source.{key} has no effect, as it applies to tables alone." for key in idle]
    source = used[0].label + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    credit = series.attrs.pop("credit")
    return series.assign_attrs(
        source=f"{source} ({credit})" if credit else source, notes=json.dumps(notes)
    )


def _placed(
    dataset: xr.Dataset, name: str, settings: FileSettings, grids: list[Opened]
) -> tuple[xr.Dataset, set[Path]]:
    """Return the dataset with any positions and areas that it lacks, and the files with them."""
    used = set()
    for grid in grids:
        if (placed := with_grid_file(dataset, name, settings.positions, grid.dataset)) is not None:
            grid.close()
            dataset = placed
            used.add(grid.path)
    return dataset, used


def choose_variable(opened: list[Opened], variable: str | None) -> list[str | None]:
    """The name of the wanted variable in each dataset; None where it is absent."""
    names = []
    for each in opened:
        with naming(each.origin):
            names.append(find_variable(each.dataset, variable))
    if any(names):
        return names
    present = list(dict.fromkeys(name for each in opened for name in fields(each.dataset)))
    if variable is None and len(present) == 1:
        return choose_variable(opened, present[0])
    with naming(opened[0].origin):
        raise no_such_variable(variable, present)
