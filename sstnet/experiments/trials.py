"""A trial is one method on one simulated data set. Its outcome is compared with the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.experiments.metrics import Recovery, recovery
from sstnet.experiments.simulator import Truth
from sstnet.model.variants import VARIANTS
from sstnet.settings.model import ModelSettings

DAYS = 256
LABELS = {
    "published": "published",
    "local": "local",
    "ps-fgm": "PS-FGM",
    "bl-fgm-indp": "BL-FGM-indp",
    "bl-fgm-full": "BL-FGM-full",
    "b-ggm": "B-GGM",
    "b-ggm-script": "B-GGM, 2 days",
    "correlation": "Correlation",
    "correlation-top": "Correlation, top",
}
_MODELS: dict[str, dict[str, Any]] = {
    "published": {"variant": "published", "basis_size": 5, "alpha": 2, "beta": 7},
    "local": {"variant": "local"},
}


@dataclass(frozen=True)
class Trial:
    """A method, and the data set that it is tried on. The defaults are those of Table 1."""

    method: str
    truth: Truth
    seed: int
    years: int = 50
    changepoints: tuple[int, ...] = (129,)
    windows: tuple[tuple[int, int], ...] = ((109, 149),)
    model: dict[str, Any] = field(default_factory=dict)
    sampler: dict[str, Any] = field(default_factory=dict)

    def model_settings(self) -> ModelSettings:
        keys = _MODELS[self.method] | self.model
        keys["changepoints"] = self.windows
        return VARIANTS[self.method].resolve(ModelSettings(**keys), np.arange(1, DAYS + 1), None)


@dataclass(frozen=True)
class Outcome:
    """A finished trial.

    `result` has `selected(estimate, source, target)`, with the `segment` index of each estimate:
    one graph a segment, or one a day. sstnet's variants add `changepoint` and `cpu_seconds`, and
    the published one `pi` and `block_norm`.
    """

    trial: Trial
    result: xr.Dataset

    def metrics(self) -> pd.DataFrame:
        """Return TPR, FPR and MCC by segment, from 1. Daily graphs' values are averaged."""
        segment = self.result["segment"].values
        rates = recovery(self.result["selected"].values, self.trial.truth.graph[segment])
        return pd.DataFrame(rates._asdict()).groupby(pd.Index(segment + 1, name="segment")).mean()


def summarise(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """Return each segment's mean TPR, FPR and MCC, with standard deviations over the data sets."""
    groups = pd.concat([outcome.metrics() for outcome in outcomes]).groupby("segment")
    summary = groups.mean().join(groups.std().add_suffix("_sd")).assign(data_sets=len(outcomes))
    order = [name + suffix for name in Recovery._fields for suffix in ("", "_sd")]
    return summary[["data_sets", *order]].reset_index()
