"""The inclusion probabilities of the published prior, once truncated to positive definite Ω.

The truncated prior has no closed form, so it is sampled by running the sweep with no data.
"""

from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import norm

from sstnet.experiments import paper
from sstnet.experiments.run import Run
from sstnet.experiments.tables import Table, column
from sstnet.model.variants.published.graphs import sample_graph
from sstnet.model.variants.published.prior import PublishedPrior
from sstnet.plots.charts import page_legend, titled_page
from sstnet.plots.style import INK, PALETTES, series_look
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import SamplerSettings

_ALPHA, _SPIKE_SD = 2, 0.02
_LOCATIONS = (5, 10, 15, 20)
_NEIGHBOURS = (1, 2, 3, 4, 5)  # the Beta mean is this over p − 1
_BATCHES = 20
_BINS = np.linspace(-4, 4, 81)  # in standard deviations of the spike or of the slab


@dataclass(frozen=True)
class Case:
    """One prior to sample. The defaults are those of the simulation study."""

    locations: int = 15
    basis_size: int = 5
    slab_ratio: float = 50
    beta: float = 7


def sample_prior(case: Case, sampler: SamplerSettings) -> xr.Dataset:
    """Sample one prior, looking only at entries between different sites.

    Returns
    -------
    For each draw, the share of `entries` in the slab and of `pairs` with any such entry; and
    `counts(component, bin)` of the values in the spike and the slab, with their `totals`.
    """
    size, order = case.basis_size, case.locations * case.basis_size
    prior = PublishedPrior(_ALPHA, case.beta, _SPIKE_SD, case.slab_ratio * _SPIKE_SD)
    rows, columns = np.triu_indices(case.locations, 1)
    positions = np.arange(order**2).reshape(case.locations, size, case.locations, size)
    between = positions[rows, :, columns].reshape(len(rows), -1)
    shares, counts, totals = [], np.zeros((2, len(_BINS) - 1)), np.zeros(2)
    scatter = np.zeros((order, order))
    for rng in np.random.default_rng(sampler.seed).spawn(sampler.chains):
        for precision, included in sample_graph(
            scatter, 0, size, prior, sampler.warmup, sampler.draws, rng, sampler.engine
        ):
            slab, values = included.take(between), precision.take(between)
            shares.append((slab.mean(), slab.any(axis=1).mean()))
            for index, part in enumerate(
                (values[~slab] / prior.spike_sd, values[slab] / prior.slab_sd)
            ):
                counts[index] += np.histogram(part, len(_BINS) - 1, (_BINS[0], _BINS[-1]))[0]
                totals[index] += len(part)
    entries, pairs = np.transpose(shares)
    return xr.Dataset(
        {
            "entries": ("draw", entries),
            "pairs": ("draw", pairs),
            "counts": (("component", "bin"), counts),
            "totals": ("component", totals),
        }
    )


def reproduce_prior(run: Run, sampler: SamplerSettings) -> None:
    """Write the inclusion probabilities, the K × h table and the two densities."""
    by_mean = [
        Case(locations, beta=_ALPHA * ((locations - 1) / neighbours - 1))
        for locations in _LOCATIONS
        for neighbours in _NEIGHBOURS
        if neighbours < locations - 1
    ]
    by_size = [Case(basis_size=size, slab_ratio=ratio) for size, ratio in paper.PRIOR_INCLUSION]

    def finish(case: Case) -> xr.Dataset:
        record = asdict(case) | {"sampler": sampler.model_dump()}
        compute = partial(sample_prior, case, sampler)
        return run.store.dataset("prior", compute, record, sampler.seed)

    cases = by_mean + by_size
    results = dict(zip(cases, run.each("Sampling priors", finish, cases), strict=True))
    means, sizes = (
        pd.DataFrame([_summary(case, results[case]) for case in group])
        for group in (by_mean, by_size)
    )
    run.table(_mean_table(means))
    run.table(_size_table(sizes, sampler))
    run.figure("inclusion", _inclusion_figure(means, run.style))
    run.figure("densities", _density_figure(results[Case()], run.style))


def _summary(case: Case, result: xr.Dataset) -> dict[str, float]:
    """Return a case's inclusion probabilities, with Monte Carlo standard errors by batch means."""
    row = asdict(case) | {"beta_mean": _ALPHA / (_ALPHA + case.beta)}
    for name, space in (("entries", "coefficient_space"), ("pairs", "function_space")):
        trace = result[name].values
        batches = pd.Series(map(np.mean, np.array_split(trace, min(_BATCHES, len(trace)))))
        row |= {space: trace.mean(), f"{space}_se": batches.sem()}
    return row


def _mean_table(data: pd.DataFrame) -> Table:
    shown = {
        "p": data["locations"],
        "Beta mean": column(data, "beta_mean", 3),
        "Coefficient space": column(data, "coefficient_space", 3),
        "Function space": column(data, "function_space", 3),
    }
    caption = "Prior inclusion probability against the Beta mean, with α = 2, K = 5 and h = 50."
    note = (
        "The paper shows these only as figures. It finds the probability below the Beta mean in "
        "the coefficient space, slightly below 0.143 at p = 15 and a mean of 0.214, and higher in "
        "the function space. Its means 4/4 and 5/4 for p = 5 belong to no Beta distribution."
    )
    return Table("inclusion", caption, data, pd.DataFrame(shown), [note])


def _size_table(data: pd.DataFrame, sampler: SamplerSettings) -> Table:
    data = data.assign(paper=list(paper.PRIOR_INCLUSION.values()))
    shown = {"K": data["basis_size"].unique()}
    for ratio, part in data.groupby("slab_ratio"):
        shown[f"h = {ratio}"] = column(part, "coefficient_space", 3)
        shown[f"Paper, h = {ratio}"] = column(part, "paper")
    caption = "Prior inclusion probability of an entry between locations, by K and h."
    note = (
        f"α = 2, β = 7, p = 15 and a spike of standard deviation {_SPIKE_SD}, from "
        f"{sampler.chains * sampler.draws} draws. The largest difference from the paper is "
        f"{(data['coefficient_space'] - data['paper']).abs().max():.3f}, and the largest Monte "
        f"Carlo standard error {data['coefficient_space_se'].max():.4f}."
    )
    return Table("inclusion_by_size", caption, data, pd.DataFrame(shown), [note])


def _inclusion_figure(data: pd.DataFrame, style: FigureSettings) -> Figure:
    figure, axes = titled_page(["Coefficient space", "Function space"], 19, style)
    for ax, space, top in zip(axes, ("coefficient", "function"), (0.8, 1.03), strict=True):
        for number, (locations, part) in enumerate(data.groupby("locations")):
            line = part.set_index("beta_mean")[f"{space}_space"]
            ax.plot(line, label=f"p = {locations}", **series_look(number, style))
        ax.plot([0, 0.8], [0, 0.8], ":", color="#808080", label="Equal to the Beta mean")
        ax.set(xlabel="Beta mean, α / (α + β)", xlim=(0, 0.8))
        ax.set(ylabel="Prior inclusion probability", ylim=(0, top))
    page_legend(figure, axes[0].get_legend_handles_labels()[0], style)
    return figure


def _density_figure(result: xr.Dataset, style: FigureSettings) -> Figure:
    figure, axes = titled_page(["Spike", "Slab"], 15, style)
    sds = (_SPIKE_SD, Case().slab_ratio * _SPIKE_SD)
    for index, (ax, sd) in enumerate(zip(axes, sds, strict=True)):
        edges = _BINS * sd
        density = result["counts"].values[index] / result["totals"].values[index] / np.diff(edges)
        colour = PALETTES[style.palette].colour(0)
        ax.stairs(density, edges, fill=True, color=colour, alpha=0.7, label="Sampled prior")
        ax.plot(edges, norm.pdf(edges, 0, sd), ":", color=INK, label="Unconstrained normal")
        ax.set(xlabel="Entry of the precision matrix", ylabel="Density")
        ax.locator_params(axis="x", nbins=5)
    page_legend(figure, axes[0].get_legend_handles_labels()[0], style)
    return figure
