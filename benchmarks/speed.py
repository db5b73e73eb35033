"""The sampler's speed and memory, as ratios measured in one run. Run it with nothing else running.

The yardstick is the Cholesky floor: 2q factorisations of size q, which is the least that the
paper's update can cost for two segments.
"""

import time
import tracemalloc

import numpy as np
import xarray as xr
from harness import main, target
from llvmlite.binding import get_host_cpu_features
from scipy.linalg import lapack

import sstnet
from sstnet.fitting.checks import check
from sstnet.model.chain import Chain, Setup, advance, start_chain

SIMULATION = {"basis_size": 5, "alpha": 2, "beta": 7, "changepoints": [[109, 149]]}


def sample(scale: str) -> xr.Dataset:
    study = sstnet.load_study("north-pacific", [f"cube.scale={scale}"])
    return sstnet.build_cube(sstnet.open_sample(), study.sites, study.cube)


def noise(locations: int, days: int) -> xr.DataArray:
    """Random walks, scaled as the paper scales its curves."""
    walks = np.random.default_rng(0).standard_normal((39, days, locations)).cumsum(axis=1)
    walks = (walks - walks.mean(axis=1, keepdims=True)) / walks.std(axis=1, keepdims=True)
    return xr.DataArray(walks, dims=("year", "day", "location"))


def started(cube: xr.Dataset | xr.DataArray, engine: str, warmup: int, **keys: object) -> tuple:
    """A set-up, and a chain past its warm-up."""
    model = sstnet.ModelSettings(**{"variant": "published"} | keys)
    checked = check(cube, model, sstnet.SamplerSettings(engine=engine))
    setup = checked.variant.set_up(checked.curves, checked.model, checked.sampler)
    return setup, advance(setup, start_chain(setup, 1, 0), warmup, warmup + 1)


def iteration_seconds(setup: Setup, chain: Chain, iterations: int) -> float:
    """Whole iterations: changepoint move, traces and running means included."""
    before = chain.seconds
    advance(setup, chain, 0, chain.iteration + iterations)
    return (chain.seconds - before) / iterations


def floor_seconds(order: int) -> float:
    root = np.random.default_rng(0).standard_normal((order, 2 * order))
    matrix, began = np.asfortranarray(root @ root.T), time.perf_counter()
    for _ in range(2 * order):
        lapack.dpotrf(matrix, lower=1, clean=0)
    return time.perf_counter() - began


def floor() -> None:
    """A whole iteration with two segments, over the floor: medians of 15 alternating timings."""
    simulation = sstnet.simulate(sstnet.draw_truth(seed=1000))
    wide = get_host_cpu_features().get("avx512f")  # the kernels gain more from it than LAPACK
    for cube, keys, engine, limit in [
        (sample("per-curve"), {}, "numba", 0.25 if wide else 0.35),
        (simulation, SIMULATION, "numba", 0.45 if wide else 0.7),
        (sample("per-curve"), {}, "numpy", 1.8),
    ]:
        fast = engine == "numba"
        setup, chain = started(cube, engine, 1000 if fast else 20, **keys)
        order = len(chain.state.graphs[0].precision)
        pairs = [
            (iteration_seconds(setup, chain, 50 if fast else 3), floor_seconds(order))
            for _ in range(15)
        ]
        ours, least = np.median(pairs, axis=0)
        name = f"{engine}, q = {order}, {1e3 * ours:.2f} ms over {1e3 * least:.2f} ms"
        target(name, ours / least, high=limit)


def effective() -> None:
    """Effective draws a second on the sample, numba over numpy: the median over traces."""
    for variant, scale in (("published", "per-curve"), ("local", "anomaly")):
        rates = {}
        for engine in ("numba", "numpy"):
            keys = {"chains": 1, "warmup": 300, "draws": 1500, "workers": 1, "progress": False}
            fit = sstnet.fit(sample(scale), variant=variant, engine=engine, **keys)
            seconds, sizes = fit.summary()["sampling_seconds"], fit.diagnostics["ess"]
            for name in ("edge_count", "precision_entry"):
                found = [size for key, size in sizes.items() if key.startswith(name) and size]
                rates[engine, name] = np.median(found) / seconds
        for name in ("edge_count", "precision_entry"):
            ours, theirs = rates["numba", name], rates["numpy", name]
            shown = f"{variant}, {name}, {ours:.3g} over {theirs:.3g}"
            if (variant, name) == ("published", "edge_count"):
                print(f"          {shown}: too few effective draws to compare")
            else:
                target(shown, ours / theirs, low=5)


def loop_cost(locations: int, days: int, iterations: int, **keys: object) -> tuple[float, float]:
    """Seconds an iteration, and the bytes that a chain holds and uses besides the data."""
    window = [[days // 2 - 5, days // 2 + 5]]
    setup, chain = started(noise(locations, days), "numba", 20, changepoints=window, **keys)
    seconds = min(iteration_seconds(setup, chain, iterations) for _ in range(3))
    tracemalloc.start()
    advance(setup, start_chain(setup, 1, 0), 0, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak


def growth() -> None:
    """How an iteration's time and a chain's memory grow with q, with T and with draws."""
    for variant, size in (("published", 10), ("local", 6)):
        orders = np.array([160, 400, 800, 1600])
        per_location = size - (variant == "local")
        costs = np.array(
            [
                loop_cost(
                    q // per_location, 365, max(1, 4000 // q), variant=variant, basis_size=size
                )
                for q in orders
            ]
        )
        print(
            f"          {variant}, q {orders}: ms {(1e3 * costs[:, 0]).round(1).tolist()}, ", end=""
        )
        print(f"MB {(costs[:, 1] / 1e6).round(1)}")
        powers = np.log(costs[-1] / costs[0]) / np.log(orders[-1] / orders[0])
        target(f"{variant}, power of q in time", powers[0], high=3.1)
        target(f"{variant}, power of q in memory", powers[1], high=2.1)
        # In turn, as a machine's speed drifts by more than the difference.
        turns = [[loop_cost(16, x, 200, variant=variant) for x in (365, 3650)] for _ in range(3)]
        short, long = np.min(turns, axis=0)
        target(f"{variant}, time for ten times the days", long[0] / short[0], high=1.2)
        target(f"{variant}, memory for ten times the days", long[1] / short[1], high=1.2)

    setup, chain = started(noise(16, 365), "numba", 20)
    sizes = []
    for until in (100, 1100):
        advance(setup, chain, 20, until)
        sizes.append(sum(each.nbytes for each in [*chain.traces.values(), *chain.sums.values()]))
    target("bytes kept for each further draw", (sizes[1] - sizes[0]) / 1000, high=1000)


def cores() -> None:
    """Four chains of the sample study on two workers against one, start-up included."""
    cube, seconds = sample("anomaly"), []
    for workers in (1, 2):
        began = time.perf_counter()
        sstnet.fit(cube, workers=workers, progress=False)
        seconds.append(time.perf_counter() - began)
    target(f"{seconds[0]:.1f} s over {seconds[1]:.1f} s", seconds[0] / seconds[1], low=1.35)


if __name__ == "__main__":
    main([floor, effective, growth, cores], __doc__)
