"""The built-in studies that download, run against the stand-ins and so on synthetic values."""

import json

import numpy as np
import pandas as pd
import pytest

from sstnet.cube.store import load_cube
from sstnet.errors import SstnetError
from sstnet.pipeline import stages
from sstnet.settings.study import load_study
from tests.running import command
from tests.sources.download.standin_base import ocean
from tests.sources.download.standin_cds import POINTS, TOKEN

PAPER_SITES = {
    30: (-130, -160, 150, 170),
    10: (-120, -150, 160, 179),
    -10: (-90, -110, -140, -170),
    -30: (-90, -110, -140, -170),
}


def noons(first_year, last_year):
    days = pd.date_range(f"{first_year}-03-01 12:00", f"{last_year + 1}-02-28 12:00")
    return days[(days.month != 2) | (days.day != 29)].values


@pytest.mark.slow
def test_tropical_pacific_runs_from_download_to_maps(cds, tmp_path):
    out = tmp_path / "results"
    quick = ("sampler.chains=1", "sampler.warmup=10", "sampler.draws=10", "figures.formats=png")
    quick += ("figures.include=network", "figures.dpi=72")
    options = [word for setting in quick for word in ("--set", setting)]
    ran = command("run", "tropical-pacific", "--out", out, "--workers", "1", *options)
    assert ran.status == 0, ran.err

    sent = [(dataset, request["date"]) for dataset, request in cds.submitted]
    assert sent == [(POINTS, ["1979-02-24/2022-03-05"])] * 16
    cube = load_cube(out / "cube.nc")
    assert cube["curves"].shape == (43, 365, 16)
    sites = list(zip(cube["lat"].values, cube["lon"].values, strict=True))
    assert sites == [(lat, lon) for lat, row in PAPER_SITES.items() for lon in row]
    expected = [ocean(noons(1979, 2021), [lat], [lon]).reshape(43, 365) for lat, lon in sites]
    np.testing.assert_allclose(cube["observed"], np.stack(expected, axis=-1), atol=1e-4)

    [changepoint] = json.loads((out / "summary.json").read_text())["changepoints"]
    assert 160 <= changepoint["day"] <= 200
    assert len(pd.read_csv(out / "edges.csv")) == 2 * 120
    maps = list((out / "figures").glob("network*.png"))
    assert maps
    assert all(path.read_bytes().startswith(b"\x89PNG") for path in maps)
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(TOKEN.encode() in path.read_bytes() for path in files)
    assert TOKEN not in ran.out + ran.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "offsets"),
    [("north-atlantic", [0]), ("indian-ocean", [0]), ("equatorial-pacific-oisst", [-0.125, 0.125])],
)
def test_the_other_studies_reach_a_cube(cds, erddap, tmp_path, name, offsets):
    study = load_study(name)
    assert study.model.variant == "local"
    first = study.cube.years[0]
    short = load_study(name, [f"cube.years=[{first}, {first + 2}]"])
    cube = stages.study_cube(short, tmp_path / "results")
    assert cube["curves"].shape == (3, 365, len(study.sites.points))
    for index, point in enumerate(study.sites.points):
        cells = ocean(noons(first, first + 2), *np.add.outer([point.lat, point.lon], offsets))
        observed = cube["observed"].values[..., index].ravel()
        np.testing.assert_allclose(observed, cells.mean(axis=(1, 2)), atol=1e-4)


def on_the_grid(name, box):
    return load_study(name, ["sites.step=grid", f"sites.box={box}", "cube.years=[2001, 2002]"])


@pytest.mark.parametrize(("name", "count"), [("indian-ocean", 9), ("equatorial-pacific-oisst", 4)])
def test_every_cell_of_a_product(cds, erddap, tmp_path, name, count):
    study = on_the_grid(name, "{south=0, north=0.5, west=179.75, east=-179.75}")
    cube = stages.study_cube(study, tmp_path / "results")
    cells = zip(cube["lat"].values, cube["lon"].values, strict=True)
    expected = [ocean(noons(2001, 2002), [lat], [lon]).reshape(2, 365) for lat, lon in cells]
    assert len(expected) == count
    np.testing.assert_allclose(cube["observed"], np.stack(expected, axis=-1), atol=1e-4)


def test_too_many_cells_are_refused_before_any_request(cds, tmp_path):
    study = on_the_grid("indian-ocean", "{south=-10, north=10, west=-150, east=-130}")
    with pytest.raises(SstnetError, match=r"6,5\d\d sites, not counting land.*step = 0.5,"):
        stages.study_cube(study, tmp_path / "results")
    assert not cds.submitted
