"""Whether `sites.regions = N` recovers planted patches, and finds regions that repeat."""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from harness import Bench, main, outside_file
from sklearn.metrics import adjusted_rand_score

import sstnet

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.cube.patches import planted, region_of_cells

FIRST_SEED = 7000  # the method was chosen on other splits of ERA5, and tested on seeds below 100
ERA5 = "samples/studies/era5_monthly_sst_5x5.nc"


def find(sst: xr.DataArray, count: int, **keys: object) -> xr.Dataset:
    return sstnet.build_cube(sst, regions=count, start="01-01", **keys)


def patches(bench: Bench) -> None:
    """Patches of unequal size in 30 years, with land, a seam and noise as large as the signal."""
    for degrees, counts, seeds in ((4, (6, 12, 20), 5), (1, (20,), 1)):
        lat, lon = np.arange(-60, 61, degrees), np.arange(0, 360, degrees)
        for count in counts:
            indices = []
            for seed in range(FIRST_SEED, FIRST_SEED + seeds):
                sst, patch = planted(lat, lon, count, seed)
                found = region_of_cells(find(sst, count), sst)
                indices.append(adjusted_rand_score(patch[patch >= 0], found[patch >= 0]))
            figure = f"mean {np.mean(indices):.3f}, lowest {min(indices):.3f} of {seeds}"
            name = f"adjusted Rand index, {count} patches at {degrees}°"
            bench.target(name, figure, min(indices) >= 0.9)


def halves(bench: Bench) -> None:
    """Twelve regions of monthly ERA5, 30S to 30N, from the first and second half of the years."""
    sst = sstnet.open_files(outside_file(ERA5))
    for first in (1940, 1950):
        cube = find(sst, 12, years=[first, 2023])
        index = float(cube["halves_agreement"][0])
        bench.target(f"adjusted Rand index, {first}-2023", f"{index:.3f}", index >= 0.55)
        share = np.average(cube["explained_variance"], weights=cube["area_km2"])
        bench.note(f"they explain {share:.0%} of the variance: {', '.join(cube.location.values)}")


def controls(bench: Bench) -> None:
    """The same with no regions to find, to show how much agreement the coasts alone give."""
    sst = xr.load_dataset(outside_file(ERA5))["sst"]
    sea = sst.notnull().all("time").values
    indices: dict[str, list[float]] = {}
    for seed in range(FIRST_SEED, FIRST_SEED + 5):
        rng = np.random.default_rng(seed)
        shuffled = [rng.permutation(half, axis=1) for half in np.split(sst.values[:, sea], 2)]
        cases = {
            "independent noise": rng.normal(295, 1, (len(sst), sea.sum())),
            "cells shuffled anew in each half": np.vstack(shuffled),
        }
        for case, values in cases.items():
            control = xr.full_like(sst, np.nan)
            control.values[:, sea] = values
            indices.setdefault(case, []).append(float(find(control, 12)["halves_agreement"][0]))
    for case, each in indices.items():
        figure = f"mean {np.mean(each):.2f}, from {min(each):.2f} to {max(each):.2f}"
        bench.target(case, figure, np.mean(each) < 0.4)


if __name__ == "__main__":
    main([patches, halves, controls], __doc__)
