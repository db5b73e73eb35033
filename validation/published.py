"""The published variant against the authors' own results."""

import numpy as np
import xarray as xr
from harness import Bench, main, outside_file, sample_cube

import sstnet
from sstnet.experiments.metrics import recovery
from sstnet.experiments.simulator import load_truth
from sstnet.posterior.edges import overlap

REFERENCE = "reference/simulation.nc"
PAPER = {"variant": "published", "basis_size": 5, "alpha": 2, "beta": 7}
PAPER |= {"changepoints": [[109, 149]], "changepoint_update": "published"}


def pair_means(inclusion: np.ndarray) -> np.ndarray:
    return inclusion.reshape(2, 15, 5, 15, 5).mean(axis=(2, 4))[:, *np.triu_indices(15, 1)]


def reference(bench: Bench) -> None:
    """Both engines on the authors' data set, with their settings."""
    data = xr.load_dataset(outside_file(REFERENCE))
    theirs = pair_means(data["authors_inclusion"].values)
    for engine in ("numba", "numpy"):
        fit = bench.fit(data, **PAPER, knots="authors", engine=engine)
        ours = pair_means(fit.tree["means"]["inclusion"].mean("chain").values)
        agreement = np.array([np.corrcoef(a, b)[0, 1] for a, b in zip(ours, theirs, strict=True)])
        sigma = fit.tree["posterior"]["sigma"].mean(("chain", "draw")).values
        error = np.abs(sigma / data["authors_sigma"].values - 1).max()
        bench.target(
            f"{engine}, correlation ≥ 0.95", f"{agreement.round(3)}", min(agreement) >= 0.95
        )
        bench.target(f"{engine}, σ within 2%", f"{error:.2%}", error <= 0.02)
        bench.note(f"day {fit.changepoints[0]['day']}; theirs {data.attrs['authors_changepoint']}")


def accuracy(bench: Bench) -> None:
    """Ten data sets from the authors' truth, even knots, one chain, by each changepoint update."""
    truth = load_truth(outside_file(REFERENCE))
    cubes = [sstnet.simulate(truth, seed=seed) for seed in range(10)]
    # The collapsed move finds this model's posterior, which lies two days early.
    for update, days_off in (("published", 1), ("collapsed", 4)):
        fits = bench.fit_each(cubes, **PAPER | {"changepoint_update": update}, chains=1)
        mcc = np.mean([recovery(fit.selected.values, truth.graph).mcc for fit in fits])
        days = np.array([fit.changepoints[0]["day"] for fit in fits])
        bench.target(f"{update}, mean MCC ≥ 0.66", f"{mcc:.3f}", mcc >= 0.66)
        bench.target(f"{update}, near day 129", f"{days}", np.abs(days - 129).max() <= days_off)


def seeds(bench: Bench) -> None:
    """How far two seeds agree on the sample, with one chain as in the paper and with four."""
    cube = sample_cube("model.variant=published")
    for chains in (1, 4):
        fits = [bench.fit(cube, variant="published", chains=chains, seed=seed) for seed in (1, 2)]
        shared = [overlap(a, b) for a, b in zip(*(f.selected.values for f in fits), strict=True)]
        edges = [[segment["edges"] for segment in fit.segments] for fit in fits]
        days = [fit.changepoints[0]["day"] for fit in fits]
        bench.note(f"chains = {chains}: overlap {np.round(shared, 2)}, edges {edges}, days {days}")
    bench.target("four chains, overlap ≥ 0.75", f"{min(shared):.2f}", min(shared) >= 0.75)


if __name__ == "__main__":
    main([reference, accuracy, seeds], __doc__)
