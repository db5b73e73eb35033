"""Fits for figures: quick real ones, and invented networks over any region."""

import numpy as np
import pandas as pd
import shapely
import xarray as xr

from sstnet.fitting.chains import fit
from sstnet.geo import distance_km, on_globe
from sstnet.posterior.result import Fit
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings
from sstnet.storage import stamp

AWKWARD_NAMES = ["<b>", "$x_$", "=A1", "</script>"]


SELECTION = pd.DataFrame(
    {
        "changepoints": [0, 0, 2, 2],
        "basis_size": [6, 4, 4, 6],
        "days": ["", "", "100 200", "104 230"],
        "dic": [8.0, 9.0, 7.0, 6.0],
        "held_out": [-3.0, -4.0, -1.0, -2.0],
        "held_out_se": [0.2, 0.2, 0.0, 0.2],
        "best": [False, False, True, False],
    }
)


def lattice(lons, lats):
    return [(lon, lat) for lat in lats for lon in lons]


REGIONS = {
    "sample": lattice([177.5, -167.5, -147.5, -132.5], [47.5, 42.5, 32.5, 27.5]),
    "paper": lattice([-130, -160, 150, 170], [30])
    + lattice([-120, -150, 160, 179], [10])
    + lattice([-90, -110, -140, -170], [-10, -30]),
    "greenwich": lattice([-30, -15, 0, 8], [-5, -15, -30]),
    "arctic": lattice(range(0, 360, 60), [72, 82]),
    "antarctic": lattice(range(-170, 180, 45), [-50, -62]),
    "nordic": lattice([-10, 10, 35], [72, 76]) + lattice([-25, 0], [62]),
    "global": lattice([-170, -130, -90, -25, 0, 60, 90, 170], [-50, -15])
    + lattice([-170, -135, -45, -20, 150], [25, 45]),
    "tropics": lattice([55, 90, 160, -160, -110, -25, 0], [-8, 4]),
    "adriatic": [(13.0, 44.8), (14.5, 43.5), (15.5, 42.6), (17.5, 42.0), (18.7, 40.8)],
    "four": lattice([-170, -120], [5, -5]),
    "hundred": lattice(np.arange(10) * 8 + 160, np.arange(10) * 5 - 25),
}


def random_curves(places=None, names=None, days=range(1, 61), years=8, start="03-01"):
    """Random walks at `places` (lon, lat), of which the first two move together."""
    count = len(places or names)
    names = names or [f"S{number + 1}" for number in range(count)]
    values = np.random.default_rng(0).normal(size=(years, len(days), count)).cumsum(axis=1)
    values[..., 1] = values[..., 0] + 0.2 * values[..., 1]
    coords = {"year": 2000 + np.arange(years), "day": list(days), "location": names}
    if places:
        lon, lat = np.array(places, float).T
        coords |= {"lon": ("location", (lon + 180) % 360 - 180), "lat": ("location", lat)}
    attributes = {"start": start} if start else {}
    return xr.DataArray(values, coords, ("year", "day", "location"), "curves", attributes)


def quick_fit(curves, **keys):
    """A real fit, far too short to converge."""
    brief = {"basis_size": 2, "chains": 2, "warmup": 5, "draws": 12, "engine": "numpy"}
    return fit(curves, workers=1, progress=False, **brief | keys)


def invented_fit(places, names=None, cuts=(182,), score=None):
    """A fit that holds graphs and nothing else. By default, most edges join near sites."""
    curves = random_curves(places, names, days=range(1, 366), years=2)
    count, rng = curves.sizes["location"], np.random.default_rng(0)
    shape = (len(cuts) + 1, count, count)
    if score is None:
        lon, lat = curves["lon"].values, curves["lat"].values
        rank = distance_km(lat[:, None], lon[:, None], lat, lon).argsort().argsort()
        chance = np.where(np.minimum(rank, rank.T) <= 3, 0.7, min(1.2 / count, 0.3))
        score = np.where(rng.random(shape) < chance, rng.uniform(0.5, 1, shape), 0.02)
    score = np.triu(np.broadcast_to(score, shape), 1)
    strength = score * rng.uniform(-0.2, 0.7, shape)
    pairs = ("chain", "segment", "source", "target")
    settings = {
        "model": ModelSettings(changepoints=[(cut, cut) for cut in cuts]).model_dump(),
        "sampler": SamplerSettings().model_dump(),
        "graph": GraphSettings().model_dump(),
    }
    groups = {
        "/": xr.Dataset(attrs=stamp("posterior", settings)),
        "observed_data": curves.to_dataset(),
        "posterior": xr.Dataset({"changepoint": (("chain", "draw", "change"), [[list(cuts)]])}),
        "derived": xr.Dataset({"profile": (("change", "day"), np.zeros((len(cuts), 365)))}),
        "means": xr.Dataset(
            {
                "pair_score": (pairs, (score + score.mT)[None]),
                "strength": (pairs, (strength + strength.mT)[None]),
            }
        ),
    }
    return Fit(xr.DataTree.from_dict(groups))


def box_wkt(west, south, east, north):
    return on_globe(shapely.box(west, south, east, north)).wkt


def with_details(fit, **columns):
    """A fit whose sites have further coordinates, such as their outlines."""
    tree = fit.tree.copy()
    coords = {name: ("location", values) for name, values in columns.items()}
    tree["observed_data"] = tree["observed_data"].to_dataset().assign_coords(coords)
    return Fit(tree)


def regional_fit(boxes, places=None):
    """An invented fit to sea temperature in boxes (west, south, east, north), given by name."""
    places = places or [((w + e) / 2, (s + n) / 2) for w, s, e, n in boxes.values()]
    outlines, every = [box_wkt(*box) for box in boxes.values()], [True] * len(boxes)
    fit = invented_fit(places, list(boxes))
    return with_details(fit, outline=outlines, is_region=every, may_freeze=every)


def with_links(fit, links):
    """A lagged fit with invented links, as {(source, target): (strength, score, lag in steps)}.

    A strength peaks in January, and falls to nothing in July.
    """
    tree = fit.tree.copy(deep=True)
    means = {name: tree["means"][name].values for name in tree["means"] if "link" in name}
    derived = {name: tree["derived"][name].values for name in tree["derived"] if "link" in name}
    estimates = ("link_mean", "link_sd", "link_coefficient", "link_reverses", "link_doubt")
    for values in (*means.values(), *(derived[name] for name in estimates)):
        values[:] = 0
    cycle = (1 + np.cos(np.arange(12) * np.pi / 6)) / 2
    for pair, (strength, score, lag) in links.items():
        means["link_score"][..., *pair] = means["link_lag"][:, lag - 1, *pair] = score
        derived["link_mean"][:, *pair], derived["link_sd"][:, *pair] = strength * cycle, 0.01
    return Fit(tree)
