"""Does `compare` reject when two groups of years differ, and only then?"""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from harness import Bench, deal_years, main, sample_cube

import sstnet

# The tests do not read the groups' own chains, so these can be as short as they like.
BRIEF = {"chains": 1, "warmup": 0, "draws": 4, "workers": 1, "progress": False}
MOST_REJECTED = 0.08  # 5%, and two standard errors of a rate in 200 oceans


def joined(seed: int, split: int, first: dict[str, Any], second: dict[str, Any]) -> xr.DataArray:
    """Forty years of one seed's ocean, under other arguments after `split` years."""
    early, late = (sstnet.simulate_ocean(seed=seed, **keys)["curves"] for keys in (first, second))
    return xr.concat([early[:split], late[split:]], "year")


def monthly(curves: xr.DataArray) -> xr.DataArray:
    return curves[:, :360].coarsen(day=30, coord_func="min").mean()


def compared(make: Callable[[int], xr.DataArray], split: int, seed: int) -> tuple[float, Any, Any]:
    found = sstnet.compare(make(seed), [f"1-{split}", f"{split + 1}-40"], **BRIEF)
    return found.p_value, found.changed.values, found.difference.values


def each(bench: Bench, make: Callable, split: int, seeds: Iterable[int]) -> list[tuple]:
    return bench.workers.each(partial(bench.workers.call, compared, make, split), seeds)


def plain(seed: int) -> xr.DataArray:
    return sstnet.simulate_ocean(seed=seed)["curves"]


def unlike(seed: int) -> xr.DataArray:
    """The last ten years have gaps, other cycles of memory and variance, and twice the spread."""
    curves = joined(seed, 30, {}, {"abrupt": True, "missing": 0.15})
    return curves * xr.where(curves["year"] > 30, 2, 1)


def uneven(seed: int) -> xr.DataArray:
    """A third of the sites lack 15 of the last 20 years, and another third lack half of each."""
    curves = plain(seed)
    curves[20:35, :, ::3] = curves[20:, 100:280, 1::3] = np.nan
    return curves


def coarse(seed: int) -> xr.DataArray:
    return monthly(plain(seed))


def swapped(seed: int) -> xr.DataArray:
    """Each half has one of the seed's two networks, on all days but one."""
    return joined(seed, 20, {"seasons": [1, 365]}, {"seasons": [1, 2]})


def size(bench: Bench) -> None:
    """Groups with the same network, in 200 oceans each."""
    for name, make, split, first in [
        ("20 years against 20", plain, 20, 7000),
        ("30 years against 10 with gaps, another memory and variance", unlike, 30, 7200),
        ("20 years against 20 in which sites lack years or seasons", uneven, 20, 7600),
        ("monthly means, 32 years against 8", coarse, 32, 7400),
    ]:
        found = each(bench, make, split, range(first, first + 200))
        rejected = np.mean([p_value <= 0.05 for p_value, _, _ in found])
        false = np.mean([changed.any() for _, changed, _ in found])
        bench.target(name, f"rejects in {rejected:.1%} at the 5% level", rejected <= MOST_REJECTED)
        bench.target(name, f"any pair counts as changed in {false:.1%}", false <= MOST_REJECTED)


def dealt(bench: Bench) -> None:
    """The sample's years dealt into two groups at random, 100 times."""
    deal_years(bench, sample_cube())


def power(bench: Bench) -> None:
    """Five of 20 edges swapped between two groups of 20 years, in 100 oceans."""
    seeds, rejected, finds, errors, ratios = range(8000, 8100), [], [], [], []
    for seed, (p_value, changed, difference) in zip(
        seeds, each(bench, swapped, 20, seeds), strict=True
    ):
        first, second = sstnet.simulate_ocean(years=1, seasons=[1, 2], seed=seed)["true_strength"]
        true = (first - second).values
        rejected.append(p_value <= 0.05)
        finds.append(changed.any(axis=0)[true != 0].mean())
        errors.append((changed & (true == 0)).sum() / max(changed.sum(), 1))
        ratios.append(np.mean(difference[:, true != 0] / true[true != 0]))
    bench.target("rejects", f"{np.mean(rejected):.0%}", np.mean(rejected) >= 0.97)
    bench.target("changed edges found", f"{np.mean(finds):.1%}", np.mean(finds) >= 0.96)
    bench.target("false discovery rate", f"{np.mean(errors):.1%}", np.mean(errors) <= 0.07)
    bench.note(f"a difference is {np.mean(ratios):.2f} of the true one")


if __name__ == "__main__":
    main([size, dealt, power], __doc__)
