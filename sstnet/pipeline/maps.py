"""The maps that a study asks for, and that of its own grid, as a stage of a run."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from sstnet.console import notice
from sstnet.cube.fields import Field
from sstnet.errors import SstnetError, naming
from sstnet.fitting.checks import check
from sstnet.fitting.event_maps import fit_steps, laid_out, mapped
from sstnet.model.series.trends import Timing
from sstnet.model.variants import variant_of
from sstnet.pipeline import inputs, preflight
from sstnet.pipeline.outputs import ResultsFolder
from sstnet.posterior.events import held_event, main_source
from sstnet.posterior.result import Fit
from sstnet.settings.maps import MapSettings
from sstnet.settings.study import Study
from sstnet.storage import atomic_path, fingerprint

OWN_MAP = "event-map"
_MOST_UNASKED_VALUES = 10**9  # in the study's own grid, which take about a minute to read


@dataclass(frozen=True)
class Map:
    """A map's file name without its suffix, its table, and whether the study asked for it."""

    name: str
    settings: MapSettings
    study: Study
    asked: bool = True

    @property
    def parts(self) -> list[Study]:
        """A study for each of its variables, which wants every cell of the box."""
        study, own = self.study, self.settings
        source, box = (
            own.source or study.source,
            own.box or (None if own.source else study.sites.box),
        )
        if source.kind == "cube":
            raise SstnetError("A ready cube holds no field. Give the map a source of its own.")
        if source.kind in inputs.DOWNLOADED and box is None:
            raise SstnetError(
                "This map would download the whole globe. Give it a box, such as box = "
                "{ south = -30, north = 30, west = 120, east = -70 }."
            )
        years = own.years or study.cube.years
        changes: dict[str, Any] = {"join": (), "map": (), "figures": {}}
        changes["cube"] = {"years": years, "start": study.cube.start, "smooth_days": 0}
        changes["sites"] = {"regions": 2} | ({"box": box} if box else {})
        sources = [source.changed(variable=name) for name in own.wind] if own.wind else [source]
        return [study.changed(source=each, **changes) for each in sources]

    def fields(self, curves: xr.DataArray, timing: Timing, download: bool = True) -> list[Field]:
        """Open the map's data and lay it on the fit's steps; nothing, if it may not `download`."""
        for part in self.parts:
            if part.source.kind in inputs.DOWNLOADED:
                fit_steps(curves, timing).check_step(len(preflight.expected_days(part)))
        if not download and any(inputs.is_subset(x) or inputs.is_unfetched(x) for x in self.parts):
            return []
        series = [inputs.open_series(part) for part in self.parts]
        runs = series[0].values() if isinstance(series[0], dict) else series
        if not self.asked and sum(run.size for run in runs) > _MOST_UNASKED_VALUES:
            raise SstnetError("It is large. To map it, add a [[map]] table with no source.")
        box = self.parts[0].sites.box if inputs.is_subset(self.parts[0]) else self.settings.box
        return laid_out(series, curves, timing, self.settings.changed(box=box))

    @contextmanager
    def at_fault(self) -> Iterator[None]:
        """Name the map in an error. One that was not asked for is left out instead."""
        try:
            with naming(f"The map {self.name}" if self.asked else "The study's grid is not mapped"):
                yield
        except SstnetError as error:
            if self.asked:
                raise
            notice(str(error))


def asked_maps(study: Study) -> list[Map]:
    """The study's `[[map]]` tables, each under a name of its own, if its variant has events."""
    maps: dict[str, Map] = {}
    for number, each in enumerate(study.map if variant_of(study.model).has_events else (), 1):
        source = each.source
        default = source and (source.variable or Path(source.path or source.kind).stem)
        words = each.name or ("wind" if each.wind else default) or ""
        name = "-".join([OWN_MAP, *re.findall(r"\w+", words)])[:80]
        name = f"{name}-{number}" if name.casefold() in maps else name
        maps[name.casefold()] = Map(name, each, study)
    return list(maps.values())


def _all_maps(study: Study, cube: xr.Dataset) -> list[Map]:
    """Put the study's own grid first, if it is at hand and nothing says otherwise."""
    maps, include = asked_maps(study), study.figures.include
    at_hand = study.source.kind != "cube" and not inputs.is_subset(study)
    is_grid = "field_mean" in cube and cube["field_mean"].size > 1
    wanted = variant_of(study.model).has_events and (include is None or OWN_MAP in include)
    if at_hand and is_grid and wanted and OWN_MAP not in [each.name for each in maps]:
        return [Map(OWN_MAP, MapSettings(), study, asked=False), *maps]
    return maps


def check_maps(
    study: Study, cube: xr.Dataset, maps: list[Map], download: bool = True
) -> list[list[Field]]:
    """Open maps' fields, and refuse, before any sampling, those that cannot follow this cube."""
    if not maps:
        return []
    checked, fields = check(cube, study.model, study.sampler), []
    timing = variant_of(checked.model).timing(checked.curves, checked.model)
    for each in maps:
        with each.at_fault():
            fields.append(each.fields(checked.labelled, timing, download))
    return fields


def update_maps(study: Study, outputs: ResultsFolder, cube: xr.Dataset, fit: Fit) -> list[Path]:
    """Write each map as NetCDF, unless they are up to date. Returns the files."""
    maps, figures = _all_maps(study, cube), study.figures
    if not maps and not outputs.has("maps"):
        return []

    def write(folder: Path) -> None:
        for each in maps:
            with each.at_fault():
                source = main_source(fit.tree, fit.main_relations, figures)
                event = held_event(fit.tree, source, figures.response_month)
                fields = each.fields(fit.curves, event.timing)
                notice(f"Map: reading {fields[0].series.name} at {len(fields[0].cells):,} places")
                found = mapped(fit, event, fields, each.settings)
                with atomic_path(folder / f"{each.name}.nc") as temporary:
                    found.to_netcdf(temporary, engine="netcdf4")

    settings = {each.name: _keys(each.settings) for each in maps}
    settings["event"] = {"source": figures.response_source, "month": figures.response_month}
    digests = []
    for each in maps:
        with each.at_fault():
            digests += [inputs.digest(part, outputs.folder) for part in each.parts]
    outputs.update("maps", settings, write, fingerprint([each.name for each in maps], digests))
    names = (f"{each.name}.nc" for each in maps)
    return [outputs.path("maps", name) for name in names if name in outputs.files("maps")]


def _keys(settings: MapSettings) -> dict[str, Any]:
    """The keys that decide a map."""
    source = settings.source and settings.source.data_keys()
    return settings.model_dump(mode="json") | {"source": source}
