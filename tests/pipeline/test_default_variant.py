"""A study that names no variant is told once what it gets, and its results are the same."""

import warnings

import pytest

import sstnet
from sstnet.settings.study import built_in_studies
from tests.running import command, contents, write_study

NOTE = "names no variant, so it gets local"
NAMED = ("--set", "model.variant=local")


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_study(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["check", "fit", "select"])
def test_a_command_says_so_once_and_names_the_others(name, study):
    keys = ["select.changepoints=[0]", "select.basis_sizes=[2]", "select.folds=2"]
    options = ["--workers", 1, *(part for key in keys for part in ("--set", key))]
    status, out, err = command(name, study, *options)
    text = " ".join((out + err).split())
    assert status == 0 and text.count(NOTE) == 1
    assert 'model.variant = "seasonal"' in text and '"lagged"' in text
    status, out, err = command(name, study, *options, *NAMED)
    assert status == 0 and NOTE not in out + err


def test_it_is_neither_a_warning_nor_stored_and_naming_the_default_changes_nothing(study, capsys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        first = sstnet.run(study, until="fit", workers=1)
    assert capsys.readouterr().err.count(NOTE) == 1
    assert NOTE not in " ".join([*first.fit.warnings, *(str(each.message) for each in caught)])
    before = contents(first.folder)
    again = sstnet.run(sstnet.load_study(study, NAMED[1:]), until="fit", workers=1)
    assert not again.written and contents(again.folder) == before


@pytest.mark.slow
def test_a_command_that_does_not_fit_the_default_says_nothing(study):
    groups = 'compare.years={ early = "2000-2007", late = "2008-2015" }'
    years = ("--set", "cube.years=[2000, 2015]", "--set", "cube.start=01-01")
    for arguments in (["fetch"], ["cube"], ["compare", "--workers", 1, "--set", groups, *years]):
        status, out, err = command(*arguments, study)
        assert status == 0 and NOTE not in out + err, err


@pytest.mark.parametrize("name", built_in_studies())
def test_every_built_in_study_names_its_variant(name):
    assert "model.variant" in sstnet.load_study(name).given_keys()


def test_init_names_the_variant_even_if_its_origin_does_not(study):
    for name, options in {"usual": [], "copy": ["--from", study]}.items():
        assert command("init", name, *options).status == 0
        written = sstnet.load_study(f"{name}.toml")
        assert "model.variant" in written.given_keys() and written.model.variant == "local"
