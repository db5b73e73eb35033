"""The seasonal variant at hundreds of sites, as ratios measured in one run."""

import os
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from harness import main, monthly_era5, target
from scipy.linalg import lapack
from sklearn.covariance import GraphicalLassoCV

import sstnet
from sstnet.experiments.competitors.glasso import partial_correlations
from sstnet.experiments.metrics import recovery, recovery_by_day
from sstnet.fitting.checks import check
from sstnet.model.chain import advance, start_chain
from sstnet.model.linalg import inverses
from sstnet.model.variants.seasonal.boundaries import season_of_steps

SEED = 6000  # the sampler was tuned on seeds below 1000
MODEL = sstnet.ModelSettings(variant="seasonal", min_strength=0.1)


def started(ocean: xr.Dataset, model: sstnet.ModelSettings = MODEL) -> tuple:
    """A set-up, and a chain past its warm-up."""
    checked = check(ocean, model)
    setup = checked.variant.set_up(checked.curves, checked.model, checked.sampler)
    return setup, advance(setup, start_chain(setup, 1, 0), 30, 30)


def cross_validated(innovations: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return partial_correlations(GraphicalLassoCV().fit(innovations).precision_)


def lasso() -> None:
    """A whole fit at 300 sites, beside GraphicalLassoCV on the true seasons; two workers each."""
    ocean = sstnet.simulate_ocean(300, seed=SEED)
    graphs, true = ocean["true_graph"].values, ocean["true_changepoint"].values
    # The lasso gets the seasonal variant's own innovations, and their cost is not counted.
    setup, _ = started(ocean, MODEL.changed(seasons=true.tolist()))
    values = setup.search.innovations.values
    season = season_of_steps(setup.search.seasons.firsts, values.shape[1])
    seasons = [np.nan_to_num(values[:, season == s]).reshape(-1, 300) for s in range(2)]

    began = time.perf_counter()
    fit = sstnet.fit(ocean, MODEL, workers=2, progress=False)
    ours, began = time.perf_counter() - began, time.perf_counter()
    with sstnet.Workers(2) as workers:
        strengths = np.array(workers.each(partial(workers.call, cross_validated), seasons))
    theirs = time.perf_counter() - began

    target(f"{ours:.1f} s over {theirs:.1f} s", ours / theirs, high=1)
    days = [change["day"] for change in fit.changepoints]
    name = f"MCC, with {fit.sampler.draws} draws and a {fit.diagnostics['verdict']} verdict"
    target(name, recovery_by_day(fit.selected.values, days, graphs, true).mcc, low=0.99)
    for least in (0, MODEL.min_strength):
        mcc = recovery(np.abs(strengths) > least, graphs).mcc.mean()
        print(f"          the lasso's MCC, for strengths beyond {least}: {mcc:.3f}")


def real_cells(**keys: object) -> xr.Dataset:
    return sstnet.build_cube(sstnet.open_files(monthly_era5()), step="grid", **keys)


def timed_fit(cube: xr.Dataset) -> float:
    """Return the seconds of a default fit on two workers, whose verdict must be good."""
    started(sstnet.simulate_ocean(8, 10))  # compiles the kernels
    began = time.perf_counter()
    fit = sstnet.fit(cube, variant="seasonal", workers=2, progress=False)
    seconds, verdict = time.perf_counter() - began, fit.diagnostics["verdict"]
    target(f"a {verdict} verdict, from {fit.sampler.draws} draws", verdict == "good", low=1)
    return seconds


def pacific() -> None:
    """ERA5's 268 Pacific cells, beside GraphicalLassoCV on their changes; two cores each."""
    cube = real_cells(box={"south": -25, "north": 25, "west": 150, "east": -90})
    ours, values = timed_fit(cube), cube["observed"].values
    changes = np.diff(np.vstack(values - values.mean(axis=0)), axis=0)
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        GraphicalLassoCV(n_jobs=2).fit(changes / changes.std(axis=0))
    theirs = time.perf_counter() - began
    target(f"{ours:.1f} s over {theirs:.1f} s", ours / theirs, high=1)


def unpack_release(folder: str | Path) -> None:
    """Put release f831d72's package in a folder, from which Python then imports it."""
    archive = subprocess.check_output(["git", "archive", "f831d72", "sstnet", "data", "pipelines"])
    subprocess.run(["tar", "-xC", folder], input=archive, check=True)


def command() -> None:
    """`sstnet run` on 300 simulated sites, with figures, beside release f831d72; best of two."""
    with tempfile.TemporaryDirectory() as name:
        folder, seconds = Path(name), {}
        for sites, years in ((8, 10), (300, 40)):
            sstnet.save_cube(sstnet.simulate_ocean(sites, years, seed=SEED), folder / f"{sites}.nc")
            study = f'source = {{ kind = "cube", path = "{sites}.nc" }}\nmodel.variant = "seasonal"'
            (folder / f"{sites}.toml").write_text(study)
        places = {"now": Path(sstnet.__file__).parents[1], "release": folder}
        unpack_release(folder)
        for turn, (version, sites) in enumerate((x, n) for n in (8, 300, 300) for x in places):
            run = [
                sys.executable,
                "-m",
                "sstnet",
                "run",
                folder / f"{sites}.toml",
                "--workers",
                "2",
            ]
            began = time.perf_counter()
            out = ["--out", folder / f"out{turn}"]
            subprocess.run([*run, *out], cwd=places[version], check=True, capture_output=True)
            if sites == 300:  # the small runs compile the kernels
                seconds[version] = min(time.perf_counter() - began, seconds.get(version, np.inf))
    ours, theirs = seconds["now"], seconds["release"]
    target(f"{ours:.1f} s over {theirs:.1f} s", ours / theirs, high=1)


def tropics() -> None:
    """All 689 cells, beside release f831d72, which is stopped when it takes five times as long."""
    cube = real_cells()
    ours = timed_fit(cube)
    with tempfile.TemporaryDirectory() as folder:
        unpack_release(folder)
        cube.to_netcdf(Path(folder, "cube.nc"))
        fit = "import sstnet; sstnet.fit({}, variant='seasonal', workers=2, progress=False)".format
        run = partial(subprocess.Popen, cwd=folder, start_new_session=True)
        run([sys.executable, "-c", fit("sstnet.simulate_ocean(8, 10)")]).wait()  # compiles
        began = time.perf_counter()
        release = run([sys.executable, "-c", fit("sstnet.load_cube('cube.nc')")])
        try:
            release.wait(5.05 * ours)
        except subprocess.TimeoutExpired:
            os.killpg(release.pid, signal.SIGKILL)
        theirs = time.perf_counter() - began
    target(f"{ours:.0f} s over at least {theirs:.0f} s", ours / theirs, high=0.2)


def sweep() -> None:
    """One season's sweep at 1000 sites, with Ω⁻¹, over a Cholesky factorisation of that size."""
    setup, chain = started(sstnet.simulate_ocean(1000, seasons=1, seed=SEED))
    problem, networks = setup.problem, chain.state.networks
    data = problem.scatters(chain.state), problem.counts
    matrix, pairs = np.asfortranarray(data[0][0]), []
    for _ in range(15):
        began = time.perf_counter()
        problem.prior.update(networks, inverses(networks.precision)[0], *data, "numba", chain.rng)
        swept = time.perf_counter()
        lapack.dpotrf(matrix, lower=1, clean=0)
        pairs.append((swept - began, time.perf_counter() - swept))
    ours, least = np.median(pairs, axis=0)
    target(f"{1e3 * ours:.0f} ms over {1e3 * least:.1f} ms", ours / least, high=12)


def growth() -> None:
    """How the time of the set-up and of an iteration, and the peak of memory, grow with p."""
    sites, costs = np.array([100, 300, 1000]), []
    for count in sites:
        ocean = sstnet.simulate_ocean(count, seed=SEED)
        began = time.perf_counter()
        setup, chain = started(ocean)
        ready, before = time.perf_counter() - began - chain.seconds, chain.seconds
        advance(setup, chain, 30, 60)
        tracemalloc.start()
        advance(*started(ocean), 30, 32)
        costs.append((ready, (chain.seconds - before) / 30, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    for name, cost, most in zip(
        ("set-up, s", "iteration, s", "memory, bytes"),
        np.transpose(costs),
        (1.3, 2.3, 1.2),
        strict=True,
    ):
        shown = ", ".join(f"{each:.3g}" for each in cost)
        target(f"{name}: {shown}; power of p", np.log10(cost[-1] / cost[0]), high=most)


if __name__ == "__main__":
    main([lasso, command, pacific, tropics, sweep, growth], __doc__)
