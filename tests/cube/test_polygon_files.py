"""Files of polygons, as GIS programs and people save them."""

import json
import zipfile

import pyproj
import pytest
import shapefile
import shapely
from numpy.testing import assert_allclose

from sstnet import SstnetError
from sstnet.sources.polygons import read_polygons

SQUARE = shapely.box(10, -5, 20, 5, ccw=False)


def write_shapefile(folder, name="A", encoding="utf-8", area=SQUARE):
    with shapefile.Writer(folder / "seas", encoding=encoding) as writer:
        writer.field("NAME", "C")
        writer.shape(area.__geo_interface__)
        writer.record(name)
    return folder / "seas.shp"


def read_features(folder, *features):
    listed = [{"type": "Feature", "geometry": SQUARE.__geo_interface__} | x for x in features]
    path = folder / "seas.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": listed}))
    return read_polygons(path)[0]


@pytest.mark.parametrize(
    ("name", "encoding", "stated"),
    [
        ("Niño", "cp1252", None),
        ("Città", "utf-8", None),
        ("Niño", "utf-8", "65001"),
        ("Море", "cp1251", "ANSI 1251"),
        ("Bałtyk", "iso8859-2", "88592"),
    ],
)
def test_a_shapefiles_names_are_decoded(name, encoding, stated, tmp_path):
    path = write_shapefile(tmp_path, name, encoding)
    if stated:
        path.with_suffix(".cpg").write_text(stated)
    assert list(read_polygons(path)[0]) == [name]


def test_a_projection_is_found_in_upper_case_and_in_a_zip_from_macos(tmp_path):
    project = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    corners = zip(*project(*SQUARE.exterior.xy), strict=True)
    path = write_shapefile(tmp_path, area=shapely.Polygon(corners))
    path.with_suffix(".prj").write_text(pyproj.CRS(3857).to_wkt("WKT1_ESRI"))
    files = [x.rename(x.with_suffix(x.suffix.upper())) for x in list(tmp_path.iterdir())]
    with zipfile.ZipFile(tmp_path / "packed.zip", "w") as archive:
        for file in files:
            archive.writestr(f"__MACOSX/folder/._{file.name}", "metadata")
            archive.write(file, f"folder/{file.name}")
    for name in ("seas.SHP", "packed.zip"):
        assert_allclose(read_polygons(tmp_path / name)[0]["A"].bounds, SQUARE.bounds)


def test_a_zip_without_a_shapefile_is_explained(tmp_path):
    zipfile.ZipFile(tmp_path / "seas.zip", "w").close()
    with pytest.raises(SstnetError, match=r"zip: It holds 0 shapefiles"):
        read_polygons(tmp_path / "seas.zip")


def test_a_feature_without_a_name_leaves_the_others_theirs(tmp_path):
    named = {"properties": {"name": "A", "fill": "red"}}
    unnamed = {"properties": {"name": None, "fill": "blue"}}
    assert list(read_features(tmp_path, named, unnamed)) == ["A", "seas 2"]
    assert list(read_features(tmp_path, {"properties": None}, named)) == ["seas 1", "A"]
    assert list(read_features(tmp_path, {"id": "A"}, {"id": "B"})) == ["A", "B"]


@pytest.mark.parametrize(
    ("geometry", "area"),
    [
        (shapely.MultiPolygon([shapely.box(170, 0, 180, 1), shapely.box(180, 0, 190, 1)]), 20),
        (shapely.GeometryCollection([SQUARE, shapely.LineString([(0, 0), (1, 1)])]), 100),
        (shapely.Polygon([(-179, -60), (0, -60), (179, -60), (179, -90), (-179, -90)]), 358 * 30),
    ],
)
def test_touching_parts_collections_and_polar_caps_are_read(geometry, area, tmp_path):
    assert read_features(tmp_path, {"geometry": geometry.__geo_interface__})["seas"].area == area
