"""Commented study files, for `sstnet init`."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sstnet.errors import SstnetError
from sstnet.settings.paths import change_paths
from sstnet.settings.study import LISTS, SECTIONS, Study, study_tables
from sstnet.settings.study_file import toml_value
from sstnet.storage import write_text

# The keys that people change most, each with a comment and, if it has no default, an example.
_GUIDE: dict[str, dict[str, tuple[str, Any]]] = {
    "source": {
        "kind": ("era5 | oisst | files | sample | cube", None),
        "path": ("for files or a cube: a file, glob, folder, Zarr store or address", "sst/*.nc"),
        "variable": ("found from the files' metadata when left out", "sst"),
    },
    "sites": {
        "points": (
            "give points, or box and step, or file, or regions",
            [{"name": "A", "lat": 30, "lon": -130}],
        ),
        "box": ("", {"south": -10, "north": 10, "west": 160, "east": -90}),
        "step": ('degrees between the sites of a box, or "grid" for every sea cell', 10),
        "file": ("a table with the columns name, lat and lon", "sites.csv"),
        "regions": ("built-in names, boxes or polygons; or a number to find", ["nino34", "iob"]),
        "method": ("nearest | bilinear | mean (over a cell `step` degrees wide)", None),
    },
    "cube": {
        "years": ("the first and last year in which a curve starts", [1991, 2020]),
        "start": ("the first day of each curve, as MM-DD", None),
        "smooth_days": ("width of the moving average; 0 for none", None),
        "scale": ("anomaly | per-curve | none; by default, to suit model.variant", None),
        "detrend": ("remove each site's linear trend", None),
        "max_gap_days": ("longer gaps stay missing", None),
        "remove": ("regress out a table of indices, or the mean of a region", "nino34.csv"),
    },
    "model": {
        "variant": ("seasonal | lagged (teleconnections) | local | published (the paper's)", None),
        "seasons": ('seasonal: "auto", 1 to 4, or first days such as ["06-01", "10-01"]', None),
        "step_days": ("seasonal, lagged: the time scale", None),
        "min_strength": ("seasonal: an edge is a partial correlation beyond this", None),
        "max_lag_days": ("lagged: the longest lag of a link", None),
        "basis_size": ("local, published: basis functions for each curve", 5),
        "changepoints": ("local, published: a window for each; [] for none", [[60, 305]]),
    },
    "sampler": {
        "chains": ("at least 2, to see whether they agree", None),
        "warmup": ("iterations dropped from the start of each chain", None),
        "draws": ("iterations kept; raising this extends a finished fit", None),
        "early_stop": ("with many sites, end before `draws` once the verdict is good", None),
        "seed": ("the same seed gives the same draws", None),
    },
    "graph": {
        "rule": ("threshold | fdr; changing this section never refits", None),
        "threshold": ("an edge's score must exceed this", None),
        "fdr": ("the expected share of false edges", None),
    },
    "bootstrap": {"replicates": ("refits on resampled years; 100 gives honest intervals", None)},
    "select": {
        "seasons": ("the numbers of seasons that `sstnet select` compares", None),
        "basis_sizes": ("for local and published, the sizes that it compares", [3, 5, 7]),
        "changepoints": ("and the numbers of changepoints", None),
    },
    "compare": {
        "years": ("two groups for `sstnet compare`", {"early": "1979-1998", "late": "1999-2017"}),
    },
    "evaluate": {
        "source": ("records for `sstnet evaluate`", {"path": "models.nc", "members": "member"}),
        "group": ("the label whose members are pooled", "model"),
    },
    "figures": {
        "formats": ("pdf | png | svg; changing this section never refits", None),
        "width": ("single | double, or millimetres", None),
        "weight": ("probability | strength | none: what an edge's width shows", None),
        "background": ("none | mean | variability", None),
    },
}
_HEADER = """\
# An sstnet study. Relative paths start from this file.
# A line that begins with # shows a default or an example; remove the # to set it.
# docs/study-file.md lists every key."""
_COMMENT_COLUMN = 32


def write_study(name: str, origin: str, overrides: Iterable[str] = ()) -> Path:
    """Write NAME.toml with the settings of another study."""
    write_tables(path := new_study_path(name), study_tables(origin, overrides))
    return path


def new_study_path(name: str) -> Path:
    """Return the path NAME.toml. An existing file is never replaced."""
    path = Path(name if name.lower().endswith(".toml") else f"{name}.toml").expanduser()
    if os.path.lexists(path):
        raise SstnetError(f"{path} exists already. Choose another name, or remove that file first.")
    return path


def write_tables(path: Path, tables: dict[str, Any]) -> None:
    """Write a study's tables, with a comment on each of the keys that people change most.

    The file always names its variant.
    """
    tables["name"] = path.name[: -len(".toml")]
    study = Study(**tables)
    tables["model"] = {"variant": study.model.variant} | tables.get("model", {})
    folder = path.absolute().parent
    change_paths(tables, lambda value, _: _relative(value, folder))
    write_text(path, "\n".join(_lines(tables, study)) + "\n")


def _relative(path: Any, folder: Path) -> Any:
    inside = isinstance(path, str) and Path(path).is_relative_to(folder)
    return Path(path).relative_to(folder).as_posix() if inside else path


def _lines(tables: dict[str, Any], study: Study) -> Iterator[str]:
    yield f"{_HEADER}\nname = {toml_value(tables['name'])}"
    for section in SECTIONS:
        yield f"\n[{section}]"
        given, guide = tables.get(section, {}), _GUIDE[section]
        for key in {**guide, **given}:
            comment, example = guide.get(key, ("", None))
            shown = getattr(getattr(study, section), key) if example is None else example
            line = (
                f"{key} = {toml_value(given[key])}"
                if key in given
                else f"# {key} = {toml_value(shown)}"
            )
            first, newline, rest = line.partition("\n")
            yield f"{first:{_COMMENT_COLUMN}}  # {comment}{newline}{rest}" if comment else line
    for name in LISTS:
        for table in tables.get(name, []):
            yield f"\n[[{name}]]"
            yield from (f"{key} = {toml_value(value)}" for key, value in table.items())
