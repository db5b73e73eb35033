"""The folder of results: what is up to date in it, and how new files take their place.

`manifest.json` records, for each stage, its settings, a digest of its inputs and a checksum of
every file that it wrote. New files wait in a hidden folder. They go in by three steps: the files
that they supersede leave, the manifest is rewritten, and they are renamed. A kill between any two
steps leaves only files that the manifest describes, and a stage with a file missing is redone.
"""

import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, get_args

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.settings.figures import FigureName, Format
from sstnet.settings.study import same_tables
from sstnet.storage import (
    UnreadableFileError,
    atomic_path,
    check_stamp,
    fingerprint,
    folder_lock,
    remove_partial_files,
    stamp,
    write_text,
)


def _figure_files(*names: str) -> list[str]:
    return [f"figures/{name}.{suffix}" for name in names for suffix in get_args(Format)]


MANIFEST = "manifest.json"
SET_ASIDE = "set-aside"
FOUND_REGIONS = "found-regions.geojson"
# The stage that each one is made from, in an order that has every parent first.
_PARENTS = dict.fromkeys(("selection", "comparison", "evaluation", "posterior"), "cube")
_PARENTS |= dict.fromkeys(("tables", "sites", "maps", "figures"), "posterior")
# A file of such a name looks like part of the result, so it cannot stay if the manifest lacks it.
RESULT_FILES = {
    "cube": ("cube.nc", FOUND_REGIONS),
    "selection": ("selection.csv", *_figure_files("selection")),
    "comparison": (
        *(f"comparison{end}" for end in (".csv", ".json", "-1.nc", "-2.nc")),
        *_figure_files("comparison", "comparison-networks"),
    ),
    "evaluation": (
        *(f"evaluation{end}" for end in (".csv", "-links.csv", "-events.csv", ".html")),
        *_figure_files("evaluation-portrait", "evaluation-events", "evaluation-links"),
    ),
    "posterior": ("posterior.nc",),
    "tables": (
        *("events.csv", "links.csv", "edges.csv", "forecast.csv", "hindcasts.nc"),
        *("summary.json", "network.graphml", "network.geojson"),
    ),
    "sites": (),  # a study may read a sites.csv of the user's own here; see site_table.py
    "maps": ("event-map.nc",),
    "figures": ("report.html", *_figure_files(*get_args(FigureName))),
}


@dataclass(frozen=True)
class Record:
    """How a stage's files were made, and their SHA-256 checksums by relative path.

    `revision` is that of the code that made them, or last found them right. For a stage that
    samples, it counts the sampler's corrections.
    """

    settings: dict[str, Any]
    inputs: str
    files: dict[str, str]
    revision: int = 0


class ResultsFolder:
    """A folder of results that this run holds. Get one from `open_outputs`."""

    def __init__(self, folder: Path, seed: int, spared: Collection[str] = ()) -> None:
        self.folder = folder
        self.spared = spared
        self.checkpoints = folder / "checkpoints"
        self.written: list[str] = []
        self._seed = seed
        self._staging = folder / ".staging"
        self._stored = _read_manifest(folder / MANIFEST)
        self._waiting: dict[str, Record] = {}
        self._corrected: set[str] = set()

    def path(self, stage: str, name: str) -> Path:
        """Where the newest copy of a stage's file can be read."""
        return (self._staging if stage in self._waiting else self.folder) / name

    def files(self, stage: str) -> dict[str, str]:
        """The names and checksums of the newest files of a stage; none if it was never made."""
        record = (self._stored | self._waiting).get(stage)
        return record.files if record else {}

    def is_current(self, stage: str, settings: dict[str, Any], inputs: str = "") -> bool:
        """Whether a stage's files are whole, and were made with these settings and inputs."""
        record = self._stored.get(stage)
        return (
            record is not None
            and record.inputs == self._inputs(stage, inputs)
            and same_tables(record.settings, settings)
            and self._has_files(record)
        )

    def has(self, stage: str) -> bool:
        """Whether an earlier run finished this stage here, with whatever settings."""
        return stage in self._stored

    def revision(self, stage: str) -> int:
        """The revision of a stage that was finished here."""
        return self._stored[stage].revision

    def confirm(self, stage: str, revision: int) -> None:
        """Record that a later revision would have made a stage's stored files too."""
        self._stored[stage] = replace(self._stored[stage], revision=revision)
        self._write_manifest(self.folder / MANIFEST, self._stored)

    def update(
        self,
        stage: str,
        settings: dict[str, Any],
        write: Callable[[Path], Any],
        inputs: str = "",
        revision: int = 0,
    ) -> bool:
        """Have `write` put a stage's files in the folder it is given, unless they are up to date.

        Returns whether it did. `inputs` is a digest of what the stage reads besides its parent.
        Files that would supersede earlier ones wait for the end of the command, so that an error
        in a later stage leaves the earlier result whole.
        """
        settings = json.loads(json.dumps(settings, default=str))
        if self.is_current(stage, settings, inputs) and self.revision(stage) >= revision:
            return False
        before = set(self._staging.rglob("*"))
        write(self._staging)
        new = sorted(path for path in set(self._staging.rglob("*")) - before if path.is_file())
        files = {path.relative_to(self._staging).as_posix(): _checksum(path) for path in new}
        self._waiting[stage] = Record(settings, self._inputs(stage, inputs), files, revision)
        self.written.append(stage)
        if not self._superseded() & self._stored.keys():
            self._commit()
        return True

    def note_correction(self, stage: str, settings: dict[str, Any], revision: int) -> bool:
        """Whether a stage was made with these settings, but by an earlier revision of the sampler.

        If so, say so, and have its files and those made from them set aside when they are replaced.
        """
        if not self.is_current(stage, settings) or self.revision(stage) >= revision:
            return False
        self._corrected |= {stage, *(child for child in _PARENTS if _PARENTS[child] == stage)}
        notice(
            f"The sampler has been corrected since the {stage} was made, so it is made again. The "
            f"earlier result will be kept in {self.folder / SET_ASIDE}."
        )
        return True

    def _has_files(self, record: Record) -> bool:
        return all(_checksum(self.folder / name) == sha for name, sha in record.files.items())

    def _inputs(self, stage: str, inputs: str) -> str:
        parent = (self._stored | self._waiting).get(_PARENTS.get(stage, ""))
        return fingerprint(inputs, parent and parent.files)

    def _superseded(self) -> set[str]:
        """The waiting stages, and those that were made from files that are about to change."""
        changing = {
            stage
            for stage, record in self._waiting.items()
            if stage not in self._stored or self._stored[stage].files != record.files
        }
        for stage, parent in _PARENTS.items():
            if parent in changing and stage not in self._waiting:
                changing.add(stage)
        return changing | self._waiting.keys()

    def _commit(self) -> None:
        if not self._waiting:
            return
        superseded = self._superseded()
        incoming = {name: sha for new in self._waiting.values() for name, sha in new.files.items()}
        known: dict[str, str] = {}
        for stage in superseded & self._stored.keys():
            known |= self._stored[stage].files
        usual = {name for stage in superseded - self._stored.keys() for name in RESULT_FILES[stage]}
        records = {stage: old for stage, old in self._stored.items() if stage not in superseded}
        records |= self._waiting
        manifest = self._staging / MANIFEST
        # Written first, so that a full disk stops the run before anything has been moved.
        self._write_manifest(manifest, records)
        for stage in self._corrected & superseded & self._stored.keys():
            for name in self._stored[stage].files.keys() - set(self.spared):
                if (self.folder / name).is_file():
                    self._shelve(self.folder / name)
        for name in sorted((known.keys() | incoming.keys() | usual) - set(self.spared)):
            self._clear(name, ours={known.get(name), incoming.get(name)})
        if not self._stored:
            self._clear(MANIFEST, ours=set())
        manifest.replace(self.folder / MANIFEST)
        for name in incoming:
            with atomic_path(self.folder / name) as temporary:
                shutil.move(self._staging / name, temporary)
        if dropped := sorted(self._stored.keys() - records.keys()):
            notice(f"Removed what was made from earlier settings or data: {', '.join(dropped)}.")
        self._stored, self._waiting = records, {}

    def _write_manifest(self, path: Path, records: dict[str, Record]) -> None:
        stages = {stage: asdict(record) for stage, record in sorted(records.items())}
        write_json(path, stamp("manifest", {}, self._seed) | {"stages": stages})

    def _clear(self, name: str, ours: set[str | None]) -> None:
        """Free a name: delete the file if its checksum is one of `ours`, or else set it aside."""
        path = self.folder / name
        if path.parent.is_file():  # in the place of figures/
            self._set_aside(path.parent)
        elif not path.is_symlink() and _checksum(path) in ours:
            path.unlink()
        elif os.path.lexists(path):
            self._set_aside(path)

    def _set_aside(self, path: Path) -> None:
        notice(f"{path} is not as an sstnet run left it, so it was moved to {self._shelve(path)}.")

    def _shelve(self, path: Path) -> Path:
        """Move a file into the folder of those set aside, under a name that is free."""
        shelf = self.folder / SET_ASIDE
        numbered = (shelf / f"{path.stem}-{number}{path.suffix}" for number in itertools.count(2))
        names = itertools.chain([shelf / path.name], numbered)
        target = next(name for name in names if not os.path.lexists(name))
        shelf.mkdir(exist_ok=True)
        return path.rename(target)


@contextmanager
def open_outputs(folder: Path, seed: int, spared: Collection[str] = ()) -> Iterator[ResultsFolder]:
    """Hold a folder of results. What is still waiting goes in when the block succeeds.

    Files with the `spared` names are the user's, and stay even if the manifest lists them.
    """
    with folder_lock(folder):
        outputs = ResultsFolder(folder, seed, spared)
        for name in ("cube.nc", "posterior.nc", "summary.json"):
            _refuse_newer(folder / name)
        for below in (outputs.checkpoints, folder / "figures"):
            remove_partial_files(below)
        shutil.rmtree(outputs._staging, ignore_errors=True)
        try:
            yield outputs
            outputs._commit()
        except SstnetError as error:
            # People know a file by its final name.
            error.args = (str(error).replace(str(outputs._staging), str(folder)),)
            raise
        finally:
            shutil.rmtree(outputs._staging, ignore_errors=True)


def write_json(path: Path, contents: dict[str, Any]) -> None:
    """Write strict JSON, in which NaN and the infinities become null."""
    finite = json.loads(json.dumps(contents), parse_constant=lambda _: None)
    write_text(path, json.dumps(finite, indent=2, ensure_ascii=False) + "\n")


def read_stamp(path: Path) -> dict[str, Any]:
    """The top-level entries of a JSON file or attributes of a NetCDF one; {} unless it is ours."""
    contents = None
    if path.is_file():
        with suppress(OSError, ValueError, RuntimeError):
            if path.suffix in (".json", ".geojson"):
                contents = json.loads(path.read_bytes())
            else:
                import netCDF4

                with netCDF4.Dataset(path) as dataset:
                    contents = dataset.__dict__
    stamped = isinstance(contents, dict) and "sstnet_kind" in contents
    return contents if contents and stamped else {}


def _refuse_newer(path: Path) -> dict[str, Any]:
    """The file's stamp, unless a later sstnet wrote it."""
    found = read_stamp(path)
    try:
        check_stamp(found, found.get("sstnet_kind", ""), path)
    except UnreadableFileError:
        return {}
    return found


def _read_manifest(path: Path) -> dict[str, Record]:
    """The recorded stages. A damaged manifest records none, so everything is made again."""
    stages = _refuse_newer(path).get("stages", {})
    try:
        records = {stage: Record(**stages[stage]) for stage in RESULT_FILES if stage in stages}
        names = [Path(name) for record in records.values() for name in record.files]
    except TypeError:
        return {}
    inside = all(not name.is_absolute() and ".." not in name.parts for name in names)
    return records if inside else {}


def _checksum(path: Path) -> str:
    if not path.is_file():
        return ""
    with path.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()
