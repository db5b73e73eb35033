"""Files of polygons, as GIS programs and people save them."""

import json
import zipfile

import pyproj
import pytest
import shapefile
import shapely
from numpy.testing import assert_allclose

from sstnet import SstnetError, build_cube
from sstnet.sources.polygons import read_polygons
from tests.cube.fields import RAW, field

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


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +lon_0=18",
        "+proj=longlat +datum=WGS84 +pm=180",
        "EPSG:4807",
    ],
)
def test_angles_that_are_not_greenwich_degrees_are_converted(crs, tmp_path):
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    corners = zip(*project(*SQUARE.segmentize(0.5).exterior.xy), strict=True)
    path = write_shapefile(tmp_path, area=shapely.Polygon(corners))
    path.with_suffix(".prj").write_text(pyproj.CRS(crs).to_wkt())
    assert_allclose(read_polygons(path)[0]["A"].bounds, SQUARE.bounds, atol=0.01)


def test_a_wide_polygon_is_never_the_other_part_of_the_globe(tmp_path):
    def read(west, east):
        box = shapely.box(west, 0, east, 1).__geo_interface__
        return read_features(tmp_path, {"geometry": box})["seas"]

    assert (read(100, 290).area, read(350, 10).area) == (190, 20)
    with pytest.raises(SstnetError, match=r"200° .* either way"):
        read(-100, 100)


def test_features_that_are_not_used_cannot_stop_a_study(tmp_path):
    areas = {"Sea": SQUARE, "Land": shapely.box(25, -5, 35, 5), "Far": shapely.box(0, 70, 9, 80)}
    features = [{"id": name, "geometry": x.__geo_interface__} for name, x in areas.items()]
    read_features(tmp_path, *features, {"id": "Null", "geometry": None})
    data, path = field(lon=(15, 30), freq="MS"), tmp_path / "seas.geojson"
    data.sst[..., 1] = float("nan")
    cube = build_cube(data, regions=[path], **RAW)
    assert cube.location.values.tolist() == ["Sea"]
    assert all(f": {name}." in cube.curves.attrs["notes"] for name in ("Land", "Far", "Null"))
    with pytest.raises(SstnetError, match='"Land" has no values'):
        build_cube(data, regions=[{"file": path, "name": x} for x in ("Sea", "Land")], **RAW)
    crossed = shapely.Polygon([(0, 0), (9, 9), (9, 0), (0, 9)]).__geo_interface__
    with pytest.raises(SstnetError, match="not valid"):
        read_features(tmp_path, *features, {"id": "Crossed", "geometry": crossed})
    assert read_polygons(path, "Sea")[0]["Sea"].equals(SQUARE)


def test_a_shapefile_is_read_as_gdal_reads_it(tmp_path):
    corner = [(0, 0), (0, 30), (10, 30), (10, 10), (30, 10), (30, 0), (0, 0)]
    backwards = shapely.box(20, 20, 22, 22).exterior.coords[:]
    other = shapely.box(60, -40, 140, 40, ccw=False).exterior.coords[:]
    with shapefile.Writer(tmp_path / "seas", encoding="cp1251") as writer:
        writer.field("NAME", "C")
        for name, rings in ("deleted", [corner]), ("Море", [corner, other, backwards]):
            writer.poly(rings), writer.record(name)
    (tmp_path / "seas.cpg").unlink(missing_ok=True)
    table = bytearray((tmp_path / "seas.dbf").read_bytes())
    table[29], table[int.from_bytes(table[8:10], "little")] = 0xC9, ord("*")
    (tmp_path / "seas.dbf").write_bytes(table)
    areas = read_polygons(tmp_path / "seas.shp")[0]
    assert {name: area.area for name, area in areas.items()} == {"Море": 500 + 6400 + 4}


def write_rings(folder, **features):
    with shapefile.Writer(folder / "seas") as writer:
        writer.field("NAME", "C")
        for name, rings in features.items():
            writer.poly(rings), writer.record(name)
    return folder / "seas.shp"


def square(low, high, ccw):
    return shapely.box(low, low, high, high, ccw=ccw).exterior.coords[:]


def test_each_hole_of_a_shapefile_is_cut_from_the_ring_next_round_it(tmp_path):
    nested = [square(n, 20 - n, ccw=bool(n % 4)) for n in (6, 0, 4, 2)]
    path = write_rings(tmp_path, Sea=[square(30, 60, False), *nested, square(40, 50, True)])
    assert read_polygons(path)[0]["Sea"].area == (900 - 100) + (400 - 256) + (144 - 64)


def test_a_shapefiles_polygon_across_the_dateline_keeps_its_hole(tmp_path):
    shell = shapely.box(-170, 0, 170, 10, ccw=False).exterior.coords[:]
    hole = shapely.box(172, 2, 174, 4).exterior.coords[:]
    assert read_polygons(write_rings(tmp_path, Sea=[shell, hole]))[0]["Sea"].area == 200 - 4


def test_a_shapefiles_flat_rings_add_nothing_and_a_crossed_one_is_refused_if_used(tmp_path):
    flat = [[(30, 0), (31, 1), (32, 2), (30, 0)], [(3, 3), (4, 4), (3, 3)], [(5, 5), (5, 5)]]
    crossed = [(0, 0), (9, 9), (9, 0), (0, 9), (0, 0)]
    sea = [square(0, 10, False), square(20, 22, False), *flat]
    path = write_rings(tmp_path, Sea=sea, Crossed=[crossed], Line=flat[:1], Dot=flat[2:])
    assert read_polygons(path, "Sea")[0]["Sea"].area == 100 + 4
    with pytest.raises(SstnetError, match="not valid"):
        read_polygons(path, "Crossed")
    with pytest.raises(SstnetError, match="no corners"):
        read_polygons(path, "Dot")
    with pytest.raises(SstnetError, match="no area: Line"):
        read_polygons(path, "Line")
