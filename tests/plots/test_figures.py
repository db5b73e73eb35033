import json
import re
import socket

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

import sstnet
from sstnet.errors import SstnetError
from sstnet.experiments.fields import simulate_field
from sstnet.plots.figures import check_figures, draw_figures, plot_main
from sstnet.plots.style import PALETTES
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import GraphSettings
from tests.plots.fits import (
    AWKWARD_NAMES,
    REGIONS,
    SELECTION,
    invented_fit,
    quick_fit,
    random_curves,
)
from tests.plots.looking import faults, printed_texts, words

EVERY_FIGURE = ["network", "change", "matrix", "geometry", "curves", "changepoint", "traces"]


def all_faults(figures):
    return {name: found for name, figure in figures.items() if (found := faults(figure))}


@pytest.mark.slow
def test_every_figure_is_legible_in_one_grey_column(located):
    figures = draw_figures(located, FigureSettings(width="single", palette="grey"))
    assert list(figures) == EVERY_FIGURE
    assert all_faults(figures) == {}
    for figure in figures.values():
        assert np.ptp(np.asarray(figure.canvas.buffer_rgba())[..., :3], axis=-1).max() == 0
    for name in ("network", "matrix", "curves"):
        printed = " ".join(words(figures[name]))
        assert all(site in printed for site in AWKWARD_NAMES)


@pytest.mark.slow
def test_every_figure_is_legible_with_five_monthly_segments_and_no_edges():
    curves = random_curves(REGIONS["four"], days=range(15, 365, 30))
    windows = [(70, 110), (130, 170), (190, 230), (280, 320)]
    fit = quick_fit(curves, changepoints=windows, variant="published", alpha=1e-3, beta=1e3)
    fit = fit.with_graph(GraphSettings(threshold=0.999))
    assert not fit.selected.any()
    figures = draw_figures(fit, FigureSettings())
    assert list(figures) == EVERY_FIGURE
    assert all_faults(figures) == {}


def test_matrices_stand_in_for_maps_without_coordinates(bare):
    figures = draw_figures(bare, FigureSettings())
    assert list(figures) == ["network", "curves", "traces"]
    assert figures["network"].axes[0].get_images()[0].get_array().shape == (4, 4)
    assert all_faults(figures) == {}

    score = np.zeros((2, 4, 4))
    score[0, 0, 1] = score[1, 2, 3] = 1
    fit = invented_fit(None, AWKWARD_NAMES, score=score)
    figure = draw_figures(fit, FigureSettings(include="change"))["change"]
    marks = {tuple(x.get_center().round()): x.get_gid() for x in figure.axes[0].patches}
    assert marks == {(3, 2): "gained", (2, 3): "gained", (1, 0): "lost", (0, 1): "lost"}


def test_files_have_their_size_fonts_and_record_and_need_no_network(located, tmp_path, monkeypatch):
    monkeypatch.setattr(socket.socket, "connect", lambda *_: pytest.fail("drawing connected"))
    keys = {"include": "network", "formats": ["pdf", "png", "svg"], "width": "single"}
    pdf, png, svg = sstnet.write_figures(located, tmp_path, **keys)

    content = pdf.read_bytes()
    assert b"/Type3" not in content
    assert content.count(b"/FontFile2") == content.count(b"/Type /FontDescriptor") > 0
    assert float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", content)[1]) == pytest.approx(
        89 / 25.4 * 72
    )
    assert "<text" not in svg.read_text("utf-8") and "DejaVuSans" in svg.read_text("utf-8")
    with Image.open(png) as image:
        assert image.width == int(89 / 25.4 * 300)
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
        record = json.loads(image.info["Description"])
    assert record["seed"] == 1 and json.loads(record["settings"])["figures"]["width"] == "single"

    again = sstnet.write_figures(located, tmp_path / "again", **keys)
    assert [path.read_bytes() for path in again] == [path.read_bytes() for path in (pdf, png, svg)]


def test_earlier_figures_go_once_they_no_longer_apply_and_other_files_stay(located, bare, tmp_path):
    keys = {"include": ["network", "change"], "dpi": 72}
    sstnet.write_figures(located, tmp_path, formats=["pdf", "png", "svg"], **keys)
    (tmp_path / "curves.svg").write_text("<svg>my own</svg>")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(SstnetError, match="field_mean"):
        sstnet.write_figures(located, tmp_path, background="mean")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before

    sstnet.write_figures(bare, tmp_path, formats="png", **keys)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["curves.svg", "network.png"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in sstnet.__all__ if name.startswith("plot_")])
def test_a_plot_uses_the_callers_axes_and_leaves_matplotlib_alone(located, linked, name):
    with mpl.rc_context({"font.size": 5, "lines.linewidth": 4, "pdf.fonttype": 3}):
        before = dict(dict.items(mpl.rcParams)), plt.get_fignums()
        figure = Figure((4, 5), layout="constrained")
        ax = figure.add_subplot()
        FigureCanvasAgg(figure)
        subject = SELECTION if name == "plot_selection" else located
        if getattr(sstnet, name).__module__.startswith("sstnet.plots.links."):
            subject = linked
        if name == "plot_event":
            subject = linked
        if name == "plot_event_map":
            subject = linked.event_map(simulate_field(2, years=65).field, "last")
        if name == "plot_year":
            subject = quick_fit(located.curves, variant="seasonal", seasons=2)
        if name == "plot_comparison":
            ocean, brief = sstnet.simulate_ocean(6, 10), {"chains": 1, "draws": 5, "workers": 1}
            subject = sstnet.compare(ocean, ["1-5", "6-10"], **brief)
        keys = {"lead_months": 2} if name == "plot_event_map" else {}
        assert getattr(sstnet, name)(subject, ax=ax, **keys) is ax
        assert figure.axes == [ax]
        assert {text.get_fontsize() for text, _ in printed_texts(figure)} == {8}
        assert faults(figure) == []
        assert (dict(dict.items(mpl.rcParams)), plt.get_fignums()) == before


def test_a_users_style_neither_changes_the_files_nor_is_changed(located, tmp_path):
    keys = {"include": "network", "formats": "png", "dpi": 72}
    [plain] = sstnet.write_figures(located, tmp_path / "plain", **keys)
    with mpl.rc_context({"savefig.bbox": "tight", "figure.facecolor": "red", "text.usetex": True}):
        before = dict(dict.items(mpl.rcParams)), plt.get_fignums()
        [styled] = sstnet.write_figures(located, tmp_path / "styled", **keys)
        assert (dict(dict.items(mpl.rcParams)), plt.get_fignums()) == before
    assert plain.read_bytes() == styled.read_bytes()


@pytest.mark.parametrize("keys", [{"background": "variability"}, {"extent": (0, 40, -10, 10)}])
def test_a_style_that_cannot_suit_the_cube_is_refused_without_a_fit(keys):
    cube = random_curves(REGIONS["four"]).to_dataset()
    check_figures(cube, FigureSettings())
    with pytest.raises(SstnetError, match=rf"figures\.{next(iter(keys))} = "):
        check_figures(cube, FigureSettings(**keys))


@pytest.mark.slow
def test_new_axes_show_in_a_notebook_and_embed_their_fonts(located, tmp_path):
    ax = sstnet.plot_trace(located)
    assert ax._repr_png_().startswith(b"\x89PNG")
    ax.figure.savefig(tmp_path / "trace.pdf")
    assert b"/FontFile2" in (tmp_path / "trace.pdf").read_bytes()
    with pytest.raises(SstnetError, match=r"trace\.jpg"):
        sstnet.save_figure(ax.figure, tmp_path / "trace.jpg")


def test_the_main_figure_is_the_one_that_a_run_writes(linked, bare, tmp_path):
    keys = {"width": "single", "dpi": 72, "formats": "png"}
    for fit, name in ((linked, "links"), (bare, "network")):
        [path] = sstnet.write_figures(fit, tmp_path, include=name, **keys)
        figure = plot_main(fit, include="traces", **keys)
        figure.savefig(tmp_path / "main.png", dpi=72)
        with Image.open(path) as written, Image.open(tmp_path / "main.png") as main:
            np.testing.assert_array_equal(main, written)
        assert figure._repr_png_().startswith(b"\x89PNG") and figure.canvas.manager is None


@pytest.mark.parametrize("quantity", ["score", "mean", "variability"])
def test_colour_scales_keep_their_order_in_grey(quantity):
    shades = PALETTES["colour"].colormap(quantity)(np.linspace(0, 1, 20))
    assert (np.diff(shades[:, :3] @ [0.299, 0.587, 0.114]) < 0).all()
