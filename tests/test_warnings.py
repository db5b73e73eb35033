"""Python callers get warnings of sstnet's category, and the commands print each one once."""

import json
import warnings

import numpy as np
import pytest

import sstnet
from sstnet.errors import missing_extra, naming
from sstnet.pipeline import stages
from tests.fitting.cubes import QUICK, planted
from tests.running import command, write_study

SHORT = QUICK | {"warmup": 10, "draws": 20}
FEW_YEARS = "With only 12 years"


def raised(function, *arguments, **keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = function(*arguments, **keys)
    ours = [each for each in caught if each.category is sstnet.SstnetWarning]
    assert {each.filename for each in ours} <= {__file__}
    return result, [str(each.message) for each in ours]


def test_a_fit_raises_each_warning_of_its_summary_once_and_shows_it():
    fit, said = raised(sstnet.fit, planted(years=12), changepoints=[[27, 40]], **SHORT)
    assert said == fit.summary()["warnings"] == list(fit.warnings) and len(said) >= 2
    assert "model.changepoints" in " ".join(said) and all(each in repr(fit) for each in said)
    assert FEW_YEARS in repr(fit) and FEW_YEARS in fit._repr_html_()
    assert "edge of its window" in " ".join(said)


def test_a_clean_fit_raises_none():
    assert raised(sstnet.fit, planted(), **QUICK)[1] == []


def test_reading_warns_of_what_it_assumed_and_building_does_not_repeat_it(tmp_path):
    days = np.arange("2001-03-01", "2004-03-01", dtype="datetime64[D]")
    rows = [f"{day},{20 + n % 7},{-999 if n == 40 else 21 + n % 5}" for n, day in enumerate(days)]
    (tmp_path / "sst.csv").write_text("\n".join(["date,A,B", *rows]))
    series, on_reading = raised(sstnet.open_files, tmp_path / "sst.csv")
    cube, on_building = raised(sstnet.build_cube, series)
    assert "-999" in on_reading[0] and "Interpolated 1 values" in on_building[0]
    assert on_reading + on_building == json.loads(cube["curves"].attrs["notes"])


def test_a_comparison_and_a_selection_raise_and_show_theirs():
    ocean, brief = sstnet.simulate_ocean(locations=5, years=22, seasons=1), SHORT | {"chains": 1}
    found, said = raised(sstnet.compare, ocean, {"early": "1-12", "late": "13-22"}, **brief)
    assert sum(each.startswith(f"early: {FEW_YEARS}") for each in said) == 1
    assert all(each in repr(found) for each in said)
    keys = {"basis_sizes": [2], "changepoints": [0], "folds": 2, "draws": 10, "warmup": 5}
    found, said = raised(sstnet.select, planted(years=12), workers=1, **keys)
    assert FEW_YEARS in said[0] and FEW_YEARS in repr(found)


def test_a_run_warns_once_whether_or_not_it_is_up_to_date(tmp_path):
    study = sstnet.load_study(write_study(tmp_path), ["cube.years=[2000, 2011]", "graph.fdr=0.1"])
    for _ in range(2):
        result, said = raised(sstnet.run, study, tmp_path / "out", until="fit", workers=1)
        assert sorted(said) == sorted(result.fit.warnings) and len(said) >= 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["check", "fit", "select"])
def test_a_command_prints_each_once_and_nothing_raw(name, tmp_path, monkeypatch):
    read = stages.inputs.read_cube

    def read_noisily(study):
        warnings.warn("overflow in a library", RuntimeWarning, stacklevel=1)
        return read(study)

    monkeypatch.setattr(stages.inputs, "read_cube", read_noisily)
    monkeypatch.chdir(tmp_path)
    keys = ["cube.years=[2000, 2011]", "select.changepoints=[0]", "select.draws=10"]
    options = [part for key in keys for part in ("--set", key)]
    with warnings.catch_warnings(record=True, action="always") as escaped:
        outcome = command(name, write_study(tmp_path), *options, "--workers", 1)
    text = outcome.out + outcome.err
    assert outcome.status == 0 and text.count(f"Warning: {FEW_YEARS}") == 1
    assert "overflow" not in text and "SstnetWarning" not in text and not escaped


def test_a_missing_extra_is_known_by_its_field_through_any_prefix():
    with pytest.raises(sstnet.SstnetError, match=r"^a\.grib: It needs") as caught, naming("a.grib"):
        raise missing_extra("It needs cfgrib", "grib")
    assert caught.value.extra == "grib"
    assert sstnet.SstnetError("Install sstnet's grib extra").extra is None
