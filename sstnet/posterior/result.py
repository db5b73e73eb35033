"""A finished fit, and what can be read from it."""

import html
import json
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.dates import day_label, last_day, month_day
from sstnet.errors import SstnetError
from sstnet.geo import distance_km
from sstnet.model.variants import variant_of
from sstnet.posterior.diagnostics import diagnose
from sstnet.posterior.edges import check_rule, select_edges
from sstnet.posterior.network import network
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings
from sstnet.storage import UnreadableFileError, atomic_path, check_stamp

_GROUPS = {"posterior", "sample_stats", "warmup_posterior", "means", "observed_data", "derived"}


class Fit:
    """The posterior of one model for one cube.

    Attributes
    ----------
    tree
        Everything that is stored, as an ArviZ-style DataTree.
    model, sampler, graph
        The settings, with their defaults filled in.
    variant, findings
        The object that `model.variant` names, and the results that only it has.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        settings = json.loads(tree.attrs["settings"])
        self.model = ModelSettings(**settings["model"])
        self.sampler = SamplerSettings(**settings["sampler"])
        self.graph = GraphSettings(**settings["graph"])
        self.variant = variant_of(self.model)
        self.findings: dict[str, Any] = json.loads(tree.attrs.get("findings", "{}"))

    @property
    def curves(self) -> xr.DataArray:
        """The (year, day, location) curves that were fitted."""
        return self._group("observed_data")["curves"]

    def fitted(self) -> xr.DataArray:
        """The posterior mean of the curves without their noise, gaps included.

        With the local variant it is NaN on a day that no year covers at that location.
        """
        return self.curves.copy(data=self._group("derived")["fitted"].values).rename("fitted")

    @property
    def profile(self) -> xr.DataArray:
        """The scan's (change, day) log likelihood for each changepoint; NaN outside its window."""
        return self._group("derived")["profile"]

    @cached_property
    def score(self) -> xr.DataArray:
        """(segment, source, target) scores, pooled over chains.

        For the local variant, the posterior probability of an edge. For the published one, the
        largest inclusion probability in the pair's block.
        """
        means = self._group("means")
        score = self.variant.pooled_score({name: means[name].values for name in means})
        return means["pair_score"].mean("chain").copy(data=score).rename("score")

    @cached_property
    def selected(self) -> xr.DataArray:
        """(segment, source, target), true for the pairs that the graph settings make edges."""
        return self._select(self.score).rename("selected")

    @cached_property
    def strength(self) -> xr.DataArray:
        """(segment, source, target) same-day partial correlations, given all other locations."""
        return self._group("means")["strength"].mean("chain")

    @cached_property
    def bootstrap(self) -> xr.Dataset | None:
        """Each replicate's `changepoint` and `score`, and the `frequency` of each edge; or None."""
        if "bootstrap" not in self.tree.children:
            return None
        replicates = self._group("bootstrap")
        return replicates.assign(frequency=self._select(replicates["score"]).mean("replicate"))

    @cached_property
    def changepoints(self) -> list[dict[str, Any]]:
        """Each changepoint's median `day` and `date`, with a 95% interval from `low` to `high`.

        `interval` says where that comes from: the "bootstrap" if there is one, or else the
        "posterior", which is far too narrow where residuals are autocorrelated.
        """
        if not self.model.changepoints:
            return []
        draws = self._group("posterior")["changepoint"].values.reshape(-1, len(self.profile))
        varied = draws if self.bootstrap is None else self.bootstrap["changepoint"].values
        days = np.quantile(draws, 0.5, axis=0, method="lower")
        lows = np.minimum(np.quantile(varied, 0.025, axis=0, method="lower"), days)
        highs = np.maximum(np.quantile(varied, 0.975, axis=0, method="higher"), days)
        return [
            {"day": day, "date": self._date(day), "low": low, "high": high}
            | {"interval": "posterior" if self.bootstrap is None else "bootstrap"}
            for day, low, high in zip(days.tolist(), lows.tolist(), highs.tolist(), strict=True)
        ]

    @cached_property
    def segments(self) -> list[dict[str, Any]]:
        """Each segment's number, first and last day and date, and number of edges."""
        days = self.curves["day"].values
        cuts = [int(days[0]), *(change["day"] for change in self.changepoints)]
        lasts = [cut - 1 for cut in cuts[1:]] + [
            last_day(days.tolist(), self.curves.attrs.get("start"))
        ]
        return [
            {"segment": index + 1, "first_day": first, "last_day": last}
            | {"first_date": self._date(first), "last_date": self._date(last)}
            | {"edges": int(self.selected[index].sum()) // 2}
            for index, (first, last) in enumerate(zip(cuts, lasts, strict=True))
        ]

    @cached_property
    def sides(self) -> list[tuple[int, int]]:
        """The positions, from 0, of the segments before and after each changepoint."""
        count = self.score.sizes["segment"]
        first = 0 if self.variant.circular and count > 1 else 1
        return [((after - 1) % count, after) for after in range(first, count)]

    @cached_property
    def transitions(self) -> tuple[np.ndarray, np.ndarray]:
        """The (change, p, p) probabilities that an edge appears, and that it disappears; or NaN."""
        means, score = self._group("means"), self.score.values
        kept = means["kept"].values.mean(axis=0) if "kept" in means else np.nan
        before, after = np.array(self.sides, int).reshape(-1, 2).T
        return np.maximum(score[after] - kept, 0), np.maximum(score[before] - kept, 0)

    @cached_property
    def diagnostics(self) -> dict[str, Any]:
        """The `verdict` on the chains, with its `message`, `advice` and figures."""
        graphs = self._select(self._group("means")["pair_score"]).values
        return diagnose(self.tree, graphs, self.model, self.sampler)

    def edges(self) -> pd.DataFrame:
        """One row for each segment and unordered pair, selected or not.

        `appears` and `disappears` are the probabilities that the edge does so at the changepoint
        which opens the row's segment. `bootstrap` is the share of replicates that select it.
        """
        curves, score = self.curves, self.score.values
        segment, source, target = np.nonzero(np.triu(np.ones(score.shape), 1))
        index, names = (segment, source, target), curves["location"].values
        table = {"segment": segment + 1, "source": names[source], "target": names[target]}
        table |= {"score": score[index], "selected": self.selected.values[index]}
        unknown = np.full(len(names), np.nan)
        lat, lon = (
            curves[name].values if name in curves.coords else unknown for name in ("lat", "lon")
        )
        table |= {"source_lat": lat[source], "source_lon": lon[source]}
        table |= {"target_lat": lat[target], "target_lon": lon[target]}
        table["distance_km"] = distance_km(lat[source], lon[source], lat[target], lon[target])
        table["strength"] = self.strength.values[index]

        appears, disappears, frequency = np.full((3, *score.shape), np.nan)
        opened = [after for _, after in self.sides]
        appears[opened], disappears[opened] = self.transitions
        if self.bootstrap is not None:
            frequency = self.bootstrap["frequency"].values
        table |= {"appears": appears[index], "disappears": disappears[index]}
        return pd.DataFrame(table | {"bootstrap": frequency[index]})

    def summary(self) -> dict[str, Any]:
        """The result in brief, fit for JSON."""
        curves = self.curves
        return {
            "changepoints": self.changepoints,
            "segments": self.segments,
            "dic": float(self._group("means")["dic"].mean()),
            "diagnostics": self.diagnostics,
            "warnings": self._warnings(),
            "sampling_seconds": float(self.tree.attrs["sampling_seconds"]),
            "data": {
                "years": curves.sizes["year"],
                "days": curves.sizes["day"],
                "locations": curves.sizes["location"],
                "source": curves.attrs.get("source"),
                "preprocessing": curves.attrs.get("preprocessing"),
                "interpolated_values": int(curves.attrs.get("interpolated_values", 0)),
                "missing_values": int(curves.isnull().sum()),
            },
        }

    def with_graph(self, graph: GraphSettings) -> "Fit":
        """The same posterior, with its edges selected by another rule."""
        check_rule(graph, self.model)
        return Fit(with_settings(self.tree, "graph", graph.model_dump()))

    def to_networkx(self, segment: int | None = None) -> Any:
        """The selected edges as a NetworkX graph; see `sstnet.to_networkx`."""
        return network(self.edges(), self.curves, self.segments, segment)

    def save(self, path: Path | str) -> None:
        """Write the fit as NetCDF, which `load_fit` and ArviZ read."""
        with atomic_path(Path(path)) as temporary:
            self.tree.to_netcdf(temporary, engine="netcdf4")

    def __repr__(self) -> str:
        return "\n  ".join(self._description())

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, self._description())
        edges = self.edges().query("selected").sort_values("score", ascending=False, kind="stable")
        shown = edges[["segment", "source", "target", "score", "strength"]]
        table = shown.to_html(index=False, max_rows=12, float_format="{:.2f}".format)
        return f"<b>{title}</b><ul>{''.join(f'<li>{line}</li>' for line in lines)}</ul>{table}"

    def _description(self) -> list[str]:
        start, (years, _, locations) = self.curves.attrs.get("start"), self.curves.shape
        title = f"sstnet fit: {self.model.variant} variant, {locations} locations, {years} years"
        segments = [
            f"Segment {part['segment']}, {day_label(part['first_day'], start)} to "
            f"{day_label(part['last_day'], start)}: "
            f"{part['edges']} edge{'s' * (part['edges'] != 1)}"
            for part in self.segments
        ]
        return [title, *segments, self.diagnostics["message"]]

    def _warnings(self) -> list[str]:
        warnings = json.loads(self.curves.attrs.get("notes", "[]"))
        warnings += json.loads(self.tree.attrs["warnings"])
        likeliest = np.fmax(*self.transitions).max(axis=(1, 2), initial=0)
        for change, profile, chance in zip(self.changepoints, self.profile, likeliest, strict=True):
            searched = profile.dropna("day")["day"].values
            warnings += self.variant.changepoint_warnings(change["day"], searched, chance)
        return warnings

    def _group(self, name: str) -> xr.Dataset:
        return self.tree.children[name].to_dataset()

    def _select(self, score: xr.DataArray) -> xr.DataArray:
        return score.copy(data=select_edges(score.values, self.graph)).drop_attrs()

    def _date(self, day: int) -> str | None:
        start = self.curves.attrs.get("start")
        return None if start is None else month_day(day, start)


def with_settings(tree: xr.DataTree, section: str, values: dict[str, Any]) -> xr.DataTree:
    """A shallow copy of a tree, with one section of its recorded settings replaced."""
    settings = json.loads(tree.attrs["settings"]) | {section: values}
    tree = tree.copy()
    tree.attrs = tree.attrs | {"settings": json.dumps(settings, sort_keys=True)}
    return tree


def load_fit(path: Path | str) -> Fit:
    """Read a fit, whole, into memory.

    Parameters
    ----------
    path
        A run's posterior.nc, or a file from `Fit.save`.
    """
    path = Path(path)
    if not path.is_file():
        raise SstnetError(f"There is no file {path}. Give the path of a run's posterior.nc.")
    damaged = f"{path} is damaged, or is not an sstnet posterior file. Run the fit again."
    try:
        with xr.open_datatree(path, engine="netcdf4") as opened:
            check_stamp(opened.attrs, "posterior", path)
            tree = opened.load()
    except SstnetError:
        raise
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        raise UnreadableFileError(damaged) from error
    if not set(tree.children) >= _GROUPS:
        raise UnreadableFileError(damaged)
    return Fit(tree)
