"""Finding a dataset's variables and coordinates by their metadata or their usual names.

cf-xarray does not serve here. For files without CF attributes it guesses from the start of a
name, so it takes `latent_heat` and `longwave` for positions and misses the `tlat` and `geolon`
of ocean models. It also leaves the choice between NEMO's two time coordinates open.
"""

import re
import unicodedata
from collections.abc import Hashable

import xarray as xr

from sstnet.errors import SstnetError

_SST_NAMES = {"sst", "tos", "analysedsst", "sstk", "t25", "sosstsst", "seasurfacetemperature"}
_SST_NAMES |= {"wtmp"}
_SST_STANDARD_NAMES = {"sea_surface_temperature", "sea_surface_foundation_temperature"}
_POSITION_NAMES = {
    "latitude": ("lat", "latitude", "nav_lat", "lats", "tlat", "geolat", "xlat", "latcell"),
    "longitude": (
        "lon",
        "longitude",
        "nav_lon",
        "long",
        "lons",
        "tlong",
        "geolon",
        "xlong",
        "loncell",
    ),
}
# The velocity points and corners of a staggered grid, as POP, MOM, ROMS and NEMO name them.
_STAGGERED = re.compile(r"^[uv]_?l(at|on)|_([uvcfq]|uv|psi)$|^(gphi|glam)[uvf]$", re.I)
_START_NAMES = {"forecastreferencetime", "reftime", "inittime", "initialtime", "init"}
_TIME_NAMES = ("valid_time", "time_centered", "time", "date", "datetime", "t", "time_counter")
# Dates as text, in MPAS and WRF. A mean has the start and the end of its period.
_TEXT_TIME = re.compile(r"xtime(_start\w*)?|times?|date(time)?", re.I)
_PROJECTED = re.compile(r"grid_l(at|ong)itude|projection_[xy]_(angular_)?coordinate")
# What CESM, GFDL's models, CDO and R write along time beside the data.
_BOOKKEEPING = re.compile(
    r"average_(T[12]|DT)|(utc_|mc)?date(sec)?|mcsec|n[ds]cur|nsteph|year|month|day|hour|doy|expver"
)
_MEMBERS = re.compile(
    r"(ens(emble)?)?(members?(id)?|number)|ens(emble)?|reali[sz]ation|runs?|models?"
)
_ROLES = ("timeseries_id", "trajectory_id")
_STATION_NAMES = ("station_name", "site_name", "name", "station_id", "station", "site")


def squash(name: object) -> str:
    """A name without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", str(name).casefold())


def is_sst_name(name: object) -> bool:
    """Whether a variable's or a column's name stands for sea surface temperature."""
    return squash(name) in _SST_NAMES


def declared(array: xr.DataArray, attribute: str) -> list[str]:
    """Return the names in an attribute such as `coordinates`, which xarray may have moved."""
    return str(array.encoding.get(attribute) or array.attrs.get(attribute, "")).split()


def area_measure(array: xr.DataArray) -> list[str]:
    """Return the name of the cells' areas in `cell_measures`, as a list that may be empty."""
    return re.findall(r"\barea: *(\S+)", " ".join(declared(array, "cell_measures")))


def fields(dataset: xr.Dataset) -> list[str]:
    """The numeric variables that vary in time, without bounds, positions and dates' parts."""
    return [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "fiu"
        and not re.search(r"(bnds?|bounds?)$|^bounds", str(name))
        and not _BOOKKEEPING.fullmatch(str(name))
        and not any(_is_position(array, axis) for axis in _POSITION_NAMES)
        and find_time(dataset, str(name)) not in (None, name)
    ]


def find_variable(dataset: xr.Dataset, wanted: str | None) -> str | None:
    """The variable with this name or long name; by default, the sea surface temperature."""
    if wanted in dataset.data_vars:
        return wanted
    labels = {
        name: [name, *(dataset[name].attrs.get(key, "") for key in ("standard_name", "long_name"))]
        for name in fields(dataset)
    }
    if wanted is None or squash(wanted) in ("sst", "seasurfacetemperature"):
        found = [name for name in labels if is_sst_name(name)] or [
            name
            for name, (_, standard, long) in labels.items()
            if standard in _SST_STANDARD_NAMES or is_sst_name(long)
        ]
    else:
        found = [name for name in labels if squash(wanted) in map(squash, labels[name])]
    if len(found) > 1:
        raise no_such_variable(None, found)
    return found[0] if found else None


def no_such_variable(wanted: str | None, present: list[str]) -> SstnetError:
    """The error for a variable that is absent, or that cannot be told from the others."""
    if not present:
        return SstnetError(
            'No variable has a time coordinate, with units such as "days since 1979-01-01". Add '
            "one, or check the path: a list of sites belongs in sites.file, and a year × day × "
            'location array is read with kind = "cube".'
        )
    problem = f"There is no variable {wanted!r}" if wanted else "The variable to read is not clear"
    return SstnetError(f"{problem}. Set source.variable to one of: {', '.join(present)}.")


def members_advice(name: str, known: bool = False) -> str:
    """Offer `source.members` for a dimension or a column that is `known` to hold runs, or may."""
    advice = f' Or pool independent runs of one climate with source.members = "{name}".'
    return advice if known or _MEMBERS.fullmatch(squash(name)) else ""


def is_members(dataset: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension counts the runs of an ensemble, which are no sites of one network."""
    standard = dataset[dim].attrs.get("standard_name")
    return standard == "realization" or _MEMBERS.fullmatch(squash(dim)) is not None


def is_projected(array: xr.DataArray) -> bool:
    """Whether a coordinate declares itself an axis of a rotated or projected grid."""
    standard, units = (str(array.attrs.get(key)) for key in ("standard_name", "units"))
    if standard.startswith("projection") and re.fullmatch("degrees?(north|east)", squash(units)):
        return False  # as GIS programs label a plain grid
    return bool(
        _PROJECTED.fullmatch(standard)
        or (array.ndim == 1 and re.search(r"\brotated", str(array.attrs.get("long_name")), re.I))
    )


def axis_in_name(name: object) -> str | None:
    """Return "latitude" or "longitude" if a name such as geolat_t or ULONG speaks of one."""
    found = re.search(r"(?:^|_)(?:geo|[tuvx])?l(at|ong?)(?:itude|cell)?(?:_|$)", str(name), re.I)
    return None if found is None else "latitude" if found[1].lower() == "at" else "longitude"


def _is_position(array: xr.DataArray, axis: str) -> bool:
    unit = "n(orth)?" if axis == "latitude" else "e(ast)?"
    return (
        array.attrs.get("standard_name") == axis
        or re.fullmatch(f"degrees?{unit}", squash(array.attrs.get("units", ""))) is not None
        or str(array.name).lower() in _POSITION_NAMES[axis]
    )


def companions(dataset: xr.Dataset, variable: str) -> list[xr.DataArray]:
    """Return the variables that could be coordinates of `variable`, the declared ones first."""
    field = dataset[variable]
    own = declared(field, "coordinates")
    names = [
        name
        for name, other in dataset.variables.items()
        if name != variable and set(other.dims) <= set(field.dims)
    ]
    return [dataset[name] for name in sorted(names, key=lambda name: name not in own)]


def find_positions(dataset: xr.Dataset, variable: str, axis: str) -> list[xr.DataArray]:
    """Return the candidates for a variable's "latitude" or "longitude", the likeliest first.

    If the variable declares some candidates as its coordinates, only those are returned.
    """

    def preference(array: xr.DataArray) -> tuple[bool, bool, int]:
        name = str(array.name).lower()
        return bool(_STAGGERED.search(name)), name not in _POSITION_NAMES[axis], -array.ndim

    own = declared(dataset[variable], "coordinates")
    found = [
        array
        for array in companions(dataset, variable)
        if _is_position(array, axis) or (array.name in own and axis_in_name(array.name) == axis)
    ]
    found = [array for array in found if not is_projected(array)] or found
    return sorted([array for array in found if array.name in own] or found, key=preference)


def is_forecast_start(time: xr.DataArray) -> bool:
    """Whether a time coordinate holds the times from which forecasts were made."""
    names = time.name, time.attrs.get("standard_name")
    return time.name != "valid_time" and bool(_START_NAMES & set(map(squash, names)))


def find_time(dataset: xr.Dataset, variable: str) -> str | None:
    """The name of the coordinate that holds the times at which a variable's values are valid.

    It has two dimensions if each station, or each lead of a forecast, has its own times.
    """

    def preference(array: xr.DataArray) -> tuple[bool, bool, bool, int]:
        name = str(array.name).lower()
        order = _TIME_NAMES.index(name) if name in _TIME_NAMES else len(_TIME_NAMES)
        return array.ndim == 0, not dated(array), is_forecast_start(array), order

    def dated(array: xr.DataArray) -> bool:
        return (
            array.dtype.kind == "M"
            or bool(re.search(r" since +\d+[-/]", str(array.attrs.get("units", "")), re.I))
            or isinstance(dataset.indexes.get(array.name), xr.CFTimeIndex)
            or (array.dtype.kind in "OSU" and bool(_TEXT_TIME.fullmatch(str(array.name))))
        )

    def named(array: xr.DataArray) -> bool:
        declares = array.attrs.get("standard_name") == "time" or array.attrs.get("axis") == "T"
        return declares or str(array.name).lower() in _TIME_NAMES

    candidates = [
        array
        for array in companions(dataset, variable)
        if (array.ndim <= 1 and (dated(array) or (named(array) and array.name in dataset.coords)))
        or (array.ndim == 2 and dated(array) and named(array))
    ]
    return str(min(candidates, key=preference).name) if candidates else None


def find_station_label(
    dataset: xr.Dataset, dims: tuple[Hashable, ...], *also: Hashable
) -> str | None:
    """The variable along exactly these dimensions that names stations; `also` may be its name."""
    names = (*_STATION_NAMES, *(str(name).lower() for name in also))

    def preference(name: str) -> tuple[bool, bool]:
        variable = dataset.variables[name]
        return variable.attrs.get("cf_role") not in _ROLES, variable.dtype.kind not in "OSU"

    candidates = [
        str(name)
        for name, variable in dataset.variables.items()
        if variable.dims == dims
        and (variable.attrs.get("cf_role") in _ROLES or str(name).lower() in names)
    ]
    return min(candidates, key=preference, default=None)


def find_station_names(dataset: xr.Dataset, dims: tuple[Hashable, ...]) -> list[str] | None:
    """The names along a station dimension, or of a file's only station."""
    label = find_station_label(dataset, dims, *dims)
    return None if label is None else as_text(dataset.variables[label])


def as_text(variable: xr.Variable) -> list[str]:
    """Labels as trimmed strings, whether they are stored as text, bytes or numbers."""
    texts = (
        label.decode(errors="replace") if isinstance(label, bytes) else str(label)
        for label in variable.values.ravel().tolist()
    )
    return [unicodedata.normalize("NFC", text.strip()) for text in texts]
