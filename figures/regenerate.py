"""Redraw the pictures in this folder, by the commands that docs/gallery.md shows.

Name some of the studies to redraw only theirs. The work is kept in results/gallery.
"""

import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
CHARTS = ("network", "change", "year", "matrix", "geometry", "curves", "changepoint", "traces")
LINKS = ("event", "event-map", "links", "calendar", "response", "response-maps")
LINKS += ("stability", "skill", "forecast", "hindcast-skill")
MONTHLY = Path(os.environ.get("SSTNET_TEST_DATA", ""), "samples/studies/era5_monthly_sst_5x5.nc")
LOCAL_COPY = shlex.join(["--set", f"source.path={MONTHLY}"]) if MONTHLY.is_file() else ""
RAIN = MONTHLY.with_name("southern_africa_rain.nc")
RAIN_MAP = f"map=[{{ name = 'rain', source = {{ path = '{RAIN}' }} }}]"
CRO = MONTHLY.with_name("CROdata_timeseries_{}.nc")
CRO_COPIES = [f"--set=source.path={CRO}".format("oras5")]
CRO_COPIES += [f"--set=evaluate.source.path={CRO}".format("CMIP6")]
# Each study's command, and the names that its figures get here.
STUDIES = {
    "sample": (
        f"run north-pacific-seasons --set figures.include={','.join(CHARTS)}",
        {name: name for name in CHARTS},
    ),
    "styled": (
        "run north-pacific-seasons --set figures.width=single --set figures.background=mean",
        {"network": "styled"},
    ),
    "links": (
        f"run teleconnections {LOCAL_COPY}",
        {name: name for name in LINKS},
    ),
    "rain": (
        f"run teleconnections {LOCAL_COPY} --set {shlex.quote(RAIN_MAP)}",
        {"event-map-rain": "event-map-rain"},
    ),
    "single": (
        f"run teleconnections --set figures.width=single {LOCAL_COPY}",
        {"links": "links-single"},
    ),
    "found": (f"run teleconnections --set sites.regions=12 {LOCAL_COPY}", {"links": "links-found"}),
    "indian": (
        f"run teleconnections --set sites.regions=6 {LOCAL_COPY} "
        "--set 'sites.box={south=-30, north=25, west=40, east=115}'",
        {"links": "indian"},
    ),
    "recharge": (
        f"evaluate recharge-models {shlex.join(CRO_COPIES) if LOCAL_COPY else ''}",
        {"evaluation-portrait": "recharge-portrait"},
    ),
    "cmip6": (
        shlex.join(["evaluate", str(HERE / "cmip6.toml")])
        + f" --set source.path={MONTHLY.with_name('ersst_regions.csv')}"
        + f" --set evaluate.source.path={MONTHLY.with_name('cmip6_historical_regions.nc')}",
        {f"evaluation-{name}": f"cmip6-{name}" for name in ("portrait", "events", "links")},
    ),
    "enso": ("compare north-pacific-enso", {"comparison-networks": "enso"}),
    "before-after": (
        "compare north-pacific-seasons --set compare.fdr=0.1 "
        """--set 'compare.years=["1979-2006", "2008-2017"]'""",
        {"comparison": "before-after"},
    ),
    "basin": (
        shlex.join(["run", str(HERE / "basin.toml"), "--set", f"source.path={MONTHLY}"]),
        {name: f"basin-{name}" for name in ("strength", "communities", "network")},
    ),
    "pooled": ("run tropical-pacific", {"network": "tropical-pacific-pooled"}),
    "paper": (
        "reproduce sst --set sampler.chains=1",
        {
            "one_changepoint": "tropical-pacific",
            "static": "tropical-pacific-static",
            "four_seasons": "tropical-pacific-seasons",
        },
    ),
    "prior": ("reproduce prior", {"inclusion": "inclusion"}),
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(STUDIES):
        sys.exit(f"There is no study {', '.join(unknown)}. Choose from {', '.join(STUDIES)}.")
    for study in sys.argv[1:] or STUDIES:
        (command, names), out = STUDIES[study], Path("results/gallery", study)
        shutil.rmtree(out / "figures", ignore_errors=True)  # or they count as up to date
        options = ["--set", "figures.dpi=200", "--out", str(out)]
        subprocess.run(
            [sys.executable, "-m", "sstnet", *shlex.split(command), *options], check=True
        )
        for drawn, kept in names.items():
            shutil.copyfile(out / "figures" / f"{drawn}.png", HERE / f"{kept}.png")
