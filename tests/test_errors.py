"""Messages name a study's keys, and an error tells a Python caller how to give them as keywords."""

import re
import traceback

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import sstnet
from sstnet import SstnetError
from sstnet.errors import KEYS_AS_KEYWORDS
from tests.running import command

DATES = pd.date_range("1980-01-01", "2019-12-01", freq="MS")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(20, 1, (len(DATES), 3)), DATES, list("abc"))
CELSIUS_AS_KELVIN = TABLE["a"].rename_axis("time").to_xarray().rename("sst").assign_attrs(units="K")
GROUPS = {"early": "1980-1998", "late": "1999-2017"}
QUIET = {"workers": 1, "progress": False}
BRIEF = {"variant": "seasonal", "seasons": 1, "chains": 1, "warmup": 5, "draws": 10} | QUIET


@pytest.fixture(scope="module")
def fit():
    return sstnet.fit(TABLE, **BRIEF)


def refusal(function, *arguments, **keys):
    with pytest.raises(SstnetError) as caught:
        function(*arguments, **keys)
    return caught.value


@pytest.mark.parametrize(
    ("key", "call"),
    [
        ("source.overlap", lambda fit: sstnet.open_files("sst.nc", overlap="any")),
        ("sites.step", lambda fit: sstnet.build_cube(TABLE, step=-1)),
        ("cube.years", lambda fit: sstnet.build_cube(TABLE, years=(1950, 2000))),
        ("cube.years", lambda fit: sstnet.fit(TABLE, years=(1950, 2000))),
        ("model.variant", lambda fit: sstnet.fit(TABLE, variant="best")),
        ("sampler.chains", lambda fit: sstnet.fit(TABLE, chains=0)),
        ("graph.fdr", lambda fit: sstnet.fit(TABLE, fdr=2)),
        ("bootstrap.draws", lambda fit: sstnet.bootstrap(fit, draws=0)),
        ("compare.fdr", lambda fit: sstnet.compare(TABLE, GROUPS, fdr=2)),
        ("select.draws", lambda fit: sstnet.select(TABLE, draws=0)),
        ("figures.width", lambda fit: fit.plot(width="wide")),
        ("figures.width", lambda fit: sstnet.plot_matrix(fit, width="wide")),
        ("figures.width", lambda fit: sstnet.write_figures(fit, "figures", width="wide")),
    ],
)
def test_an_error_names_the_studys_key_and_has_the_note_once(key, call, fit):
    error = refusal(call, fit)
    assert key in str(error) and "In Python" not in str(error)
    assert error.__notes__ == [KEYS_AS_KEYWORDS]
    assert "".join(traceback.format_exception(error)).count("In Python") == 1


def test_a_study_has_no_note_in_python_or_on_the_command_line(tmp_path):
    years, cause = "cube.years=[1950, 2000]", "cover cube.years = [1950"
    study = sstnet.load_study("north-pacific", [years])
    error = refusal(sstnet.run, study, tmp_path, until="cube")
    assert cause in str(error) and not hasattr(error, "__notes__")
    for arguments in (["check"], ["cube", "--out", tmp_path]):
        outcome = command(*arguments, "north-pacific", "--set", years)
        assert cause in outcome.err and "In Python" not in outcome.out + outcome.err
    direct = refusal(sstnet.build_cube, sstnet.open_sample(), study.sites, study.cube)
    assert str(direct) == str(error) and direct.__notes__ == [KEYS_AS_KEYWORDS]


def test_keys_of_one_name_stay_distinct():
    error = refusal(sstnet.compare, TABLE, GROUPS | {"late": "1999-2030"}, **QUIET)
    assert re.fullmatch(r"compare\.years has 2019-2030 .* or widen cube\.years\.", str(error))


@pytest.mark.parametrize(
    "text", ["cube.detrend = true", "see model.seasons", "{ a = true }", "--workers"]
)
def test_a_users_own_text_is_quoted_as_it_is(text):
    assert f'"{text}"' in str(refusal(sstnet.build_cube, TABLE, points=["a", text]))
    assert repr(text) in str(refusal(sstnet.fit, TABLE, variant=text))


def test_the_note_holds_for_the_keys_of_a_fit():
    keys = {"points": ["a", "b"], "detrend": True, "missing": -999, "threshold": 0.9}
    found = sstnet.fit(TABLE.mask(TABLE > 22.5, -999), **keys, **BRIEF)
    assert found.curves["location"].values.tolist() == ["a", "b"]
    assert "trend" in found.curves.attrs["preprocessing"] and found.curves.min() > -10
    assert (found.model.seasons, found.sampler.draws, found.graph.threshold) == (1, 10, 0.9)


def test_the_note_holds_for_files_and_for_joined_data(tmp_path):
    def first_value(data, **keys):
        cube = sstnet.build_cube(data, start="01-01", scale="none", **keys)
        return cube["curves"].values[0, 0, -1]

    advice, expected = 'Set source.units = "degC"', pytest.approx(TABLE["a"].iloc[0])
    others = TABLE[["b", "c"]]
    assert advice in str(refusal(first_value, others, join=CELSIUS_AS_KELVIN))
    assert first_value(others, join=(CELSIUS_AS_KELVIN, {"units": "degC"})) == expected

    CELSIUS_AS_KELVIN.to_netcdf(path := tmp_path / "sst.nc")
    assert advice in str(refusal(first_value, others, join=sstnet.open_files(path)))
    assert first_value(others, join=sstnet.open_files(path, units="degC")) == expected


def test_the_note_holds_for_a_bootstrap_and_a_figure(fit):
    again = sstnet.bootstrap(fit, replicates=2, warmup=2, draws=3, **QUIET)
    assert again.bootstrap.sizes["replicate"] == 2 and again.sampler.draws == 10
    figure = fit.plot(width=100)
    assert figure.get_figwidth() == pytest.approx(100 / 25.4)
    plt.close(figure)


def test_the_note_holds_for_the_keys_that_compare_shares():
    cube = sstnet.build_cube(TABLE, years=(1980, 2017))
    graph = sstnet.GraphSettings(rule="fdr", fdr=0.2)
    found = sstnet.compare(cube, years=GROUPS, fdr=0.1, permutations=99, graph=graph, **BRIEF)
    assert (found.settings.fdr, found.settings.permutations) == (0.1, 99)
    assert [(x.graph.fdr, x.curves.sizes["year"]) for x in found.fits.values()] == [(0.2, 19)] * 2


def test_the_note_holds_for_the_keys_that_select_shares():
    model = sstnet.ModelSettings(variant="lagged", max_lag_days=90)
    keys = {"max_lag_days": [30, 60], "folds": 2, "warmup": 5, "draws": 10}
    found = sstnet.select(TABLE, model=model, **keys, **QUIET)
    assert len(found.table) == 2 and found.best.max_lag_days in (30, 60)
