import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sstnet
from sstnet.errors import SstnetError
from sstnet.fitting.selection import select
from sstnet.plots.figures import write_selection
from sstnet.plots.geometry import directions
from sstnet.posterior.result import Fit
from tests.plots.fits import REGIONS, SELECTION, invented_fit, random_curves
from tests.plots.looking import faults, words


def test_curves_show_the_year_with_its_gap_and_a_fit_that_breaks_at_the_changepoint(located):
    ax = sstnet.plot_curves(located, "=A1", years=[2001])
    data, before, after = ax.get_lines()[:3]
    where = {"location": "=A1", "year": 2001}
    np.testing.assert_array_equal(data.get_ydata(), located.curves.sel(where))
    fitted = np.r_[before.get_ydata(), after.get_ydata()]
    np.testing.assert_array_equal(fitted, located.fitted().sel(where))
    assert after.get_xdata()[0] == located.changepoints[0]["day"]
    ticks = dict(zip(ax.get_xticks(), (x.get_text() for x in ax.get_xticklabels()), strict=True))
    assert ticks[1] == "1 Mar" and ticks[185] == "1 Sep"


def test_the_changepoint_shows_its_profile_posterior_and_bootstrap(located):
    days, profile = sstnet.plot_profile(located).get_lines()[0].get_data()
    assert days.tolist() == list(range(170, 191))
    np.testing.assert_allclose(profile, (located.profile - located.profile.max()).sel(day=days)[0])

    tree = located.tree.copy()
    tree["bootstrap"] = xr.Dataset(
        {
            "changepoint": (("replicate", "change"), [[175], [175], [175], [188]]),
            "score": located.score.expand_dims(replicate=4),
        }
    )
    ax = sstnet.plot_changepoint(Fit(tree))
    assert [(round(bar.get_center()[0]), bar.get_height()) for bar in ax.patches] == [
        (175, 0.75),
        (188, 0.25),
    ]
    days, shares = ax.get_lines()[0].get_data()
    assert days @ shares == pytest.approx(tree["posterior"]["changepoint"].mean().item())
    assert faults(ax.figure) == []


def test_a_trace_has_a_line_for_each_chain(located):
    lines = sstnet.plot_trace(located, "sigma", index=2).get_lines()
    expected = located.tree["posterior"]["sigma"].sel(segment=2)
    np.testing.assert_array_equal([line.get_ydata() for line in lines], expected)


def test_a_matrix_shades_scores_and_marks_edges():
    fit = invented_fit(REGIONS["hundred"])
    ax = sstnet.plot_matrix(fit, 2, width="single")
    np.testing.assert_array_equal(ax.get_images()[0].get_array().filled(0), fit.score[1])
    columns, rows = ax.get_lines()[-1].get_data()
    np.testing.assert_array_equal(
        np.column_stack([rows, columns]), np.argwhere(fit.selected.values[1])
    )
    assert [label.get_text() for label in ax.get_yticklabels()] == [
        f"S{tick + 1}" for tick in ax.get_yticks()
    ]
    assert faults(ax.figure) == []


def test_directions_are_measured_on_the_globe():
    # Across the dateline; far north, where degrees of longitude are short; and a long way.
    fit = invented_fit([(179, 0), (-179, 5), (-170, 1), (0, 80), (20, 85)], score=1.0, cuts=())
    edges = fit.edges().set_index(["source", "target"])
    found = pd.Series(directions(edges, 4000), edges.index)
    pairs = [("S1", "S2"), ("S1", "S3"), ("S4", "S5"), ("S1", "S4")]
    assert found[pairs].tolist() == ["meridional", "zonal", "meridional", "teleconnection"]
    assert [bar.get_width() for bar in sstnet.plot_directions(fit).patches] == [2, 2, 6]
    marked = np.concatenate([line.get_xdata() for line in sstnet.plot_lengths(fit).get_lines()])
    np.testing.assert_array_equal(np.sort(marked), np.sort(edges["distance_km"]))


@pytest.mark.slow
def test_selection_follows_each_quantity_over_the_basis_size(tmp_path):
    figure = sstnet.plot_selection(SELECTION, width="single").figure
    lines = [[c.lines[0].get_xydata().tolist() for c in ax.containers] for ax in figure.axes]
    assert lines == [
        [[[4, -4], [6, -3]], [[4, -1], [6, -2]]],
        [[[4, 9], [6, 8]], [[4, 7], [6, 6]]],
        [[[4, 100], [6, 104]], [[4, 200], [6, 230]]],
    ]
    assert "Best" in words(figure)
    assert faults(figure) == []
    paths = write_selection(SELECTION, tmp_path)
    assert (
        sorted(tmp_path.iterdir()) == paths == [tmp_path / f"selection.{x}" for x in ("pdf", "png")]
    )


def test_a_real_selection_is_drawn_also_from_its_csv():
    brief = {"basis_sizes": [2], "changepoints": [0, 1], "folds": 2, "warmup": 2, "draws": 10}
    curves = random_curves(REGIONS["four"], years=12)
    table = select(curves, engine="numpy", workers=1, progress=False, **brief).table
    for source in (table, pd.read_csv(io.StringIO(table.to_csv(index=False)))):
        [line] = sstnet.plot_selection(source, quantity="days").containers
        assert line.lines[0].get_xydata().tolist() == [[2, int(table["days"][1])]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (sstnet.plot_changepoint, "static"),
        (sstnet.plot_profile, "static"),
        (sstnet.plot_lengths, "no lat and lon"),
        (lambda fit: sstnet.plot_trace(fit, "changepoint"), r"changepoint \(0\)"),
        (lambda fit: sstnet.plot_curves(fit, "Z"), "no location 'Z'. Choose from <b>"),
        (lambda fit: sstnet.plot_curves(fit, years=[1850]), "no year '1850'"),
        (lambda fit: sstnet.plot_selection(SELECTION, quantity="aic"), "held_out, dic, days"),
    ],
)
def test_mistakes_are_explained(bare, call, message):
    with pytest.raises(SstnetError, match=message):
        call(bare)
