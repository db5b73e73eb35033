"""Accuracy and time as the number of sites grows, with 30 years."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator

from sstnet.experiments import paper
from sstnet.experiments.parts.simulation_tables import METRICS, SPREADS, chain_note
from sstnet.experiments.run import Run
from sstnet.experiments.running import run_trials
from sstnet.experiments.settings import ReproduceSettings
from sstnet.experiments.simulator import draw_truth
from sstnet.experiments.tables import Table, column
from sstnet.experiments.trials import DAYS, Outcome, Trial, summarise
from sstnet.model.variants import variant_of
from sstnet.plots.charts import page_legend, titled_page
from sstnet.plots.style import INK, series_look
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import SamplerSettings

_YEARS = 30
_PAPER_ITERATIONS = 10_000


def reproduce_scaling(run: Run, settings: ReproduceSettings, sampler: SamplerSettings) -> None:
    """Write the scaling table and figure. Each data set has a truth of its own."""
    for variant in settings.variants:  # refuse sizes beyond the sampler before drawing any truth
        model = Trial(variant, draw_truth(2), 0).model_settings()
        variant_of(model).cost((_YEARS, DAYS, max(settings.locations)), model, sampler, gaps=False)
    plan = {}
    for locations in sorted(settings.locations):
        seeds = [settings.seed + 100 * locations + n for n in range(settings.scaling_data_sets)]
        truths = {seed: draw_truth(locations, seed=seed) for seed in seeds}
        for variant in settings.variants:
            trials = [Trial(variant, truth, seed, _YEARS) for seed, truth in truths.items()]
            plan[variant, locations] = trials
    outcomes = run_trials(run, plan, settings, sampler)
    data = pd.concat([_rows(found, sampler) for found in outcomes.values()])
    run.table(_accuracy(data, sampler))
    run.table(_time(data[data["segment"] == 1], sampler))
    run.figure("scaling", _figure(data, run.style))


def _rows(outcomes: list[Outcome], sampler: SamplerSettings) -> pd.DataFrame:
    variant, locations = outcomes[0].trial.method, outcomes[0].trial.truth.locations
    rows = summarise(outcomes)
    rows.insert(0, "variant", variant)
    rows.insert(0, "locations", locations)
    published = variant == "published"
    reported = paper.SCALING_RECOVERY.get(locations, np.nan) if published else np.nan
    rows[[f"paper_{metric}" for metric in METRICS]] = reported
    seconds = np.mean([outcome.result["cpu_seconds"] for outcome in outcomes])
    iterations = sampler.chains * (sampler.warmup + sampler.draws)
    return rows.assign(
        cpu_seconds=seconds,
        minutes=seconds / 60 * _PAPER_ITERATIONS / iterations,
        paper_minutes=paper.SCALING_MINUTES.get(locations, np.nan) if published else np.nan,
    )


def _accuracy(data: pd.DataFrame, sampler: SamplerSettings) -> Table:
    data = data.drop(columns=["cpu_seconds", "minutes", "paper_minutes"]).reset_index(drop=True)
    reported = zip(*(column(data, f"paper_{metric}") for metric in METRICS), strict=True)
    shown = {"p": data["locations"], "Variant": data["variant"], "Segment": data["segment"]}
    shown |= {metric.upper(): column(data, metric) for metric in METRICS}
    shown["Paper: TPR, FPR, MCC"] = [", ".join(r) if len(set(r)) > 1 else r[0] for r in reported]
    count = data["data_sets"][0]
    several = f"{SPREADS} Each size has {count} data sets, each from a truth of its own."
    note = f"{several if count > 1 else 'Each size has one data set.'} {chain_note(sampler)}"
    caption = f"Graph recovery as p grows, with n = {_YEARS}."
    return Table("scaling_accuracy", caption, data, pd.DataFrame(shown), [note])


def _time(data: pd.DataFrame, sampler: SamplerSettings) -> Table:
    names = ["locations", "variant", "data_sets", "cpu_seconds", "minutes", "paper_minutes"]
    data = data[names].reset_index(drop=True)
    shown = {
        "p": data["locations"],
        "Variant": data["variant"],
        "Seconds a fit": column(data, "cpu_seconds", 1),
        f"Minutes for {_PAPER_ITERATIONS} iterations": column(data, "minutes"),
        "Paper": column(data, "paper_minutes", 1),
    }
    note = (
        f"{chain_note(sampler)} Times are the worker process's CPU time for the whole fit, on the "
        f"{sampler.engine} engine with one thread, without compilation. The paper's times are "
        "from another machine."
    )
    return Table("scaling_time", "Time as p grows.", data, pd.DataFrame(shown), [note])


def _figure(data: pd.DataFrame, style: FigureSettings) -> Figure:
    figure, axes = titled_page(["Accuracy", "Time"], 17, style)
    labels = ("MCC, mean of both segments", f"Minutes for {_PAPER_ITERATIONS} iterations")
    for ax, name, label in zip(axes, ("mcc", "minutes"), labels, strict=True):
        for number, (variant, part) in enumerate(data.groupby("variant", sort=False)):
            means = part.groupby("locations")[name].mean()
            ax.plot(means, label=variant, **series_look(number, style))
        reported = data.groupby("locations")[f"paper_{name}"].mean()
        ax.plot(reported, marker="x", linestyle=":", color=INK, label="Paper")
        ax.set(xlabel="Locations", ylabel=label, xticks=reported.index)
    axes[0].set_ylim(0, 1)
    axes[1].set_yscale("log")
    axes[1].yaxis.set(major_locator=LogLocator(subs=(1, 3)), minor_locator=NullLocator())
    axes[1].yaxis.set_major_formatter("{x:g}")
    page_legend(figure, axes[0].get_legend_handles_labels()[0], style)
    return figure
