"""What is left of the paper's tropical Pacific result from another start, or in another model."""

from pathlib import Path

import numpy as np
import xarray as xr
from harness import Bench, main

import sstnet
from sstnet.experiments import paper
from sstnet.experiments.parts.sst_claims import pair_kinds
from sstnet.posterior.edges import overlap

STUDY = sstnet.load_study("tropical-pacific")
FOLDER = Path("results/validation/tropical-pacific")


def paper_cube(variant: str) -> xr.Dataset:
    """The paper's data, scaled as the variant needs. The first call downloads them."""
    study = STUDY.changed(model={"variant": variant})
    return sstnet.run(study, FOLDER / variant, until="cube").cube.load()


def paper_fit(bench: Bench, **keys: object) -> sstnet.Fit:
    """One chain of the paper's model, with some keys changed."""
    cube = paper_cube("published")
    return bench.fit(cube, model=STUDY.model, sampler=STUDY.sampler, chains=1, **keys)


def describe(fit: sstnet.Fit) -> str:
    """The changepoints, and each segment's edges by kind."""
    edges = fit.edges()
    kinds = pair_kinds(edges)[["zonal", "meridional", "diagonal"]].assign(edges=True)
    counts = kinds.mul(edges["selected"], axis=0).groupby(edges["segment"]).sum()
    days = [(change["day"], change["date"]) for change in fit.changepoints]
    return f"days {days}, {counts.to_dict('list')}"


def figures(bench: Bench) -> None:
    """The paper's date, DIC and static graph, from one chain."""
    static, fit = paper_fit(bench, changepoints=[]), paper_fit(bench)
    edges, day, dic = static.segments[0]["edges"], fit.changepoints[0]["day"], fit.summary()["dic"]
    bench.target("within 6 edges of 41", f"{edges}", abs(edges - paper.SST_STATIC_EDGES) <= 6)
    bench.target("within 2 days of 181", f"{day}", abs(day - paper.SST_CHANGEPOINT) <= 2)
    error = abs(dic / paper.SST_DIC[1, 10] - 1)
    bench.target("DIC within 2% of −177,387", f"{dic:.0f}", error <= 0.02)


def starts(bench: Bench) -> None:
    """One chain from other starting days, in windows that hold day 181, and the collapsed move."""

    def shown(fit: sstnet.Fit) -> str:
        return f"{describe(fit)}, DIC {fit.summary()['dic']:.0f}"

    for start in (170, 190):
        fit = paper_fit(bench, changepoints=[[start - 20, start + 20]])
        bench.target(
            f"stays near {start}", shown(fit), abs(fit.changepoints[0]["day"] - start) <= 2
        )
    bench.note(f"collapsed: {shown(paper_fit(bench, changepoint_update='collapsed'))}")


def variants(bench: Bench) -> None:
    """The other two variants with their defaults, for two seeds."""
    for variant in ("local", "seasonal"):
        cube = paper_cube(variant)
        fits = [bench.fit(cube, variant=variant, seed=seed) for seed in (1, 2)]
        for fit in fits:
            bench.note(f"{variant}: {describe(fit)}, {fit.diagnostics['verdict']}")
            if fit.change_test:
                bench.note(f"p = {fit.change_test['p_value']:.3f} for one network all year")
        first, second = (fit.selected.values for fit in fits)
        shared = list(map(overlap, first, second)) if first.shape == second.shape else [0]
        bench.target(f"{variant}, overlap ≥ 0.8", f"{np.round(shared, 2)}", min(shared) >= 0.8)


if __name__ == "__main__":
    main([figures, starts, variants], __doc__)
