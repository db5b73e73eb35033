"""Users' own files, one or many, as one lazy series or one for each member."""

import json
from typing import Any

from sstnet.errors import naming, reporting, warn
from sstnet.settings.files import FileSettings
from sstnet.sources.files.joining import open_each, series_of
from sstnet.sources.files.paths import Paths
from sstnet.sources.members import file_members


@reporting(keywords=True)
def open_files(path: Paths, variable: str | None = None, **file_keys: Any) -> Any:
    """Open NetCDF, GRIB, Zarr, zip, gzip, CSV or Excel data as one series.

    Parameters
    ----------
    path
        A file, a Zarr store, a folder, a glob, the http(s) address of a file, or a list of these.
        Files may come in any order, overlap in time, and hold different stations or adjoining
        parts of a grid. An address is fetched once into the cache.
    variable
        By default the sea surface temperature, or the only variable there is. A file of several
        indices without positions gives a station for each.
    **file_keys
        Other keys of a study's `[source]` table: `sha256`, `units`, `missing`, `select`, `members`,
        `overlap`, `stamps`, `positions`, `encoding`, `decimal` and `date_order`.

    Returns
    -------
    xarray.DataArray
        A lazy series: (time, lat, lon) for a plain grid, (time, y, x) for a curvilinear one, or
        (time, station). Times rise and are distinct, positions are in degrees, and temperatures
        are in degC. With `members`, it is a dict of such series by label, which `fit` pools.

    Examples
    --------
    >>> import sstnet
    >>> sstnet.open_sample().sel(time="1990").to_netcdf("sst_1990.nc")
    >>> series = sstnet.open_files("sst_*.nc")
    >>> series.sizes["time"], series.attrs["units"]
    (365, 'degC')
    """
    settings = FileSettings(variable=variable, **file_keys)
    if settings.members is None:
        series = series_of(open_each(path, settings), settings)
        warn(*json.loads(series.attrs["notes"]))
        return series
    members = {}
    for member in file_members(path, settings):
        with naming(f"The member {member.label}"):
            members[member.label] = member.open()
    return members
