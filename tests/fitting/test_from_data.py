"""`fit`, `select` and `compare` take data with dates, and the cube's keys."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet

BRIEF = {"chains": 1, "warmup": 20, "draws": 40, "workers": 1, "progress": False}


@pytest.fixture(scope="module")
def table():
    """Monthly noise, in which `lead` drives `follow` a month later."""
    dates = pd.date_range("1980-01-01", "2019-12-01", freq="MS")
    noise = np.random.default_rng(5).normal(size=(len(dates), 3))
    noise[1:, 1] += 0.7 * noise[:-1, 0]
    return pd.DataFrame(noise, dates, ["lead", "follow", "apart"])


@pytest.mark.slow
def test_a_table_is_fitted_as_its_study_is_and_draws_its_links(table, tmp_path):
    keys = {"years": [1985, 2015], "detrend": True}
    fit = sstnet.fit(table, variant="lagged", **keys, **BRIEF)
    assert fit.links().query("selected")[["source", "target"]].values.tolist() == [
        ["lead", "follow"]
    ]

    table.to_csv(tmp_path / "table.csv", index_label="date")
    study = sstnet.Study(
        source={"path": tmp_path / "table.csv"},
        cube=keys,
        model={"variant": "lagged"},
        sampler={"chains": 1, "warmup": 20, "draws": 40},
    )
    same = sstnet.run(study, tmp_path / "out", until="fit", workers=1).fit
    pd.testing.assert_frame_equal(fit.links(), same.links())

    figure = fit.plot(width="single")
    assert {"lead", "follow"} <= {text.get_text() for text in figure.findobj(plt.Text)}
    assert figure.get_figwidth() < 4
    with pytest.raises(sstnet.SstnetError, match=r"figures\.width cannot be"):
        fit.plot(width="wide")


def test_the_scale_follows_the_variant(table):
    fit = sstnet.fit(table, variant="published", basis_size=4, changepoints=[], **BRIEF)
    assert fit.curves.attrs["scale"] == "per-curve"


def test_a_short_record_is_dropped_unless_it_is_named(table):
    short = table.assign(new=table["apart"][-30:] ** 3)
    for data in (short, sstnet.build_cube(short)):
        with pytest.warns(sstnet.SstnetWarning, match="Dropped 1 of 4 sites.*: new"):
            fit = sstnet.fit(data, variant="lagged", **BRIEF)
        assert fit.curves["location"].values.tolist() == list(table)
    with pytest.raises(sstnet.SstnetError, match="'new' has data in 2 years"):
        sstnet.fit(short, points=list(short), variant="lagged", **BRIEF)


def test_keys_that_do_nothing_are_named(table):
    with pytest.warns(sstnet.SstnetWarning, match=r"No effect.*cube\.smooth_days"):
        sstnet.fit(table, variant="lagged", smooth_days=61, **BRIEF)
    with pytest.raises(sstnet.SstnetError, match="Did you mean regions"):
        sstnet.fit(table, region=3)
    with pytest.raises(sstnet.SstnetError, match=r"years is a setting.*a cube already"):
        sstnet.fit(sstnet.build_cube(table), years=(1990, 2000))


@pytest.mark.slow
def test_compare_and_select_take_a_table(table):
    groups = {"early": "1980-1999", "late": "2000-2019"}
    found = sstnet.compare(table, groups, start="01-01", variant="lagged", **BRIEF)
    assert [fit.curves.sizes["year"] for fit in found.fits.values()] == [20, 20]
    dataset = xr.Dataset(table.rename_axis("time"))
    chosen = sstnet.select(dataset, years=(1980, 1999), variant="lagged", folds=2, **BRIEF)
    assert chosen.best.variant == "lagged" and len(chosen.table) > 1


def test_months_that_no_year_has_draw_a_warning(table):
    with pytest.warns(sstnet.SstnetWarning, match="No year has data for 25% of the calendar"):
        fit = sstnet.fit(table[table.index.month > 3], variant="lagged", **BRIEF)
    titles = [ax.get_title("left") for ax in fit.plot(months=[6, 7, 8]).axes]
    assert any("Jun" in title for title in titles)


def test_only_a_segment_that_spans_the_year_is_called_the_whole_year(table):
    curves = sstnet.build_cube(table, start="01-01")["curves"]
    whole, part = (
        sstnet.fit(x, basis_size=4, changepoints=[], **BRIEF) for x in (curves, curves[:, :8])
    )
    assert whole.segment_name(whole.segments[0]) == "The whole year"
    assert part.segment_name(part.segments[0]) == "Segment 1, January to August"
