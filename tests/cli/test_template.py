import re

import pytest

from sstnet import SstnetError, load_study
from sstnet.cli.template import write_study
from sstnet.settings.study import built_in_studies
from tests import running
from tests.settings.test_study import VERSION_1


@pytest.mark.parametrize("origin", [*built_in_studies(), str(VERSION_1)])
def test_the_new_file_is_the_same_study(tmp_path, origin):
    written = load_study(write_study(str(tmp_path / "new"), origin))
    assert written.model_dump() == load_study(origin, ["name=new"]).model_dump()


def test_paths_below_the_new_file_stay_relative(tmp_path):
    path = write_study(str(tmp_path / "new.toml"), running.write_study(tmp_path))
    assert 'path = "data/*.nc"' in path.read_text()


def test_so_do_those_of_tables_to_remove(tmp_path):
    table = (tmp_path / "nino34.csv").as_posix()
    change = f'cube.remove=["{table}", {{file="{table}", columns=["a"]}}]'
    text = write_study(str(tmp_path / "new"), "north-pacific", [change]).read_text()
    assert 'remove = ["nino34.csv", { file = "nino34.csv", columns = ["a"] }]' in text


def test_every_commented_line_is_a_valid_setting(tmp_path):
    text = write_study(str(tmp_path / "new"), "north-pacific").read_text()
    assert '# remove = "nino34.csv"' in text
    # The first four cannot stand beside the sample and its points; the last has no default.
    text, count = re.subn(
        r"^# (?!path|file|box|regions|remove)(\w+ = )", r"\1", text, flags=re.MULTILINE
    )
    (tmp_path / "all.toml").write_text(text)
    assert count > 20
    assert load_study(tmp_path / "all.toml").tables("cube", "sampler") == load_study(
        "north-pacific"
    ).tables("cube", "sampler")


def test_a_file_is_never_replaced(tmp_path):
    (tmp_path / "mine.toml").write_text("precious")
    with pytest.raises(SstnetError, match="exists already"):
        write_study(str(tmp_path / "mine"), "north-pacific")
    assert (tmp_path / "mine.toml").read_text() == "precious"
