"""Writing a cube's regions as GeoJSON, for a GIS or for another study."""

import json
import os
from pathlib import Path

import numpy as np
import shapely
import xarray as xr
from shapely.geometry import mapping
from shapely.geometry.polygon import orient

from sstnet.errors import SstnetError
from sstnet.geo import read_outline
from sstnet.storage import stamp, write_text

_PROPERTIES = ("lat", "lon", "area_km2", "explained_variance")
_LONGEST_SIDE = 30  # degrees, so that no reader can take a side the other way round the globe


def write_regions(cube: xr.Dataset, path: str | os.PathLike) -> Path:
    """Write the outlines of a cube's regions as GeoJSON, which `sites.regions` can read.

    Parameters
    ----------
    cube
        One that was built with `regions`. Dipoles and sites of other kinds are left out.
    path
        The file to write or replace.

    Returns
    -------
    pathlib.Path
        The file, with a feature for each region.
    """
    if "is_region" not in cube.coords:
        raise SstnetError("The cube has no regions. Build it with sites.regions.")
    features = []
    for index in np.flatnonzero(cube["is_region"] & (cube["minus_outline"] == "")):
        site = cube.isel(location=index)
        outline = shapely.segmentize(read_outline(site["outline"].item()), _LONGEST_SIDE)
        outline = shapely.MultiPolygon([orient(part) for part in shapely.get_parts(outline)])
        known = {
            x: site[x].item() for x in _PROPERTIES if x in site.coords and np.isfinite(site[x])
        }
        properties = {"name": site["location"].item(), **known}
        features.append({"type": "Feature", "properties": properties, "geometry": mapping(outline)})
    mark = stamp("regions", json.loads(cube.attrs.get("settings", "{}")))
    collection = {"type": "FeatureCollection", **mark, "features": features}
    write_text(Path(path), json.dumps(collection, ensure_ascii=False) + "\n")
    return Path(path)
