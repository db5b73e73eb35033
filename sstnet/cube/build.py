"""The steps from a series to a cube, in order."""

import json
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely
import xarray as xr

from sstnet.console import listing
from sstnet.cube.assembly import assemble
from sstnet.cube.drivers.removal import Drivers, gather_drivers
from sstnet.cube.drivers.removed_regions import outside
from sstnet.cube.members import pool
from sstnet.cube.site_series import SiteSeries, site_series
from sstnet.cube.sites.footprints import Placement
from sstnet.cube.sites.overlaps import inner_products
from sstnet.cube.sites.placement import place_sites
from sstnet.cube.sites.table import resolve_sites
from sstnet.cube.values.extract import read_sample
from sstnet.cube.years.calendar import fold, whole_years
from sstnet.cube.years.recent import recent_years
from sstnet.cube.years.timeline import shared_timelines, source_name
from sstnet.errors import SstnetError, naming, reporting, warn, without_warnings
from sstnet.settings.base import with_keys
from sstnet.settings.compare import spans
from sstnet.settings.cube import CubeSettings, SiteSettings
from sstnet.sources.members import data_members, has_members
from sstnet.sources.memory import SOURCE_KEYS, Data, as_series

# Raise this with any change that gives other values or labels for the same files and settings.
# A stored cube of an earlier revision is then read again, and replaced if it differs.
READER_REVISION = 6


class _Source(NamedTuple):
    """Data as they were given, the keys of `[source]` to read them with, and their sites."""

    data: Data
    keys: dict[str, Any]
    sites: SiteSettings


@reporting(keywords=True)
def build_cube(
    series: Data,
    sites: SiteSettings | None = None,
    cube: CubeSettings | None = None,
    *,
    join: Sequence[Any] = (),
    **keys: Any,
) -> xr.Dataset:
    """Take a series at some sites, and cut it into yearly curves ready for the model.

    In order: regrid to the sites, average to days, drop 29 February, interpolate short gaps,
    regress out the series in `remove`, smooth the continuous series, cut it into years, remove the
    trend if asked, and scale.

    Parameters
    ----------
    series
        From `open_files` or `open_sample`; or a DataArray or Dataset with a time axis, on a grid or
        at stations; or a DataFrame with dates, in any layout that a CSV file may have. Members
        are a dict of such data, or are split by the key `members`.
    sites
        A study's `[sites]` table.
    cube
        A study's `[cube]` table.
    join
        Further data, such as a Series of an index. Each may be paired in a tuple with its `[sites]`
        table, or with a dict of keys such as `regions` and `variable`.
    **keys
        Any key of `[sites]` or `[cube]`, such as `regions=[...]` or `years=(1979, 2017)`. `regions`
        may hold Shapely or GeoPandas geometry, and `remove` a Series or a DataArray. Also
        `variable`, `units`, `missing` and the other keys of `[source]` that say how to read data;
        `units` are those of the values as given.

    Returns
    -------
    xarray.Dataset
        `curves` (year, day, location); `observed`, the same before smoothing and scaling, in degC
        for temperatures; `interpolated` (location), a count; and, from a grid, `field_mean` and
        `field_sd` for maps, and with "nearest" the `cell_lat` and `cell_lon` that were read. The
        attributes of `curves` say what was done, and hold any notes. With `remove`, both arrays
        are without those series, and the attribute `removed` lists them as JSON.

    Examples
    --------
    >>> import sstnet
    >>> points = [{"lat": 30, "lon": -170}, {"lat": 45, "lon": -140}]
    >>> cube = sstnet.build_cube(sstnet.open_sample(), points=points, years=(1980, 1989))
    >>> cube["curves"].shape
    (10, 365, 2)
    """
    sites, cube, read = _settings(sites, cube, keys)
    given = [_Source(series, read, sites), *map(_joined, _entries(join))]
    if _has_members(given[0]):
        result = _pooled(given, cube)
    elif cube.remove_forced or any(map(_has_members, given)):
        raise SstnetError(
            "cube.remove_forced, and members in a joined source, need members in the main one. Set "
            "source.members, or choose one joined member with source.select."
        )
    else:
        result = _build(given, cube)
    first, last = cube.years or (result["year"].values.min() - 1, result["year"].values.max() + 1)
    if cube.skip_years and not any(first <= year <= last for year in cube.skip_years):
        warn(f"cube.skip_years has no effect, as the cube has none of {spans(cube.skip_years)}.")
    return result


def _has_members(source: _Source) -> bool:
    return has_members(source.data, source.keys)


def _pooled(given: list[_Source], cube: CubeSettings) -> xr.Dataset:
    """Build each member's cube and pool them. A joined source without members serves them all."""
    runs = [
        {x.label: x.open for x in data_members(each.data, each.keys)} if _has_members(each) else {}
        for each in given
    ]
    cubes, own = {}, cube.changed(scale="none", remove_forced=False)
    for label in runs[0]:
        with naming(f"The member {label}"), without_warnings():
            if lacking := next((list(each) for each in runs if each and label not in each), None):
                raise SstnetError(f"A joined source lacks it, and has {listing(lacking)}.")
            parts = [
                _Source(opens[label](), {}, each.sites) if opens else each
                for each, opens in zip(given, runs, strict=True)
            ]
            cubes[label] = record_cube([(as_series(x.data, **x.keys), x.sites) for x in parts], own)
        if isinstance(given[0].sites.regions, int):  # found in the first member, and kept
            given = [given[0]._replace(sites=same_sites(cubes[label], given[0].sites)), *given[1:]]
    result = pool(cubes, cube)
    settings = json.loads(result.attrs["settings"]) | {"cube": cube.model_dump()}
    warn(*json.loads(result["curves"].attrs["notes"]))
    return result.assign_attrs(settings=json.dumps(settings))


def record_cube(sources: list[tuple[xr.DataArray, SiteSettings]], cube: CubeSettings) -> xr.Dataset:
    """Build the cube of one of several records, from as many of `cube.years` as it has."""
    if cube.years is not None:
        whole = [whole_years(fold(series["time"], cube.start)) for series, _ in sources]
        first = max(cube.years[0], *(span.start for span in whole))
        last = min(cube.years[1], *(span.stop - 1 for span in whole))
        cube = cube.changed(years=(first, last)) if first <= last else cube
    return _build([_Source(series, {}, sites) for series, sites in sources], cube)


def same_sites(cube: xr.Dataset, sites: SiteSettings) -> SiteSettings:
    """Return the settings that give another record a cube's sites: its regions, if it found any."""
    if not isinstance(sites.regions, int):
        return sites
    found = cube.isel(location=cube["site_source"].values == 0)
    names, outlines = found["location"].values.tolist(), shapely.from_wkt(found["outline"].values)
    return SiteSettings().changed(regions=dict(zip(names, outlines, strict=True)))


def _build(given: list[_Source], cube: CubeSettings) -> xr.Dataset:
    """Build the cube from the main source, which comes first, and any joined ones."""
    sites, wanted = given[0].sites, [resolve_sites(each.sites) for each in given]
    sources = [as_series(each.data, **each.keys) for each in given]
    timelines, notes = shared_timelines(sources, cube)
    placements = [place_sites(sources[0], wanted[0], sites)]
    for each, source, own in zip(given[1:], sources[1:], wanted[1:], strict=True):
        with naming(source_name(source)):
            placements.append(place_sites(source, own, each.sites))
    drivers, placements[0] = gather_drivers(sources[0], placements[0], timelines[0], sites, cube)
    recent = recent_years(timelines[0]) if drivers is None else range(0)
    parts = [site_series(sources[0], placements[0], timelines[0], drivers, sites, cube, recent)]
    for each, source, placement, timeline in list(
        zip(given, sources, placements, timelines, strict=True)
    )[1:]:
        with naming(source_name(source)):
            same = _same_data(sources[0], source, placement.footprints.cells)
            removed, kept = _joined_drivers(drivers, placement, each.sites, same)
            parts.append(
                site_series(source, kept, timeline, removed, each.sites, cube, recent, joined=True)
            )
        if same:
            notes += _shared_cell_notes(parts[0], parts[-1])
    result = assemble(parts, timelines[0], drivers, cube, notes, recent)
    result.attrs["settings"] = json.dumps({"sites": sites.model_dump(), "cube": cube.model_dump()})
    # A series that was opened before this call has raised its own notes.
    opened = [source for source, each in zip(sources, given, strict=True) if source is each.data]
    known = {note for source in opened for note in json.loads(source.attrs.get("notes", "[]"))}
    warn(*(note for note in json.loads(result["curves"].attrs["notes"]) if note not in known))
    return result


def _same_data(main: xr.DataArray, joined: xr.DataArray, cells: np.ndarray) -> bool:
    """Whether a joined source is the main one again, as when points are added to regions."""
    if main.shape != joined.shape or main.name != joined.name:
        return False
    first, second = (read_sample(x, cells, np.arange(len(main))) for x in (main, joined))
    return bool(np.isfinite(first).any()) and np.array_equal(first, second, equal_nan=True)


def _joined_drivers(
    drivers: Drivers | None, placement: Placement, sites: SiteSettings, same: bool
) -> tuple[Drivers | None, Placement]:
    """Keep a joined source's sites off the removed cells, which only the `same` data has."""
    if drivers is None:
        return None, placement
    if not same:
        return replace(drivers, cells=drivers.cells[:0]), placement
    if isinstance(sites.regions, int):
        return drivers, placement
    names = " and ".join(each["name"] for each in drivers.removed if "file" not in each)
    return drivers, outside(placement, drivers.cells, names)


def _shared_cell_notes(main: SiteSeries, joined: SiteSeries) -> list[str]:
    """Name the sites that share cells across two readings of the same data."""
    rows, columns = (inner_products(main.weights, joined.weights) > 1e-9).nonzero()
    pairs = [
        f"{main.sites.names[row]} with {joined.sites.names[column]}"
        for row, column in zip(rows, columns, strict=True)
    ]
    if not pairs:
        return []
    return [
        "Some joined sites share cells with the main source's, so their noise can pass for an "
        f"edge: {listing(pairs)}. Move one of each pair, or list both in sites.regions with "
        "sites.share_cells = false."
    ]


def _entries(join: Any) -> Sequence[Any]:
    """Return `join` as a list, also where one entry was given without a list around it."""
    pair = isinstance(join, tuple) and len(join) == 2 and isinstance(join[1], dict | SiteSettings)
    return join if isinstance(join, list | tuple) and not pair else [join]


def _joined(entry: Any) -> _Source:
    data, keys = entry if isinstance(entry, list | tuple) and len(entry) == 2 else (entry, {})
    if isinstance(keys, SiteSettings):
        return _Source(data, {}, keys)
    if not isinstance(keys, dict):
        raise SstnetError("Give join a list of data, as in join=[index, (field, {'regions': 6})].")
    sites, read = with_keys([SiteSettings()], keys, SOURCE_KEYS)
    return _Source(data, read, sites)


def _settings(
    sites: SiteSettings | None, cube: CubeSettings | None, keys: dict[str, Any]
) -> tuple[SiteSettings, CubeSettings, dict[str, Any]]:
    for given, kind in ((sites, SiteSettings), (cube, CubeSettings)):
        if not isinstance(given, kind | None):
            raise SstnetError(
                f"{kind.section} must be a {kind.__name__}, not a {type(given).__name__}. Or give "
                "its keys directly, as in build_cube(series, points=[...], years=(1979, 2017))."
            )
    tables = [sites or SiteSettings(), cube or CubeSettings()]
    site_table, cube_table, read = with_keys(tables, keys, SOURCE_KEYS)
    return site_table, cube_table.changed(scale=cube_table.scale or "anomaly"), read
