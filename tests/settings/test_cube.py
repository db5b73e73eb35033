import pytest

from sstnet.errors import SstnetError
from sstnet.settings.cube import CubeSettings, SiteSettings
from sstnet.settings.degrees import parse_degrees
from sstnet.settings.files import FileSettings

BOX = {"south": 0, "north": 5, "west": 0, "east": 5}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("130W", -130),
        ("130.5 °E", 130.5),
        ("W 12,5", -12.5),
        ("−7", -7),
        ("12°30′36″W", -12.51),
        ("12 30 west", -12.5),
        ("-0°30'", -0.5),
        ("1.3E+02", 130),
        ("130º", 130),
    ],
)
def test_longitudes_as_people_write_them(text, expected):
    assert parse_degrees(text, "longitude") == pytest.approx(expected)


@pytest.mark.parametrize("text", ["130W", "-30S", "95", "12°75'", "", "nan", float("nan"), True])
def test_what_is_not_a_latitude(text):
    with pytest.raises(SstnetError, match="latitude"):
        parse_degrees(text, "latitude")


@pytest.mark.parametrize(
    ("section", "keys", "message"),
    [
        (SiteSettings, {"points": [{"lat": -130, "lon": 30}]}, "not swapped"),
        (SiteSettings, {"points": [{"lat": 30}]}, "both lat and lon"),
        (SiteSettings, {"points": [{"lat": 30, "long": 1}]}, "Did you mean lon"),
        (SiteSettings, {"points": [[30, -130]]}, "Give a list such as"),
        (SiteSettings, {"box": [0, 5, 0, 5], "step": 1}, "Name its edges"),
        (SiteSettings, {"box": BOX | {"south": 9}, "step": 1}, "Swap them"),
        (SiteSettings, {"points": ["A"], "method": "mean"}, "needs sites.step"),
        (SiteSettings, {"points": ["A"], "file": "a.csv"}, "both points and file"),
        (CubeSettings, {"years": [2017, 1979]}, "earlier first"),
        (CubeSettings, {"years": 1979}, "first and last"),
        (CubeSettings, {"start": "02-29"}, "cube.start"),
        (FileSettings, {"encoding": "ansii"}, "not a known text encoding"),
    ],
)
def test_bad_settings(section, keys, message):
    with pytest.raises(SstnetError, match=message):
        section(**keys)


@pytest.mark.parametrize(
    "box",
    [
        {"lat": [-10, "10N"], "longitude": [160, -90]},
        {"lat_min": -10, "lat_max": 10, "lon_min": 160, "lon_max": -90},
    ],
)
def test_other_spellings_of_a_box(box):
    edges = {"south": -10, "north": 10, "west": 160, "east": -90}
    assert SiteSettings(box=box, step=5).box.model_dump() == edges
    with pytest.raises(SstnetError, match="south edge twice"):
        SiteSettings(box=box | {"south": 0}, step=5)
