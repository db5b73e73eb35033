"""The sites' measures keep off the names that a study's data could take, and no others."""

import pytest

from sstnet.pipeline import site_table
from sstnet.settings.study import Study
from sstnet.sources.files.paths import list_files


@pytest.mark.parametrize("out", [".", "results", "results/study"])
@pytest.mark.parametrize(
    "pattern", ["*.csv", "s*.csv", "*/*.csv", "**/*.csv", "**/s*.csv", "results/**/*.csv", "*.nc"]
)
def test_the_names_taken_are_those_that_the_pattern_would_read(tmp_path, pattern, out):
    folder, path = tmp_path / out, str(tmp_path / pattern)
    taken = site_table.taken(Study(source={"path": path}), folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name in site_table.NAMES:
        (folder / name).touch()
    read = list_files(path) if any(tmp_path.glob(pattern)) else []
    assert taken == [name for name in site_table.NAMES if folder / name in read]
