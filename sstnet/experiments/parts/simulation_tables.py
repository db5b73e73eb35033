"""The tables of the simulation study."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sstnet.console import counted
from sstnet.experiments import metrics, paper
from sstnet.experiments.running import SCRIPT_DAYS, SPLINES, WAVELETS
from sstnet.experiments.settings import ReproduceSettings
from sstnet.experiments.tables import Table, column, number
from sstnet.experiments.trials import DAYS, LABELS, Outcome, summarise
from sstnet.settings.model import SamplerSettings

METRICS = metrics.Recovery._fields
SPREADS = "Means, with standard deviations over data sets in brackets."
Groups = dict[str, list[Outcome]]


def chain_note(sampler: SamplerSettings) -> str:
    """Return a sentence on sstnet's chains: their number, length and changepoint update."""
    chains = "one chain" if sampler.chains == 1 else f"{sampler.chains} chains"
    return (
        f"sstnet runs {chains} of {sampler.warmup} + {sampler.draws} iterations, with the "
        f"{sampler.changepoint_update} changepoint update."
    )


def methods(
    name: str, caption: str, groups: Groups, settings: ReproduceSettings, sampler: SamplerSettings
) -> Table:
    """The paper's Table 1, with a column for each method."""
    data = _beside_paper(groups, paper.RECOVERY, "method")
    notes = [SPREADS, "The paper's values are for its own single truth."]
    if settings.variants:
        notes.append(chain_note(sampler))
    if set(groups) - set(settings.variants):
        notes.append("Competitors other than BL-FGM-full are told the changepoint.")
    by_method = {
        "bl-fgm-indp": f"BL-FGM-indp uses the {WAVELETS} coarsest Haar wavelets of each segment.",
        "bl-fgm-full": f"BL-FGM-full uses {SPLINES} B-splines.",
        "b-ggm": f"B-GGM runs on {settings.ggm_days} evenly spaced days of the {DAYS}, and apart "
        f"from that on days {SCRIPT_DAYS[0]} and {SCRIPT_DAYS[1]}, as in the authors' script.",
        "correlation": "Correlation keeps the pairs beyond 0.5 in absolute value.",
        "correlation-top": "Correlation, top, keeps as many pairs as the true graph has edges.",
    }
    notes += [note for method, note in by_method.items() if method in groups]
    shown = _by_column(data, "method").rename(columns=LABELS)
    return Table(name, caption, data, shown, [" ".join(notes)])


def sensitivity(groups: Groups) -> Table:
    """The published variant under other priors and knots."""
    reported = {
        label: paper.STRONG_PRIOR_RECOVERY if "α = 10" in label else paper.RECOVERY["published"]
        for label in groups
    }
    data = _beside_paper(groups, reported, "setting")
    days = {
        label: pd.Series([outcome.result["changepoint"].item() for outcome in outcomes])
        for label, outcomes in groups.items()
    }
    data["day"] = [days[label].mean() for label in data["setting"]]
    data["day_sd"] = [days[label].std() for label in data["setting"]]
    shown = _by_column(data, "setting")
    shown.loc[len(shown)] = ["", "τ", *column(data[data["segment"] == 1], "day", 1)]
    caption = "Graph recovery of the published variant under other settings."
    note = f"{SPREADS} Unless a column says otherwise, α = 2, β = 7 and the knots are even."
    return Table("sensitivity", caption, data, shown, [note])


def _beside_paper(groups: Groups, reported: dict[str, paper.Metrics], key: str) -> pd.DataFrame:
    """Return a row for each group and segment, with our metrics and the paper's."""
    names = [f"paper_{metric}{suffix}" for metric in METRICS for suffix in ("", "_sd")]
    frames = []
    for label, outcomes in groups.items():
        frame = summarise(outcomes)
        frame.insert(0, key, label)
        frame[names] = np.reshape(reported[label], (2, -1)) if label in reported else np.nan
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def _by_column(data: pd.DataFrame, key: str) -> pd.DataFrame:
    """Lay out the result of `_beside_paper` as text, with a column for each value of `key`."""
    rows = [{"Segment": "", "Metric": "Data sets"} | dict(data[[key, "data_sets"]].values)]
    for segment, part in data.groupby("segment"):
        for metric in METRICS:
            for name, label in ((metric, metric.upper()), (f"paper_{metric}", "paper")):
                cells = dict(zip(part[key], column(part, name), strict=True))
                rows.append({"Segment": segment if name == "tpr" else "", "Metric": label} | cells)
    return pd.DataFrame(rows)


def block_values(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """One row for each data set, segment and pair: `true`, `selected`, `pi` and `block_norm`."""
    frames = []
    for outcome in outcomes:
        truth = outcome.trial.truth
        pairs = (slice(None), *np.triu_indices(truth.locations, 1))
        arrays = {name: outcome.result[name].values for name in ("selected", "pi", "block_norm")}
        arrays["true"] = truth.graph
        frames.append(pd.DataFrame({name: array[pairs].ravel() for name, array in arrays.items()}))
    return pd.concat(frames, ignore_index=True)


def blocks(outcomes: Sequence[Outcome]) -> Table:
    """Mean π and the blocks' Frobenius norms, for edges and for other pairs."""
    values = block_values(outcomes)
    rows = []
    for graph in ("true", "selected"):
        for edge, part in values.groupby(graph):
            row = {"graph": graph, "edge": edge}
            for name in ("pi", "block_norm"):
                row |= {name: part[name].mean(), f"{name}_sd": part[name].std()}
            rows.append(row | {"paper_pi": paper.MEAN_PI[edge] if graph == "true" else np.nan})
    data = pd.DataFrame(rows)
    shown = {
        "Graph": data["graph"],
        "Pairs": data["edge"].map({True: "edges", False: "non-edges"}),
        "Mean π": column(data, "pi"),
        "Paper": column(data, "paper_pi"),
        "Frobenius norm": column(data, "block_norm"),
    }
    caption = "Posterior means of π and of the precision's blocks, in the published variant."
    data_sets = counted(len(outcomes), "data set")
    note = f"Both segments of {data_sets}. Brackets hold the standard deviation over pairs."
    return Table("blocks", caption, data, pd.DataFrame(shown), [note])


def changepoints(groups: dict[tuple[str, tuple[int, ...]], list[Outcome]]) -> Table:
    """Central, off-centre and multiple changepoints."""
    rows, lines = [], []
    for (variant, days), outcomes in sorted(groups.items(), key=lambda g: (len(g[0][1]), g[0][1])):
        found = pd.DataFrame([outcome.result["changepoint"].values for outcome in outcomes])
        windows = outcomes[0].trial.windows
        reported = paper.CHANGEPOINT if (variant, days) == ("published", (129,)) else (np.nan,) * 2
        part = pd.DataFrame(windows, columns=["window_first", "window_last"]).assign(
            changepoints=len(days),
            true_day=days,
            variant=variant,
            data_sets=len(outcomes),
            day=found.mean(),
            day_sd=found.std(),
            largest_error=(found - np.array(days)).abs().max(),
            mcc=summarise(outcomes)["mcc"].mean(),
            paper_day=reported[0],
            paper_day_sd=reported[1],
        )
        rows.append(part)
        lines.append(
            {
                "True τ": ", ".join(map(str, days)),
                "Windows": ", ".join(f"{first}–{last}" for first, last in windows),
                "Variant": variant,
                "Data sets": len(outcomes),
                "Estimated τ": ", ".join(column(part, "day", 1)),
                "Paper": number(reported[0], reported[1], 1),
                "Largest error": part["largest_error"].max(),
                "Mean MCC": column(part, "mcc")[0],
            }
        )
    note = (
        f"{SPREADS} Each estimate is a posterior median, in days. Beyond τ = 129 the paper gives "
        "no figures, and says that the true changepoints were found quickly."
    )
    return Table("changepoints", "Changepoints.", pd.concat(rows), pd.DataFrame(lines), [note])


def static(groups: Groups) -> Table:
    """One graph for the whole year, fitted to data that have two."""
    rows = []
    for variant, outcomes in groups.items():
        first, second = outcomes[0].trial.truth.graph
        selected = np.concatenate([outcome.result["selected"].values for outcome in outcomes])
        graphs = {"segment 1": first, "segment 2": second, "either": first | second}
        for name, graph in graphs.items():
            rates = pd.DataFrame(metrics.recovery(selected, graph)._asdict())
            rates.insert(0, "edges", selected.sum(axis=(1, 2)) // 2)
            row = {"variant": variant, "data_sets": len(outcomes), "against": name}
            row["true_edges"] = graph.sum() // 2
            rows.append(row | dict(rates.mean()) | dict(rates.std().add_suffix("_sd")))
    data = pd.DataFrame(rows)
    shown = {
        "Variant": data["variant"],
        "Data sets": data["data_sets"],
        "True graph": data["against"],
        "True edges": data["true_edges"],
        "Edges found": column(data, "edges", 1),
    } | {metric.upper(): column(data, metric) for metric in METRICS}
    note = f"{SPREADS} The paper gives no figures, and finds a very dense graph with a large FPR."
    return Table("static", "A static fit to changing graphs.", data, pd.DataFrame(shown), [note])
