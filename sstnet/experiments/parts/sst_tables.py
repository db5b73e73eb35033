"""The tables of the application."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

from sstnet.console import counted
from sstnet.experiments import paper
from sstnet.experiments.tables import MISSING, Table, column
from sstnet.posterior.result import Fit

_PARAMETERS = {"coefficient": "Coefficients", "sigma": "σ", "changepoint": "τ"}


def _describe(fits: dict[str, Fit], same_data: bool) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the columns that identify each model: as numbers for the CSV, and as text to show."""
    data = pd.DataFrame(
        {
            "model": name,
            "paper_data": same_data,
            "changepoints": len(fit.changepoints),
            "basis_size": fit.model.basis_size,
            "alpha": fit.model.alpha,
            "beta": fit.model.beta,
        }
        for name, fit in fits.items()
    )
    shown = {
        "Changepoints": data["changepoints"],
        "K": data["basis_size"],
        "α, β": [f"{fit.model.alpha:g}, {fit.model.beta:g}" for fit in fits.values()],
    }
    return data, shown


def models(fits: dict[str, Fit], refused: Sequence[str], same_data: bool) -> Table:
    """DIC, changepoints and edge counts, beside what the paper found in the tropical Pacific."""
    data, shown = _describe(fits, same_data)
    data["days"] = [" ".join(str(c["day"]) for c in fit.changepoints) for fit in fits.values()]
    data["edges"] = [" ".join(str(s["edges"]) for s in fit.segments) for fit in fits.values()]
    data["dic"] = [fit.summary()["dic"] for fit in fits.values()]
    # What the paper reports, by the model that it reports it for.
    keys = [
        (row.changepoints, row.basis_size) if (row.alpha, row.beta) == (10, 40) else None
        for row in data.itertuples()
    ]
    reported: dict[str, dict[Any, int]] = {
        "dic": paper.SST_DIC,
        "day": {(1, 10): paper.SST_CHANGEPOINT},
        "edges": {(0, 10): paper.SST_STATIC_EDGES},
    }
    for name, values in reported.items():
        data[f"paper_tropical_{name}"] = [values.get(key, np.nan) for key in keys]
    shown |= {
        "τ": [days.replace(" ", ", ") or MISSING for days in data["days"]],
        "Edges": [edges.replace(" ", ", ") for edges in data["edges"]],
        "DIC": column(data, "dic", 0),
        "Paper's τ": column(data, "paper_tropical_day", 0),
        "Paper's edges": column(data, "paper_tropical_edges", 0),
        "Paper's DIC": column(data, "paper_tropical_dic", 0),
    }
    note = "The paper's values are for its tropical Pacific data"
    note += "." if same_data else ", and cannot be compared with these."
    note += " It prints 82 edges, counting each pair twice."
    main = fits["one_changepoint"]
    source = main.curves.attrs.get("source", "not recorded")
    notes = [note, *refused, f"Data: {source.rstrip('.')}."]
    knots = f", knots = {main.model.knots}" if main.model.basis == "bspline" else ""
    caption = f"The published model's fits (basis = {main.model.basis}{knots})."
    return Table("models", caption, data, pd.DataFrame(shown), notes)


def convergence(fits: dict[str, Fit], same_data: bool) -> Table:
    """The paper's Geweke checks, and the agreement between chains, which it does not report."""
    data, shown = _describe(fits, same_data)
    diagnostics = [fit.diagnostics for fit in fits.values()]
    level = diagnostics[0]["geweke"]["level"]
    for parameter, label in _PARAMETERS.items():
        z_scores = [_absolute_z_scores(each["geweke"]["z"], parameter) for each in diagnostics]
        tests = data[f"{parameter}_tests"] = [len(z) for z in z_scores]
        failed = data[f"{parameter}_failed"] = [(z > norm.isf(level / 2)).sum() for z in z_scores]
        shown[label] = [f"{f} of {n}" if n else MISSING for f, n in zip(failed, tests, strict=True)]
    data["r_hat"] = [max(filter(None, d["r_hat"].values()), default=np.nan) for d in diagnostics]
    data["overlap"] = [min(each["overlap"], default=np.nan) for each in diagnostics]
    data["verdict"] = [each["verdict"] for each in diagnostics]
    shown |= {
        "Largest R-hat": column(data, "r_hat"),
        "Overlap": column(data, "overlap"),
        "Verdict": data["verdict"],
    }
    sampler = next(iter(fits.values())).sampler
    note = (
        f"Failed Geweke checks at the {level:.0%} level, over {counted(sampler.chains, 'chain')} "
        f"of {sampler.warmup} + {sampler.draws} iterations, for a sample of the coefficients and "
        "for every σ and τ. A constant or very short trace cannot be checked. The paper reports "
        "that its checks passed. Overlap is the share of edges that two chains have in common, in "
        "the worst segment."
    )
    return Table("convergence", "Convergence.", data, pd.DataFrame(shown), [note])


def _absolute_z_scores(by_trace: dict[str, list[float | None]], parameter: str) -> np.ndarray:
    chains = (row for name, row in by_trace.items() if name.startswith(parameter))
    return np.abs([z for row in chains for z in row if z is not None])
