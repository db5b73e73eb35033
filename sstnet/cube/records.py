"""Cubes of other records, with the sites and the settings of a reference."""

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import xarray as xr

from sstnet.console import listing
from sstnet.cube.build import record_cube, same_sites
from sstnet.cube.years.calendar import fold, whole_years
from sstnet.errors import SstnetError
from sstnet.settings.base import with_keys
from sstnet.settings.cube import CubeSettings, SiteSettings
from sstnet.sources.members import Member, data_members


class Record(NamedTuple):
    """A run or a product, and the call that builds its cube.

    `key` is a digest of all that decides that cube, if it is known without reading the data.
    """

    label: str
    group: str
    cube: Callable[[], xr.Dataset]
    key: str | None = None


class Template(NamedTuple):
    """The reference's sites by name, and the settings of each source's sites and of a cube."""

    names: list[str]
    sites: list[SiteSettings]
    cube: CubeSettings

    @classmethod
    def of(cls, reference: Any, sites: list[SiteSettings], cube: CubeSettings) -> "Template":
        """Regions that were found in the reference keep their outlines."""
        own = [same_sites(reference, sites[0]), *sites[1:]]
        cube = cube.changed(scale="none", smooth_days=0, remove_forced=False)
        return cls(list(map(str, reference["location"].values)), own, cube)

    def records(self, main: Sequence[Member], joined: Sequence[Sequence[Member]]) -> list[Record]:
        """Pair each member with its joined sources. One with a single record serves them all."""
        found = []
        for member in main:
            others = [
                x for each in joined for x in each if len(each) == 1 or x.label == member.label
            ]
            found.append(Record(member.label, member.group, partial(self._cube, [member, *others])))
        return found

    def _cube(self, members: list[Member]) -> xr.Dataset:
        """Stations that bear all the reference's names are taken as those sites."""
        series = [member.open() for member in members]
        sources = list(zip(series, self.sites, strict=False))
        if set(self.names) <= set(
            map(str, series[0].coords.get("station", series[0][:0, 0]).values)
        ):
            sources = [(series[0], SiteSettings().changed(points=self.names))]
        self._check_years(series[0])
        cube = record_cube(sources, self.cube)
        if lacking := [name for name in self.names if name not in cube["location"]]:
            raise SstnetError(
                f"It lacks the reference's sites {listing(lacking)}. Give it those series, or "
                "leave them out of the study. Joined ones come from evaluate.join."
            )
        return cube.sel(location=self.names)

    def _check_years(self, series: xr.DataArray) -> None:
        """Refuse a record that lies wholly outside the years to evaluate."""
        if (wanted := self.cube.years) is None:
            return
        own = whole_years(fold(series["time"], self.cube.start))
        if own and (own[0] > wanted[1] or own[-1] < wanted[0]):
            raise SstnetError(
                f"Its whole years are [{own[0]}, {own[-1]}], so it has none within {list(wanted)}. "
                "Set evaluate.years to years that it has."
            )


def memory_records(
    data: Any, read: dict[str, Any], group: str | None, reference: Any, keys: dict[str, Any]
) -> list[Record]:
    """List the records in Python data, which are `read` with keys of `[source]`.

    They get the settings that the reference was built with, but for its years, and then `keys`.
    """
    sites, cube = SiteSettings(), CubeSettings()
    with suppress(KeyError, ValueError):
        built = json.loads(reference.attrs["settings"])
        sites, cube = (
            SiteSettings(**built["sites"]),
            CubeSettings(**built["cube"] | {"years": None}),
        )
    curves = reference["curves"] if isinstance(reference, xr.Dataset) else reference
    cube = cube.changed(start=curves.attrs.get("start", "01-01"))
    if keys.keys() & SiteSettings.model_fields:
        sites = SiteSettings()
    sites, cube, _ = with_keys([sites, cube], keys, ["join"])
    template = Template.of(reference, [sites], cube)
    return template.records(data_members(data, read, group), [])
