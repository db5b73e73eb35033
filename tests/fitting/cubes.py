"""Small cubes whose networks are plain."""

import numpy as np
import xarray as xr

from sstnet.model.basis import evaluate_basis

QUICK = {"chains": 2, "warmup": 100, "draws": 200, "workers": 1, "progress": False}


def planted(seed=0, years=40, days=60, change=25):
    """Sites a and b are joined before day `change`; c and d, negatively, from then on."""
    rng, parts = np.random.default_rng(seed), []
    for length, first, sign in ((change - 1, 0, 1), (days - change + 1, 2, -1)):
        coefficients = rng.normal(size=(years, 5, 4))
        coefficients[:, first + 1] = 0.6 * coefficients[:, first + 1]
        coefficients[:, first + 1] += sign * 0.8 * coefficients[:, first]
        basis = evaluate_basis("polynomial", np.arange(length), 4)
        parts.append(np.einsum("tk,ijk->itj", basis, coefficients))
    curves = np.concatenate(parts, axis=1) + rng.normal(0, 0.2, (years, days, 5))
    coordinates = {
        "day": np.arange(1, days + 1),
        "location": list("abcde"),
        "lat": ("location", [0.0, 0, 10, 20, 30]),
        "lon": ("location", [179.5, 180.5, 0, 0, 0]),
    }
    return xr.DataArray(curves, coordinates, ("year", "day", "location"), attrs={"start": "03-01"})


def edge_list(fit):
    chosen = fit.edges().query("selected")
    return [(row.segment, "".join(sorted(row.source + row.target))) for row in chosen.itertuples()]


PLANTED_EDGES = [(1, "ab"), (2, "cd")]
