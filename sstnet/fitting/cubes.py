"""The cube that a model is fitted to: one that is given, or one built from data with dates."""

import json
from contextlib import suppress
from typing import Any

import xarray as xr

from sstnet.console import listing
from sstnet.cube.build import SOURCE_KEYS, Data, build_cube
from sstnet.errors import SstnetError, warn
from sstnet.fitting.curves import labelled_curves
from sstnet.fitting.unused_keys import unused_in_cube
from sstnet.model.variants import variant_of
from sstnet.settings.base import with_keys
from sstnet.settings.cube import CubeSettings, SiteSettings
from sstnet.settings.model import ModelSettings, with_variant_defaults

# The keywords of `build_cube`, which the functions that fit a model pass on to it.
CUBE_KEYS = (*SiteSettings.model_fields, *CubeSettings.model_fields, *SOURCE_KEYS, "join")


def cube_for(data: Data, model: ModelSettings, keys: dict[str, Any]) -> xr.Dataset | xr.DataArray:
    """Return the cube to fit. Data that are no cube yet are built into one, as a study would.

    Sites that were not named, and have too few years for the model, are dropped.
    """
    if isinstance(data, xr.Dataset | xr.DataArray) and _are_cube_dims(set(data.dims)):
        if keys.get("members") in data.dims:
            data, keys = (
                _stacked(data, keys["members"]),
                {x: keys[x] for x in keys.keys() - {"members"}},
            )
        if keys:
            raise SstnetError(
                f"{next(iter(keys))} is a setting for building a cube, and this is a cube already. "
                "Give it to build_cube, or give the data with their time axis here."
            )
        cube = data
    else:
        sites, own, passed = with_keys([SiteSettings(), CubeSettings()], keys, CUBE_KEYS)
        warn(*unused_in_cube(model, sites, own))
        cube = build_cube(data, sites, with_variant_defaults(own, model.variant), **passed)
    if isinstance(cube, xr.Dataset) and _has_unnamed_sites(cube):
        return drop_short_records(cube, model)
    return cube


def _stacked(cube: Any, dimension: str) -> Any:
    """Lay a cube's members end to end along `year`, without the years that one lacks."""
    runs = (cube.isel({dimension: x}, drop=True) for x in range(cube.sizes[dimension]))
    parts = [
        labelled_curves(run).dropna("year", how="all").assign_coords(member=str(label))
        for label, run in zip(cube[dimension].values, runs, strict=True)
    ]
    return xr.concat(parts, "year", coords=["member"], compat="override", join="exact")


def _are_cube_dims(dims: set[Any]) -> bool:
    """Whether these are a cube's dimensions, even with one misnamed."""
    return "year" in dims or {"day", "location"} <= dims


def _has_unnamed_sites(cube: xr.Dataset) -> bool:
    """Whether sstnet built a cube from a box, a grid or all the stations, by its own record."""
    with suppress(ValueError, LookupError, TypeError, AttributeError):
        settings = json.loads(cube.attrs["settings"])
        ready = settings.get("source", {}).get("kind") == "cube"
        intact = {"curves", "interpolated"} <= set(cube) and "notes" in cube["curves"].attrs
        return intact and not ready and not SiteSettings(**settings["sites"]).named
    return False


def drop_short_records(cube: xr.Dataset, model: ModelSettings) -> xr.Dataset:
    """Drop, with a note, the sites that have too few years to fit.

    How many are too few depends on the model, so a stored cube keeps them.
    """
    curves, variant = cube["curves"], variant_of(model)
    model = variant.resolve(model, labelled_curves(cube)["day"].values, curves.attrs.get("start"))
    needed = variant.years_needed(model)
    short = (curves.notnull().any("day").sum("year") < needed).values
    if not short.any() or (~short).sum() < 2:
        return cube
    note = (
        f"Dropped {short.sum()} of {len(short)} sites, with data in fewer than the {needed} years "
        f"that this model needs: {listing(cube['location'].values[short].tolist())}."
    )
    cube = cube.isel(location=~short)
    cube["curves"] = cube["curves"].assign_attrs(
        notes=json.dumps([*json.loads(curves.attrs["notes"]), note], ensure_ascii=False),
        missing_values=int(cube["curves"].isnull().sum()),
        interpolated_values=int(cube["interpolated"].sum()),
    )
    return cube
