"""A command with nothing to do, answered without loading the cube, the fit or their libraries.

A run leaves a note of what it said, under a digest of all that it depended on: the code, the study,
its data files and the manifest. If any of them differs, or an output does not match its checksum,
the stages decide as usual.
"""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sstnet.console import notice
from sstnet.errors import SstnetError
from sstnet.parallel import Workers
from sstnet.pipeline import inputs, site_table, stages
from sstnet.pipeline.outputs import Outputs, read_stamp, write_json
from sstnet.settings.study import Study
from sstnet.storage import fingerprint, stamp

NOTE = ".recap.json"


def run_or_recall(
    study: Study,
    out: stages.Folder,
    until: stages.Stage,
    workers: Workers,
    describe: Callable[[stages.Result], str],
) -> str:
    """`describe` a run as far as "fit" or "plot", or repeat what was said of the same one."""
    folder = stages.results_folder(study, out)
    request = _request(study, folder, until)
    if request and (text := _recall(study, folder, request)):
        notice("Cube: up to date\nFit: up to date")
        if site_table.free_name(site_table.taken(study, folder)) is None:
            site_table.explain(None)
        if until == "plot":
            notice("Figures: up to date")
        return text
    result, outputs = stages.update_results(study, folder, until, workers)
    text = describe(result)

    from sstnet.cube.build import READER_REVISION

    if request and outputs.revision("cube") >= READER_REVISION:  # or it is still unchecked
        note = stamp("recap", {}, study.sampler.seed) | {"text": text}
        # The note only saves time, so a failure to leave it is no failure of the run.
        with suppress(SstnetError, OSError):
            write_json(folder / NOTE, note | {"key": _key(request, outputs, text)})
    return text


def _request(study: Study, folder: Path, until: str) -> str | None:
    """A digest of what is asked, and of the code; None after a mistake, which the run explains."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    code = [(status.st_size, status.st_mtime_ns) for status in map(Path.stat, files)]
    with suppress(SstnetError, OSError):
        return fingerprint(code, study.model_dump(mode="json"), until, inputs.digest(study, folder))
    return None


def _key(request: str, outputs: Outputs, text: str | None) -> str:
    return fingerprint(request, outputs.digest(), site_table.free_name(outputs.spared), text)


def _recall(study: Study, folder: Path, request: str) -> str | None:
    if not (note := read_stamp(folder / NOTE)):
        return None
    text = note.get("text")
    with stages.open_results(study, folder) as outputs:
        current = note.get("key") == _key(request, outputs, text) and outputs.is_whole()
    return text if current else None
