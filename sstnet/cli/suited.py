"""The settings that suit a data file, for `sstnet init --data`."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet.cube.regions.geometry import search_area
from sstnet.cube.values.extract import read_sample
from sstnet.cube.values.suspects import varies
from sstnet.cube.years.calendar import fold, whole_years
from sstnet.fitting.checks import check
from sstnet.model.variants import variant_of
from sstnet.model.variants.lagged.variant import MAX_LOCATIONS
from sstnet.pipeline import inputs, preflight
from sstnet.pipeline.outputs import read_stamp
from sstnet.settings.cube import SITE_LISTS
from sstnet.settings.paths import change_paths
from sstnet.settings.study import Study, anchor_path, parse_overrides

_REGIONS = 12
_CELLS_A_REGION = 4
# The most sea cells that become sites one by one; a larger grid is divided into regions. The limit
# is lower for monthly data, because they get the lagged variant, which works best on regions.
_MOST_DAILY_CELLS, _MOST_MONTHLY_CELLS = 100, 15
_DAILY_STEPS = 36  # a year with at least so many steps resolves the date of a change


def suited_tables(data: str, overrides: Iterable[str]) -> tuple[dict[str, Any], xr.Dataset]:
    """Choose the years, sites and variant that `overrides` leave open. Also return the cube.

    The study is put through the checks of a run, so what would stop one is raised here.
    """
    tables: dict[str, Any] = {"source": {}, "sites": {}, "cube": {}, "model": {}}
    tables |= parse_overrides(overrides)
    tables["source"]["path"] = data
    change_paths(tables, partial(anchor_path, folder=Path.cwd()))
    if (read_stamp(Path(tables["source"]["path"])) or {}).get("sstnet_kind") == "cube":
        tables["source"]["kind"] = "cube"
    if not (ready := tables["source"].get("kind") == "cube"):
        study = Study(**tables)
        series = inputs.first_series(study)
        if not tables["cube"].keys() & {"start", "years"}:
            tables["cube"] |= _start(series["time"], study.cube.start)
        chosen = tables["sites"].keys() & {*SITE_LISTS, "step"} - {"box"}
        if "station" not in series.dims and not chosen:
            tables["sites"] |= _grid_sites(series, study)

    cube = inputs.read_cube(Study(**tables))
    if not ready:
        tables["cube"]["years"] = np.sort(cube["year"].values)[[0, -1]].tolist()
    daily = cube.sizes["day"] >= _DAILY_STEPS and "regions" not in tables["sites"]
    variant = "seasonal" if daily or cube.sizes["location"] > MAX_LOCATIONS else "lagged"
    tables["model"].setdefault("variant", variant)
    if variant_of(Study(**tables).model).signed:
        tables["figures"] = {"weight": "strength"} | tables.get("figures", {})
    study = Study(**tables)
    preflight.refuse_impossible(study, fitting=True)
    cube = preflight.without_short_records(study, cube)
    check(cube, study.model, study.sampler)
    return tables, cube


def _start(time: xr.DataArray, usual: str) -> dict[str, str]:
    """Start the year in January if that gives more whole years."""
    usual_years, calendar_years = (whole_years(fold(time, start)) for start in (usual, "01-01"))
    return {"start": "01-01"} if len(calendar_years) > len(usual_years) else {}


def _grid_sites(series: xr.DataArray, study: Study) -> dict[str, Any]:
    """Take every sea cell of a small grid or box, and find regions in a larger one."""
    cells = search_area(series, study.sites.box).footprints.cells
    sample = read_sample(series, cells, np.arange(len(series)))
    sea = int(varies(np.fmin.reduce(sample), np.fmax.reduce(sample), series).sum())
    daily = len(fold(series["time"], study.cube.start).days) >= _DAILY_STEPS
    if sea <= (_MOST_DAILY_CELLS if daily else _MOST_MONTHLY_CELLS):
        return {"step": "grid"}
    return {"regions": min(_REGIONS, sea // _CELLS_A_REGION)}
