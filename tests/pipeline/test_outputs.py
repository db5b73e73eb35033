import errno
import json
import os
import shutil

import pytest

from sstnet import SstnetError
from sstnet.pipeline.outputs import open_outputs, write_json
from sstnet.storage import write_text
from tests.running import contents

FILES = {
    "cube": ["cube.nc"],
    "posterior": ["posterior.nc"],
    "tables": ["edges.csv", "summary.json"],
    "figures": ["figures/network.png", "report.html"],
}


def run(folder, version, stages=FILES):
    """Write `version` into every file of the stages, and say which stages needed that."""
    with open_outputs(folder, seed=1) as outputs:
        for stage in stages:
            outputs.update(
                stage,
                {"version": version},
                lambda to, stage=stage: [write_text(to / name, version) for name in FILES[stage]],
            )
    return outputs.written


def versions(folder):
    paths = (folder / name for names in FILES.values() for name in names)
    return {path.read_text() for path in paths if path.exists()}


@pytest.mark.slow
@pytest.mark.parametrize("earlier", [False, True])
def test_a_kill_at_any_step_leaves_one_result_that_the_next_run_completes(
    tmp_path, monkeypatch, earlier
):
    """A copy of the folder, taken just before a change, is what kill -9 would leave there."""
    folder, copies = tmp_path / "out", []
    if earlier:
        run(folder, "old")

    def copying_first(change):
        def copy_and_change(*arguments, **keywords):
            copies.append(shutil.copytree(folder, tmp_path / str(len(copies))))
            return change(*arguments, **keywords)

        return copy_and_change

    with monkeypatch.context() as patch:
        for name in ("replace", "rename", "unlink"):
            patch.setattr(os, name, copying_first(getattr(os, name)))
        run(folder, "new")

    assert len(copies) > 15
    for copy in copies:
        assert len(versions(copy)) <= 1
        run(copy, "new")
        assert contents(copy) == contents(folder)


def test_a_disk_that_fills_at_any_write_leaves_the_earlier_result(tmp_path, monkeypatch):
    run(tmp_path, "old")
    before = contents(tmp_path)
    for room in range(7):  # six files and the manifest
        writes = iter(range(room))

        def sync(_, writes=writes):
            if next(writes, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", sync)
        with pytest.raises(SstnetError, match="The disk is full") as caught:
            run(tmp_path, "new")
        assert ".staging" not in str(caught.value)
        assert contents(tmp_path) == before


def test_what_was_made_from_a_replaced_stage_goes_with_it(tmp_path):
    run(tmp_path, "old")
    (tmp_path / "figures" / "mine.png").write_text("mine")
    assert run(tmp_path, "new", ["cube"]) == ["cube"]
    assert contents(tmp_path).keys() == {"cube.nc", "manifest.json", "figures/mine.png"}


def test_files_of_unknown_origin_are_set_aside_and_never_lost(tmp_path):
    for text in ("first", "second"):
        (tmp_path / "edges.csv").write_text(text)
        run(tmp_path, "new")
    assert versions(tmp_path) == {"new"}
    assert {path.name: path.read_text() for path in (tmp_path / "set-aside").iterdir()} == {
        "edges.csv": "first",
        "edges-2.csv": "second",
    }


@pytest.mark.parametrize("damage", ["", "[1]", '{"name": "another tool"}', '{"stages": {"cu'])
def test_a_damaged_or_foreign_manifest_is_set_aside(tmp_path, damage):
    run(tmp_path, "old")
    (tmp_path / "manifest.json").write_text(damage)
    assert run(tmp_path, "new", ["cube"]) == ["cube"]
    assert versions(tmp_path) == {"new"}
    assert (tmp_path / "set-aside" / "manifest.json").read_text() == damage
    assert (tmp_path / "set-aside" / "posterior.nc").read_text() == "old"


def test_a_manifest_cannot_reach_outside_its_folder(tmp_path):
    run(tmp_path / "out", "old")
    (tmp_path / "keep").write_text("old")
    manifest = tmp_path / "out" / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"edges.csv"', '"../keep"'))
    run(tmp_path / "out", "new")
    assert (tmp_path / "keep").read_text() == "old"


def test_json_is_strict(tmp_path):
    write_json(tmp_path / "a.json", {"values": [float("nan"), float("-inf"), 1.5], "text": "NaN"})
    stored = json.loads((tmp_path / "a.json").read_text())
    assert stored == {"values": [None, None, 1.5], "text": "NaN"}
