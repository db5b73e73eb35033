"""`sstnet inspect`: a description of a data file, a ready cube or one of sstnet's own files."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from sstnet.cli import recap
from sstnet.console import counted, listing
from sstnet.cube.store import load_cube
from sstnet.errors import SstnetError
from sstnet.pipeline.outputs import MANIFEST, read_stamp
from sstnet.posterior.result import load_fit
from sstnet.settings.files import FileSettings
from sstnet.settings.study import parse_overrides
from sstnet.sources.files.describe import describe
from sstnet.storage import check_stamp


def inspect_file(name: str, variable: str | None = None, overrides: Iterable[str] = ()) -> str:
    """Describe a file. `overrides` are the `source.key=value` settings to read data with."""
    changes = parse_overrides(overrides)
    if changes.keys() - {"source"}:
        raise SstnetError(
            "inspect takes only the settings for reading files, such as --set source.units=K."
        )
    keys = ({"variable": variable} if variable else {}) | changes.get("source", {})
    settings = FileSettings(**keys | {"path": name})
    path = Path(name).expanduser()
    if stamp := read_stamp(path / MANIFEST if path.is_dir() else path):
        return _describe_own(path, stamp)

    return describe(**dict(settings))


def _describe_own(path: Path, stamp: dict[str, Any]) -> str:
    kind = stamp["sstnet_kind"]
    check_stamp(stamp, kind, path)
    seed = f", seed {stamp['seed']}" if "seed" in stamp else ""
    lines = [
        f"{path}: sstnet {kind}, format version {stamp['format_version']}, written by sstnet "
        f"{stamp.get('sstnet_version')}{seed}"
    ]
    if kind == "cube":
        lines += _cube_lines(load_cube(path))
    elif kind == "posterior":
        fit = load_fit(path)
        lines += [recap.of_fit(fit), *recap.warning_lines(fit.warnings)]
    elif kind == "comparison":
        names = " against ".join(group["name"] for group in stamp["groups"])
        changed = counted(sum(segment["changed"] for segment in stamp["segments"]), "pair")
        lines.append(
            f'{names}: p = {stamp["p_value"]:.3g} for "the same network"; {changed} changed'
        )
    for stage, record in stamp.get("stages", {}).items():
        lines.append(f"{stage}: {', '.join(record['files'])}")
    settings = stamp.get("settings", {})
    for section, keys in (json.loads(settings) if isinstance(settings, str) else settings).items():
        lines.append(f"[{section}] {_brief(keys)}")
    return "\n".join(lines)


def _brief(keys: Any) -> str:
    if not isinstance(keys, dict):
        return str(keys)
    shown = {key: value for key, value in keys.items() if value is not None and key != "points"}
    return ", ".join(
        f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in shown.items()
    )


def _cube_lines(cube: xr.Dataset) -> list[str]:
    about, years = cube["curves"].attrs, cube["year"].values
    return [
        recap.of_cube(cube),
        f"Years: {min(years)} to {max(years)}"
        + (f", from {about['start']}" if "start" in about else ""),
        f"Sites: {listing(cube['location'].values.tolist(), most=20)}",
        f"Source: {about.get('source')}",
        f"Preprocessing: {about.get('preprocessing')}",
        *recap.cube_warnings(cube),
    ]
