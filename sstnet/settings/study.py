"""A study: all the settings of one analysis, from a TOML file or a built-in name."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pydantic import PrivateAttr, field_validator

from sstnet.errors import SstnetError, naming
from sstnet.resources import PIPELINES
from sstnet.settings.base import Section, unknown_key
from sstnet.settings.compare import CompareSettings
from sstnet.settings.cube import SITE_LISTS, CubeSettings, IndexData, SiteSettings
from sstnet.settings.evaluate import EvaluateSettings
from sstnet.settings.figures import FigureSettings
from sstnet.settings.maps import MapSettings
from sstnet.settings.model import (
    BootstrapSettings,
    GraphSettings,
    ModelSettings,
    SamplerSettings,
    SelectSettings,
    with_variant_defaults,
)
from sstnet.settings.paths import PATH_KEYS, change_paths
from sstnet.settings.places import standard_name
from sstnet.settings.source import PRIVATE_KEYS, SourceSettings
from sstnet.settings.study_file import BACKSLASH_ADVICE, read_tables

SECTIONS: dict[str, type[Section]] = {
    "source": SourceSettings,
    "sites": SiteSettings,
    "cube": CubeSettings,
    "model": ModelSettings,
    "sampler": SamplerSettings,
    "graph": GraphSettings,
    "bootstrap": BootstrapSettings,
    "select": SelectSettings,
    "compare": CompareSettings,
    "evaluate": EvaluateSettings,
    "figures": FigureSettings,
}


class Join(Section):
    """One `[[join]]` table: a further `source`, and the `sites` to take from it."""

    section: ClassVar[str] = "join"

    source: SourceSettings
    sites: SiteSettings = SiteSettings()


# The tables that a study may repeat, such as [[join]].
LISTS: dict[str, type[Section]] = {"join": Join, "map": MapSettings}
_EXAMPLE_PATHS = {"join": 'path = "indices.csv"', "map": 'path = "rain.nc"'}


class Study(Section):
    """The sections of a study file. Each is given as its settings class or as a dict.

    Only `source` is required. Defaults in `cube` and `sampler` follow `model.variant`.
    """

    name: str = "study"
    source: SourceSettings
    sites: SiteSettings
    cube: CubeSettings
    model: ModelSettings
    sampler: SamplerSettings
    graph: GraphSettings
    bootstrap: BootstrapSettings
    select: SelectSettings
    compare: CompareSettings
    evaluate: EvaluateSettings
    figures: FigureSettings
    join: tuple[Join, ...] = ()
    map: tuple[MapSettings, ...] = ()
    _given: dict[str, Any] = PrivateAttr()

    def __init__(self, /, **values: Any) -> None:
        for key, value in values.items():
            _check_place(key, value)
        if "source" not in values:
            raise SstnetError(
                'The study has no [source] section. Add one, such as kind = "sample" under '
                "[source], or start from `sstnet init NAME`."
            )
        for name, settings in SECTIONS.items():
            if not isinstance(values.get(name), settings):
                values[name] = settings(**values.get(name, {}))
        for name in LISTS:
            values[name] = tuple(_listed(name, x, n) for n, x in enumerate(values.get(name, ()), 1))
        if values["join"] and "cube" in [each.source.kind for each in values["join"]] + [
            values["source"].kind
        ]:
            raise SstnetError(
                'A ready cube is used as it is, so [[join]] cannot go with kind = "cube". Read '
                'each series with kind = "files".'
            )
        if any(isinstance(each, IndexData) for each in values["cube"].remove or ()):
            raise SstnetError(
                "A study reads files, so cube.remove cannot hold data in memory. Save the index "
                "with to_csv and give its path, or give it to sstnet.fit as remove=index."
            )
        variant = values["model"].variant
        filled = {
            name: with_variant_defaults(values[name], variant) for name in ("cube", "sampler")
        }
        super().__init__(**values | filled)
        self._given = values

    def changed(self, **values: Any) -> "Study":
        """A copy with some sections replaced. Defaults follow the new variant.

        Parameters
        ----------
        **values
            The new sections by name, each as its settings class or as a dict.
        """
        return Study(**self._given | values)

    def by_source(self) -> list["Study"]:
        """The study once for its own source, and once for each joined one, without `join`."""
        cube = self._given["cube"].changed(remove=None)
        joined = (self.changed(**dict(each), cube=cube, join=()) for each in self.join)
        return [self.changed(join=()), *joined] if self.join else [self]

    def given_keys(self) -> set[str]:
        """The keys that the study itself sets, such as "cube.years"."""
        return {f"{name}.{key}" for name in SECTIONS for key in self._given[name].model_fields_set}

    def given_tables(self, *sections: str) -> dict[str, Any]:
        """The keys that the study sets in these tables, without those that steer a transfer.

        Parameters
        ----------
        *sections
            Names of tables, such as "model".
        """

        def kept(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: kept(x) for key, x in value.items() if key not in PRIVATE_KEYS}
            return [*map(kept, value)] if isinstance(value, list) else value

        def dumped(section: Section) -> Any:
            return kept(section.model_dump(mode="json", exclude_unset=True))

        given = {name: self._given[name] for name in sections}
        return {x: [*map(dumped, y)] if x in LISTS else dumped(y) for x, y in given.items()}

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name.strip(". ") or re.search(r"[/\\\x00-\x1f]", name):
            raise ValueError('It names a folder of results, such as "my-study", without slashes')
        return name

    def tables(self, *sections: str) -> dict[str, Any]:
        """The named sections as JSON-ready dicts, defaults included.

        Parameters
        ----------
        *sections
            Names of tables, such as "model".
        """
        return {name: getattr(self, name).model_dump(mode="json") for name in sections}


def _listed(name: str, given: Any, number: int) -> Section:
    with naming(f"In [[{name}]] number {number}"):
        return given if isinstance(given, LISTS[name]) else LISTS[name](**given)


def load_study(name_or_path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Study:
    """Read and validate a study.

    Parameters
    ----------
    name_or_path
        A TOML file, or the name of a built-in study. Relative paths in it start from that file.
    overrides
        Changes such as "model.basis_size=8", each with a TOML value or a bare string. Relative
        paths here start from the current folder.

    Examples
    --------
    >>> import sstnet
    >>> sstnet.load_study("north-pacific", ["sampler.chains=2"]).sampler.chains
    2
    """
    return Study(**study_tables(name_or_path, overrides))


def study_tables(
    name_or_path: str | os.PathLike[str], overrides: Iterable[str] = ()
) -> dict[str, Any]:
    """The keys that a study sets, not yet validated, with every path made absolute."""
    path = _find(os.fspath(name_or_path))
    tables: dict[str, Any] = {"name": path.stem, **read_tables(path)}
    changes = parse_overrides([overrides] if isinstance(overrides, str) else overrides)
    for key, value in (*tables.items(), *changes.items()):
        _check_place(key, value)
    route = (tables.get("source", {}) | changes.get("source", {})).get("route")
    for values, folder in ((tables, path.absolute().parent), (changes, Path.cwd())):
        change_paths(values, partial(anchor_path, folder=folder), route)
    # A new list of sites replaces the file's, whichever way each is given.
    if "sites" in tables:
        tables["sites"] = _kept_site_keys(tables["sites"], changes.get("sites", {}))
    # Likewise, the file's path cannot go with a new kind of source that has none.
    if changes.get("source", {}).get("kind") in ("era5", "oisst", "sample"):
        tables.get("source", {}).pop("path", None)
    # Nor can the authors' route, with its folder, go with another kind or route.
    given, kind = tables.get("source", {}), changes.get("source", {}).get("kind", "era5")
    if given.get("route") == "authors" and (route != "authors" or kind != "era5"):
        tables["source"] = {k: v for k, v in given.items() if k not in ("route", "url")}
    # A built-in study's changepoint update goes with its own variant.
    if path.parent == PIPELINES and _changes_variant(tables, changes):
        tables.get("sampler", {}).pop("changepoint_update", None)
    if isinstance(records := changes.get("evaluate", {}).get("source"), _Partial):
        changes["evaluate"]["source"] = tables.get("evaluate", {}).get("source", {}) | records
    for key, value in changes.items():
        tables[key] = tables.get(key, {}) | value if key in SECTIONS else value
    return tables


def _kept_site_keys(own: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    replaced = set(SITE_LISTS) if changes.keys() & SITE_LISTS else set()
    if isinstance(changes.get("regions", own.get("regions")), int) and "step" not in changes:
        replaced -= set() if changes.keys() & {"points", "file"} else {"box", "regions"}
    if "regions" in changes:
        replaced |= {"step", "method"}
    if changes.get("step") == "grid":
        replaced |= {"points", "file", "regions", "method"}
    elif changes.keys() & {"points", "file"} and own.get("step") == "grid":
        replaced.add("step")
    return {key: value for key, value in own.items() if key not in replaced}


def _changes_variant(tables: dict[str, Any], changes: dict[str, Any]) -> bool:
    own = tables.get("model", {}).get("variant")
    return changes.get("model", {}).get("variant", own) != own


def same_tables(stored: Mapping[str, Any], tables: Mapping[str, Any]) -> bool:
    """Whether stored settings equal these. A key that is newer than they are is at its default."""

    def completed(name: str) -> Any:
        if name not in SECTIONS or not isinstance(stored.get(name), dict):
            return stored.get(name)
        defaults = SECTIONS[name].model_construct().model_dump(mode="json")
        return {key: defaults[key] for key in tables[name] if key in defaults} | stored[name]

    return all(completed(name) == keys for name, keys in tables.items())


def built_in_studies() -> list[str]:
    """The names of the studies that come with sstnet."""
    return sorted(path.stem for path in PIPELINES.glob("*.toml"))


def _find(name: str) -> Path:
    path, built_in = Path(name).expanduser(), built_in_studies()
    if path.is_file():
        return path
    if name in built_in:
        return PIPELINES / f"{name}.toml"
    if (with_suffix := Path(f"{path}.toml")).is_file():
        return with_suffix
    close = difflib.get_close_matches(name, built_in, n=1)
    hint = f"Did you mean {close[0]}? " if close else ""
    raise SstnetError(
        f"There is no study file or built-in study called {name!r}. {hint}Give the path of a "
        f"TOML file, or one of: {', '.join(built_in)}."
    )


def _check_place(name: str, value: Any) -> None:
    """Refuse an unknown section, and say where a key belongs if it stands in the wrong one."""
    if name == "name":
        return
    if name in LISTS:
        return _check_list(name, value)
    if name not in SECTIONS:
        raise SstnetError(
            _misplaced(name, "outside any section")
            or unknown_key(name, name, ["name", *LISTS, *SECTIONS])
        )
    if isinstance(value, SECTIONS[name]):
        return
    if not isinstance(value, dict):
        example = next(iter(SECTIONS[name].model_fields))
        raise SstnetError(
            f"{name} cannot be {value!r}: it is a section. Write [{name}] once, on a line of its "
            f"own with its keys below, or name a key in full, as in {name}.{example}."
        )
    for key in value:
        if key not in SECTIONS[name].model_fields and (message := _misplaced(key, f"in [{name}]")):
            raise SstnetError(message)


def _check_list(name: str, tables: Any) -> None:
    kinds, path = dict | LISTS[name], _EXAMPLE_PATHS[name]
    if not isinstance(tables, list | tuple) or not all(isinstance(x, kinds) for x in tables):
        raise SstnetError(
            f"{name} is a list of tables. Head each one [[{name}]], with two brackets, and give it "
            f"a source, such as source = {{ {path} }}."
        )
    for table in (each for each in tables if isinstance(each, dict)):
        for key in table.keys() & LISTS[name].model_fields.keys() & SECTIONS.keys():
            if not isinstance(table[key], dict | SECTIONS[key]):
                example = path if key == "source" else 'regions = ["nino34"]'
                raise SstnetError(
                    f"In [[{name}]], {key} cannot be {table[key]!r}: it is a section. Write its "
                    f"keys between braces, as in {key} = {{ {example} }}."
                )
            _check_place(key, table[key])


def _misplaced(key: str, where: str) -> str | None:
    homes = [name for name, settings in SECTIONS.items() if key in settings.model_fields]
    if key == "name":
        return f"The setting name is {where}. It belongs at the top, above the first section."
    if "[evaluate]" in where and "source" in homes:
        homes = ["evaluate.source"]
    if not homes:
        return None
    return (
        f"The setting {key} is {where}. It belongs in {' or '.join(f'[{h}]' for h in homes)}; "
        f"with --set, write {homes[0]}.{key}=VALUE."
    )


class _Partial(dict):
    """Some keys of a table within a section, as from evaluate.source.path=FILE."""


def parse_overrides(overrides: Iterable[str], also: Iterable[str] = ()) -> dict[str, Any]:
    """Settings such as "model.basis_size=8" as tables. `also` names sections beyond a study's."""
    sections = [*SECTIONS, *also]
    changes: dict[str, Any] = {}
    for override in overrides:
        name, equals, text = (part.strip() for part in override.partition("="))
        section, dot, key = name.partition(".")
        if not (equals and section and text) or (not dot and section in sections):
            raise SstnetError(
                f"--set cannot take {override!r}. Write section.key=value with no spaces, such "
                "as --set model.basis_size=8."
            )
        if not dot:
            changes[name] = _parse_value(text, words=name not in LISTS)
            continue
        if section in LISTS:
            raise SstnetError(
                f"--set cannot change {name} alone. Give the whole list, as in "
                f"--set '{section}=[{{ source = {{ {_EXAMPLE_PATHS[section]} }} }}]', or edit the "
                "study."
            )
        if section not in sections:
            raise SstnetError(
                _misplaced(key, f"in [{section}]") or unknown_key(name, section, sections)
            )
        table = changes.setdefault(section, {})
        if section == "evaluate" and key.startswith("source."):
            table, (section, key) = table.setdefault("source", _Partial()), key.split(".", 1)
        words = (section, key) in (*PATH_KEYS, ("source", "variable"))
        table[key] = _parse_value(text, words=words)
    return changes


def _parse_value(text: str, *, words: bool) -> Any:
    """A TOML value, or else the text itself. With `words`, a file called 2020 is no number."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text
    return text if words and not isinstance(value, str) else value


def anchor_path(value: Any, name: str, folder: Path) -> Any:
    """Make a path or a glob absolute. Other values are left to validation."""
    if not isinstance(value, str) or not value.strip() or "://" in value:
        return value
    if re.search(r"[\x00-\x1f]", value):
        raise SstnetError(f"{name} cannot be {value!r}. {BACKSLASH_ADVICE}")
    if name == "cube.remove" and standard_name(value) and not (folder / value).is_file():
        return value
    if not os.path.lexists(folder / value):
        value = value.replace("\\", "/")
    if re.match("[A-Za-z]:/", value):
        return value
    return str(folder / os.path.expanduser(value))  # noqa: PTH111  (Path's can raise)
