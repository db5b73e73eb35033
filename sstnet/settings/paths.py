"""The keys of a study that hold paths, which are relative to its file."""

from collections.abc import Callable
from typing import Any

from sstnet.settings.places import is_polygon_file

PATH_KEYS = (("source", "path"), ("source", "cache"), ("sites", "file"))
Change = Callable[[Any, str], Any]  # takes a value and its key's name


def change_paths(tables: dict[str, Any], change: Change, route: str | None = None) -> None:
    """Apply `change` to every path in a study's tables, in place, before they are validated."""
    for section, key in (*PATH_KEYS, ("source", "url")) if route == "authors" else PATH_KEYS:
        if key in tables.get(section, {}):
            tables[section][key] = change(tables[section][key], f"{section}.{key}")
    for section, key in (("sites", "regions"), ("cube", "remove")):
        if key in tables.get(section, {}):
            tables[section][key] = _in_entries(tables[section][key], change, f"{section}.{key}")
    records = tables.get("evaluate", {})
    joined = records.get("join") if isinstance(records.get("join"), list) else []
    sources = [{"source": x} for x in (records.get("source"), *joined) if isinstance(x, dict)]
    for table in (*tables.get("join", []), *tables.get("map", []), *sources):
        change_paths(table, change, table.get("source", {}).get("route"))


def _in_entries(entry: Any, change: Change, name: str) -> Any:
    """Change the paths in a list of regions or, for `cube.remove`, of regions and tables."""
    if isinstance(entry, list):
        return [_in_entries(each, change, name) for each in entry]
    if isinstance(entry, dict):
        poles = {x: _in_entries(entry[x], change, name) for x in ("plus", "minus") if x in entry}
        return entry | poles | ({"file": change(entry["file"], name)} if "file" in entry else {})
    return change(entry, name) if name == "cube.remove" or is_polygon_file(entry) else entry
