import codecs
from pathlib import Path

import pytest

from sstnet import SstnetError, Study, load_study
from sstnet.settings.study import SECTIONS, built_in_studies

VERSION_1 = Path(__file__).parents[1] / "fixtures" / "v1" / "study.toml"
TEXT = VERSION_1.read_text(encoding="utf-8")


def load_bytes(folder, raw, *overrides):
    (folder / "study.toml").write_bytes(raw)
    return load_study(folder / "study.toml", overrides)


def test_version_1_study_file_keeps_its_meaning():
    study = load_study(VERSION_1)
    assert study.name == "version-1"
    assert Path(study.source.path) == VERSION_1.parent.absolute() / "sst" / "*.nc"
    assert [(p.name, p.lat, p.lon) for p in study.sites.points] == [
        ("Ångström", 30, -130),
        (None, 10.5, 179),
    ]
    assert (study.cube.years, study.cube.start) == ((1979, 2017), "03-01")
    assert study.model.changepoints == ((160, 200), ("11-08", "12-18"))
    assert (study.model.knots, study.model.alpha, study.model.beta) == ("authors", 2, 7)
    assert (study.sampler.engine, study.sampler.draws, study.sampler.seed) == ("numpy", 200, 5)
    assert (study.graph.threshold, study.bootstrap.replicates) == (0.75, 20)
    assert (study.select.basis_sizes, study.figures.formats) == ((5, 8), ("svg",))


@pytest.mark.parametrize("name", built_in_studies())
def test_built_in_studies_load_under_their_own_name(name):
    assert load_study(name).name == name


def test_the_variant_alone_switches_the_sample_study_to_the_papers_settings():
    study = load_study("north-pacific")
    assert (study.model.variant, study.cube.scale) == ("local", "anomaly")
    assert {(point.lat, point.lon % 360) for point in study.sites.points} == {
        (lat, lon) for lat in (47.5, 42.5, 32.5, 27.5) for lon in (177.5, 192.5, 212.5, 227.5)
    }
    paper = load_study("north-pacific", ["model.variant=published"])
    assert (paper.cube.scale, paper.cube.smooth_days) == ("per-curve", 11)
    assert (paper.model.alpha, paper.model.beta) == (10, 40)
    assert (study.sampler.draws, paper.sampler.warmup, paper.sampler.draws) == (4000, 3000, 2000)
    assert study.changed(model={"variant": "published"}).model_dump() == paper.model_dump()
    assert load_study("north-pacific", ["cube.scale=none"]).cube.scale == "none"


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r").encode(),
        "# 30°N, “by Zoë”\n".encode("cp1252") + TEXT.encode(),
        TEXT.replace('"sst/*.nc"', r"'sst\*.nc'").encode(),
    ],
    ids=["bom", "utf16", "utf16-be", "no-mark", "utf32", "cr", "legacy-comment", "backslash"],
)
def test_a_file_as_people_save_it_gives_the_same_study(tmp_path, raw):
    assert load_bytes(tmp_path, raw) == load_bytes(tmp_path, TEXT.encode())


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[source]", "```toml\n[source]", "lines of backticks"),
        ('"files"', "“files”", "line 5.*\n.*“files”\n.*straight quote"),
        ("-130", "−130", "minus sign.*hyphen"),
        ("seed = 5", "seed\u00a0= 5", "no-break space"),
        ("sst/*.nc", r"C:\Users\sst.nc", "forward slashes"),
        ("sst/*.nc", r"data\new\temp.nc", "forward slashes"),
        ('"03-01"', "03-01", "text in quotes"),
        ("0.75", "0,75", "decimals with a point"),
        ("[graph]", "[model]", "only once"),
        ("basis_size =", "basis_sise =", "model.basis_sise. Did you mean basis_size"),
        ("[sampler]", "[samplr]", "Did you mean sampler"),
        ("alpha = 2", "seed = 2", r"seed is in \[model\]. It belongs in \[sampler\]"),
        ("[source]\n", "", r"kind is outside any section. It belongs in \[source\]"),
        ('variable = "sst"', 'name = "x"', "belongs at the top"),
        ("[graph]", "[[graph]]", "it is a section"),
        ('"version-1"', '"../up"', "without slashes"),
        (TEXT, "", r"no \[source\] section"),
        (TEXT, "\x89HDF\0\0\0", "not a study file"),
    ],
    ids=lambda text: text[:20].encode("unicode_escape").decode(),
)
def test_a_slip_is_named(tmp_path, old, new, message):
    with pytest.raises(SstnetError, match=message):
        load_bytes(tmp_path, TEXT.replace(old, new).encode())


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(SstnetError, match="Save the file as UTF-8"):
        load_bytes(tmp_path, TEXT.encode("cp1252"))


def test_overrides_take_toml_values_and_bare_strings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    overrides = ["model.changepoints=[]", "cube.start=09-01", 'model.knots="even"', "name=2020"]
    study = load_study(VERSION_1, [*overrides, "source.path=1999", "cube.detrend=true"])
    assert (study.model.changepoints, study.model.knots) == ((), "even")
    assert (study.name, study.cube.start, study.cube.detrend) == ("2020", "09-01", True)
    assert Path(study.source.path) == Path.cwd() / "1999"
    assert study.model.alpha == 2


def test_an_override_replaces_what_it_cannot_stand_beside():
    box = "sites.box={south=0, north=10, west=170, east=-170}"
    study = load_study(VERSION_1, [box, "sites.step=5", "source.kind=oisst"])
    assert (study.sites.points, study.sites.box.north, study.source.path) == (None, 10, None)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.basis_size", "section.key=value"),
        ("model=5", "section.key=value"),
        ("basis_size=5", "write model.basis_size=VALUE"),
        ("model.chains=5", "write sampler.chains=VALUE"),
        ("modle.colour=5", "Did you mean model"),
        ("sampler.draws=many", "sampler.draws cannot be 'many'"),
    ],
)
def test_a_bad_override_is_named(override, message):
    with pytest.raises(SstnetError, match=message):
        load_study("north-pacific", [override])


def test_studies_are_found_by_name_and_not_hidden_by_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "north-pacific").mkdir()
    (tmp_path / "mine.toml").write_text('[source]\nkind = "sample"')
    assert load_study("north-pacific").cube.years == (1979, 2017)
    assert load_study("mine").name == "mine"
    with pytest.raises(SstnetError, match="Did you mean north-pacific"):
        load_study("north_pacific")


def test_a_study_survives_a_round_trip_through_its_tables():
    study = load_study(VERSION_1)
    assert Study(name=study.name, **study.tables(*SECTIONS)).model_dump() == study.model_dump()


def test_the_papers_update_stays_with_the_papers_variant():
    updates = [
        load_study("tropical-pacific", [f"model.variant={name}"]).sampler.changepoint_update
        for name in ("published", "local")
    ]
    assert updates == ["published", "collapsed"]
