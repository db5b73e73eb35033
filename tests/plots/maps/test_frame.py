import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from sstnet.errors import SstnetError
from sstnet.plots.maps.frame import choose_frame
from sstnet.plots.maps.graticule import degrees_label, graticule
from sstnet.plots.maps.land import land_and_coasts, on_land
from sstnet.settings.figures import FigureSettings
from tests.plots.fits import REGIONS


def frame_for(region, **keys):
    return choose_frame(*np.array(REGIONS[region], float).T, FigureSettings(**keys))


@pytest.mark.parametrize(
    ("region", "centre", "span"), [("sample", -157.5, 50), ("greenwich", -11, 38)]
)
def test_a_region_across_a_seam_is_framed_around_its_sites(region, centre, span):
    frame = frame_for(region)
    west, _, east, _ = frame.window
    assert frame.centre == pytest.approx(centre)
    assert west == pytest.approx(-east)
    assert span < east - west < 2 * span


def test_an_equatorial_array_gets_a_flat_map():
    lon, lat = np.array([156, 180, -155, -125.0]), np.array([-8, 2, 9, -5.0])
    _, south, _, north = choose_frame(lon, lat, FigureSettings()).window
    assert -14 < south < -11 and 12 < north < 15


def test_both_longitude_conventions_give_one_frame():
    lon, lat = np.array(REGIONS["greenwich"], float).T
    assert choose_frame(lon % 360, lat, FigureSettings()) == frame_for("greenwich")


@pytest.mark.parametrize(
    ("region", "projection"),
    [
        ("adriatic", "PlateCarree"),
        ("tropics", "PlateCarree"),
        ("arctic", "NorthPolarStereo"),
        ("antarctic", "SouthPolarStereo"),
        ("nordic", "LambertAzimuthalEqualArea"),
        ("global", "Robinson"),
    ],
)
def test_the_projection_suits_the_region(region, projection):
    assert type(frame_for(region).crs).__name__ == projection


@given(st.lists(st.tuples(st.floats(-180, 180), st.floats(-90, 90)), min_size=2, max_size=6))
def test_any_sites_lie_within_their_frame(places):
    lon, lat = np.array(places).T
    frame = choose_frame(lon, lat, FigureSettings())
    distances = shapely.distance(frame.outline, shapely.points(frame.project(lon, lat)))
    assert distances.max() <= 1e-4 * frame.width


@pytest.mark.parametrize("extent", [(150, -120, 20, 55), (150, 240, 20, 55)])
def test_an_extent_may_cross_the_dateline(extent):
    frame = frame_for("sample", extent=extent)
    assert frame.centre == -165
    assert frame.window == pytest.approx((-45, 20, 45, 55))


@pytest.mark.parametrize(
    ("region", "keys"),
    [
        ("global", {"projection": "polar"}),
        ("global", {"projection": "azimuthal"}),
        ("arctic", {"projection": "mercator", "extent": (0, 360, 60, 90)}),
    ],
)
def test_a_projection_that_cannot_show_the_region_is_refused(region, keys):
    with pytest.raises(SstnetError, match=f'projection = "{keys["projection"]}".*Choose'):
        frame_for(region, **keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("region", "keys"),
    [(region, {}) for region in ("sample", "greenwich", "arctic", "antarctic", "global", "nordic")]
    + [("paper", {"projection": name}) for name in ("mercator", "equal-earth", "azimuthal")],
)
def test_land_is_drawn_where_land_is(region, keys):
    frame = frame_for(region, **keys)
    left, bottom, right, top = frame.bounds
    points = np.random.default_rng(0).uniform((left, bottom), (right, top), (1500, 2))
    points = points[shapely.contains_xy(frame.outline, *points.T)]
    rings = [shapely.LinearRing(ring) for ring in land_and_coasts(frame)[0].to_polygons()]
    winding = sum(
        (1 if ring.is_ccw else -1) * shapely.contains_xy(shapely.Polygon(ring), *points.T)
        for ring in rings
    )
    lon, lat = frame.locate(*points.T)
    truth = on_land(lat, lon)
    assert truth.any()
    # Wide maps use the coarser outlines, which differ along the coasts.
    assert ((winding != 0) != truth).sum() <= 0.1 * truth.sum()


def test_on_land_knows_both_sides_of_the_dateline():
    assert on_land([67, 67, 30, 48], [179, -179, -180, 362]).tolist() == [True, True, False, True]


def test_the_graticule_is_labelled_at_its_own_lines():
    frame = frame_for("sample")
    labels = graticule(frame, 400, np.zeros((1, 2)), FigureSettings()).labels
    places = {label.text: frame.from_paper(np.array([label.x, label.y]), 400) for label in labels}
    for text, lon in {"170°E": 170, "180°": 180, "170°W": -170}.items():
        assert places[text][0] == pytest.approx(frame.project(lon, 0)[0])
    assert places["40°N"][1] == pytest.approx(40)


def test_degrees_are_written_with_their_hemisphere():
    written = [degrees_label(lon, "EW") for lon in (0, 360, -180, 190, 0.1 + 0.2)]
    assert written == ["0°", "0°", "180°", "170°W", "0.3°E"]
