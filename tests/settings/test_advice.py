"""A Python caller gets advice in Python, and a study's user in a study's terms."""

import pytest

import sstnet
from sstnet.settings.advice import in_python
from tests.running import command


@pytest.mark.parametrize(
    ("message", "python"),
    [
        ('Set source.units = "degC".', 'Set units="degC".'),
        ("Set sites.share_cells = false to", "Set share_cells=False to"),
        ("with model.changepoints = [[1, 2], [3, 4]].", "with changepoints=[[1, 2], [3, 4]]."),
        ("Set sites.step = 1.5, or widen cube.years.", "Set step=1.5, or widen `years`."),
        ('{ file = "a.csv", columns = ["x"] }.', "{'file': 'a.csv', 'columns': ['x']}."),
        ("Set bootstrap.replicates = 40 or", "Set sstnet.bootstrap(..., replicates=40) or"),
    ],
)
def test_keys_become_keywords(message, python):
    assert in_python(message) == python


@pytest.mark.parametrize(
    "text",
    [
        "sites.csv: Line 2",
        "data/cube.years",
        "cube.start.nc",
        "the site 'model.seasons'",
        "{ a = }",
    ],
)
def test_names_of_files_and_sites_stay_as_they_are(text):
    assert in_python(text) == text


def test_a_study_keeps_its_terms_in_python_and_on_the_command_line(tmp_path):
    study = sstnet.load_study("north-pacific", ["cube.years=[1950, 2000]"])
    with pytest.raises(sstnet.SstnetError, match=r"cover cube\.years = \[1950"):
        sstnet.run(study, tmp_path, until="cube")
    outcome = command("check", "north-pacific", "--set", "cube.years=[1950, 2000]")
    assert "cover cube.years = [1950" in outcome.err
    with pytest.raises(sstnet.SstnetError, match=r"cover years=\[1950"):
        sstnet.build_cube(sstnet.open_sample(), study.sites, study.cube)
