"""A finished fit, and what can be read from it."""

import json
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from importlib import import_module
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from sstnet.dates import YEAR_LENGTH, circular_quantile, last_day, month_day
from sstnet.errors import SstnetError
from sstnet.model.variants import variant_of
from sstnet.model.variants.base import Intervals
from sstnet.model.variants.wording import Account
from sstnet.posterior import forecasts
from sstnet.posterior.diagnostics import diagnose
from sstnet.posterior.edges import check_rule, select_edges
from sstnet.posterior.events import event_dataset, event_sources
from sstnet.posterior.links import link_calendar, link_relations, response
from sstnet.posterior.relations import Relations, known
from sstnet.posterior.sites import MEASURES, measure_sites, region_summary
from sstnet.posterior.stability import stability
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings
from sstnet.storage import UnreadableFileError, atomic_path, check_stamp

_GROUPS = {"posterior", "sample_stats", "warmup_posterior", "means", "observed_data", "derived"}
_ALMOST_A_YEAR = YEAR_LENGTH - 36  # days from the first monthly step to the last, at least
# The kinds of result, the most important first, each with the stored variable that it rests on.
_CONTENTS = {
    "events": ("derived", "step_residuals"),
    "links": ("means", "link_score"),
    "stability": ("derived", "link_influence"),
    "skill": ("derived", "term_places"),
    "forecast": ("derived", "forecast_mean"),
    "changepoints": ("posterior", "changepoint"),
    "edges": ("means", "pair_score"),
}


class Fit:
    """The posterior of one model for one cube.

    Attributes
    ----------
    tree
        Everything that is stored, as an ArviZ-style DataTree.
    model
        The `[model]` table, with its defaults filled in.
    sampler
        The `[sampler]` table, with its defaults filled in.
    graph
        The `[graph]` table, with its defaults filled in.
    variant
        The object that `model.variant` names.
    findings
        The results that only this variant has.
    contents
        The kinds of result that it holds, such as "links" and "edges", the most important first.
        Its tables, figures and report follow from these.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        self.tree = tree
        settings = json.loads(tree.attrs["settings"])
        self.model = ModelSettings(**settings["model"])
        self.sampler = SamplerSettings(**settings["sampler"])
        self.graph = GraphSettings(**settings["graph"])
        self.variant = variant_of(self.model)
        self.findings: dict[str, Any] = json.loads(tree.attrs.get("findings", "{}"))
        self.contents = tuple(
            name for name, (group, variable) in _CONTENTS.items() if variable in tree[group]
        )

    @cached_property
    def curves(self) -> xr.DataArray:
        """The (year, day, location) curves that were fitted."""
        return self._group("observed_data")["curves"]

    def fitted(self) -> xr.DataArray:
        """The posterior mean of the curves without their noise, gaps included.

        With the local variant it is NaN on a day that no year covers at that location. With the
        seasonal one it is what a site's own past predicts of each step, and NaN in gaps.
        """
        return self.curves.copy(data=self._group("derived")["fitted"].values).rename("fitted")

    @property
    def profile(self) -> xr.DataArray:
        """The scan's (change, day) log likelihood for each changepoint; NaN outside its window."""
        return self._group("derived")["profile"]

    @cached_property
    def score(self) -> xr.DataArray:
        """(segment, source, target) scores, pooled over chains.

        The posterior probability of an edge; for the published variant, the largest
        inclusion probability in the pair's block.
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
        """Each changepoint's `day` and `date`, with a 95% interval from `low` to `high`.

        The day is the posterior's median, or with the seasonal variant its mode. `interval` says
        where the limits come from: the "bootstrap" if there is one, or else the "posterior". It is
        "robust" if the seasonal variant has widened them, and "given" for seasons that the study
        fixed. One that wraps round the year has `high` < `low`.
        """
        if not self.sides:
            return []
        days, count = self.curves["day"].values, len(self.sides)
        draws = np.searchsorted(days, self._group("posterior")["changepoint"]).reshape(-1, count)
        kind, varied = "posterior", draws
        if self.bootstrap is not None:
            kind, varied = "bootstrap", np.searchsorted(days, self.bootstrap["changepoint"])
        # If the year is no circle, a period of twice its length keeps intervals from wrapping.
        period = len(days) * (1 if self.sides[0][1] == 0 else 2)
        middles = self.variant.changepoints(draws, period, self.findings)
        lows, highs = (circular_quantile(varied, q, period, middles) for q in (0.025, 0.975))
        kind, lows, _, highs = self.variant.widen(
            Intervals(kind, lows, middles, highs), self.findings
        )
        lows = np.maximum(lows, highs - period + 1)
        return [
            {"day": day, "date": self._date(day), "low": low, "high": high, "interval": kind}
            for day, low, high in days[np.array([middles, lows, highs]).T % period].tolist()
        ]

    @cached_property
    def segments(self) -> list[dict[str, Any]]:
        """Each segment's number, first and last day and date, and number of edges.

        One that wraps round the year has `last_day` < `first_day`.
        """
        days = self.curves["day"].values.tolist()
        firsts = [change["day"] for change in self.changepoints]
        if len(firsts) < self.score.sizes["segment"]:
            firsts.insert(0, days[0])
        final = last_day(days, self.curves.attrs.get("start"))
        lasts = [final if day == days[0] else day - 1 for day in [*firsts[1:], firsts[0]]]
        return [
            {"segment": index + 1, "first_day": first, "last_day": last}
            | {"first_date": self._date(first), "last_date": self._date(last)}
            | {"edges": int(self.selected[index].sum()) // 2}
            for index, (first, last) in enumerate(zip(firsts, lasts, strict=True))
        ]

    @property
    def change_test(self) -> dict[str, Any] | None:
        """The `p_value` of "the network is the same all year", if the variant tests that."""
        return self.findings.get("change_test")

    @property
    def account(self) -> Account:
        """The facts that the variant's sentences draw on."""
        curves, version = self.curves, self.tree.attrs["sstnet_version"]
        locations, start = curves.sizes["location"], curves.attrs.get("start")
        revision = int(self.tree.attrs.get("sampler_revision", 1))
        return Account(self.model, self.sampler, version, revision, locations, start, self.findings)

    @cached_property
    def sides(self) -> list[tuple[int, int]]:
        """The positions, from 0, of the segments before and after each changepoint."""
        count = self.score.sizes["segment"]
        first = count - len(self.profile)  # on a circle, a changepoint opens the first segment too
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
        return diagnose(self.tree, self.model, self.sampler, self.graph)

    @property
    def conclusion(self) -> str:
        """The main finding, or the main limit, in a sentence or two."""
        return self.variant.wording.conclusion(self.account)

    @property
    def warnings(self) -> list[str]:
        """Everything that a user should know about the data, the settings and the result."""
        return _wording().warnings(self)

    def day_name(self, day: int, short: bool = False) -> str:
        """A day for people to read: "5 June" or "5 Jun"; or a monthly step's month.

        Parameters
        ----------
        day
            The day, counted from 1 at the start of the cube's year.
        short
            Whether to abbreviate the month.
        """
        return _wording().day_name(self, day, short)

    def interval_phrase(self, change: dict[str, Any]) -> str:
        """Describe the interval of one of `changepoints`: by its dates, unless it is very long.

        Parameters
        ----------
        change
            An item of `changepoints`.
        """
        return _wording().interval_phrase(self, change)

    def edges(self, where: ArrayLike = True) -> pd.DataFrame:
        """One row for each segment and unordered pair, selected or not.

        `appears` and `disappears` are the probabilities that the edge does so at the changepoint
        which opens the row's segment. `bootstrap` is the share of replicates that select it.
        The seasonal variant adds a 95% interval, from `strength_low` to `strength_high`.

        Parameters
        ----------
        where
            True for the rows to keep, such as `fit.selected`, over (segment, source, target) or
            (source, target). This spares memory at many sites.
        """
        return self.relations["edges"].table(where)

    @cached_property
    def relations(self) -> dict[str, Relations]:
        """The sets of relations, each by the name of its table. The first is the main one."""
        readers: dict[str, Callable[[], Relations]] = {
            "links": partial(link_relations, self.tree, self.graph),
            "edges": self._edges,
        }
        return {name: readers[name]() for name in self.contents if name in readers}

    def _edges(self) -> Relations:
        means, score, strength = self._group("means"), self.score.values, self.strength.values
        unknown = np.broadcast_to(np.nan, score.shape)
        unopened = unknown[: len(score) - len(self.sides)]  # segments that no changepoint opens
        appears, disappears = (np.concatenate([unopened, each]) for each in self.transitions)
        frequency = unknown if self.bootstrap is None else self.bootstrap["frequency"].values
        columns = {"appears": appears, "disappears": disappears, "bootstrap": frequency}
        variance = None
        if "strength_square" in means:
            variance = np.maximum(means["strength_square"].values.mean(axis=0) - strength**2, 0)
        sites, selected = self.curves["location"], self.selected.values
        title = "Same-step network" if "links" in self.contents else ""
        return Relations(sites, score, selected, strength, variance, columns, title=title)

    @property
    def main_relations(self) -> Relations:
        """The links if the fit has any such set, and otherwise the edges."""
        return next(iter(self.relations.values()))

    def links(self, where: ArrayLike = True) -> pd.DataFrame:
        """One row for each ordered pair of sites, selected or not. It needs the lagged variant.

        `strength` is signed and at its `peak_month`, given that the link exists. It is the push
        that one standard deviation at the source gives the target in a month, as a share of the
        target's own forcing. `varies` is the probability that it depends on the season, and
        `reverses` that its sign changes within the year. `coefficient` is its annual mean, in the
        target's units a month for one of the source's. `firm` is true where it can be published,
        and `doubt` says why a high score is not firm. `change_p_value` tests for a drift or a step
        through the years, and `asymmetry_p_value` for another response to warm than to cold.

        Parameters
        ----------
        where
            True for the rows to keep, over (source, target), such as `fit.selected`.
        """
        require(self, "links")
        links = self.relations["links"]
        if where is self.selected:
            where = links.selected
        elif isinstance(where, xr.DataArray) and where.name in ("selected", "score", "strength"):
            raise SstnetError(
                f"This mask is made from fit.{where.name}, which describes same-step edges and not "
                'links. Choose rows of the table, as in fit.links().query("score > 0.9").'
            )
        return links.listing(where)

    def link_calendar(self) -> xr.Dataset:
        """Each link's strength by the target's month: `mean`, `low` and `high`."""
        require(self, "links")
        return link_calendar(self.tree)

    def response(self, source: str, month: int = 11) -> xr.Dataset:
        """The response of every site over the following year, through all paths of links.

        Parameters
        ----------
        source
            The site that is one standard deviation above normal, while all the others are normal.
        month
            The calendar month in which it is so, from 1.

        Returns
        -------
        xarray.Dataset
            The `mean`, and a 95% interval from `low` to `high`, over (lead, target), in each
            target's own `standard_deviation`. `lead` counts time steps from 0, the end of that
            month, and has the coordinates `lead_days` and `month`.
        """
        require(self, "links")
        return response(self.tree, source, month)

    def event(self, source: str, month: int = 11) -> xr.Dataset:
        """Hold a site to its typical course round a month, and let the network respond.

        A dependence within one time step counts as the source's effect on the other site.

        Parameters
        ----------
        source
            The site that is one standard deviation above normal in that month.
        month
            The calendar month, from 1.

        Returns
        -------
        xarray.Dataset
            The `mean`, and a 95% interval from `low` to `high`, over (lead, target), in each
            target's `units`. Beside them are the lagged `regression`, `regression_low` and
            `regression_high`. `lead` counts time steps from 0 in that month, from a year before to
            a year after, and has the coordinates `lead_days` and `month`.
        """
        require(self, "events")
        return event_dataset(self.tree, source, month)

    def event_map(self, field: Any, source: str, month: int = 11, **keys: Any) -> xr.Dataset:
        """The response of every cell of a field to an `event`. Cells never act on the network.

        Parameters
        ----------
        field
            From `open_files`, or any data that `build_cube` takes: a grid or stations. Its steps
            may be finer than the fit's, and it may have gaps or fewer years.
        source
            As for `event`.
        month
            As for `event`.
        **keys
            `box`, `years`, `wind`, `mean_months` and `fdr`, as in a study's `[[map]]`. Also
            `variable`, `units` and the other keys of `[source]` that say how to read data.

        Returns
        -------
        xarray.Dataset
            The variables of `event`, a `p_value` and a boolean `significant`, on `lead` and the
            field's own grid. A wind has the further dimension `component`.
        """
        return resolve_name("sstnet.fitting.event_maps:event_map")(
            self, field, source, month, **keys
        )

    def forecast(self) -> xr.Dataset:
        """Forecast every site for a year from the record's last step. It needs the lagged variant.

        Returns
        -------
        xarray.Dataset
            The `mean`, and a 95% interval from `low` to `high`, over (lead, location). They are
            anomalies from the mean cycle and the trend, in each site's `units`. `lead` counts time
            steps from 1, `init` is the date of the last step seen, and `time` that of each lead.
        """
        require(self, "forecast")
        return forecasts.forecast(self.tree)

    def hindcasts(self) -> xr.Dataset:
        """Forecasts of the fitted years, each from a fit that never saw the year that it forecasts.

        Returns
        -------
        xarray.Dataset
            As `forecast`, and with what was `observed`, over (init, lead, location). `skill` is
            measured on these. With steps shorter than a month, only some starts and leads are kept.
        """
        require(self, "forecast")
        return forecasts.hindcasts(self.tree)

    @property
    def skill(self) -> list[dict[str, float]] | None:
        """The share of variance predicted in held-out years by lead, if the variant measures it."""
        return self.findings.get("skill")

    def sites(self) -> xr.Dataset:
        """Each site's place in each segment's network, as (segment, location) arrays.

        `degree`, `strength`, `connectivity`, `mean_length_km`, `betweenness` and `community`
        describe the selected edges. Degree and strength also have a `_mean`, and a 95% interval
        from `_low` to `_high`. The attribute `interval` says where those come from: the
        "bootstrap" if there is one, or else the "posterior" probabilities, taken as independent.
        It is "scores" where these are no probabilities, and the interval is then only a guide.
        """
        return self._sites.copy(deep=True)

    @cached_property
    def _sites(self) -> xr.Dataset:
        replicates = None
        interval = "posterior" if self.variant.score_is_probability else "scores"
        if self.bootstrap is not None:
            interval = "bootstrap"
            replicates = self._select(self.bootstrap["score"]).values.swapaxes(0, 1)
        measures = measure_sites(self.relations["edges"], replicates)
        variables = {
            name: (("segment", "location"), values, {"long_name": MEASURES[name]})
            for name, values in measures.items()
        }
        labels = [name for name in ("location", "lat", "lon") if name in self.curves.coords]
        coords = {name: self.curves[name].variable for name in labels}
        segments = {"segment": np.arange(len(self.score)) + 1}
        return xr.Dataset(variables, segments | coords, {"interval": interval})

    def summary(self) -> dict[str, Any]:
        """The result in brief, fit for JSON."""
        curves, means = self.curves, self._group("means")
        return (
            {
                "changepoints": self.changepoints,
                "segments": self.segments,
                "change_test": self.change_test,
                **{name: _SUMMARIES[name](self) for name in self.contents if name in _SUMMARIES},
                "dic": float(means["dic"].mean()) if "dic" in means else None,
                "diagnostics": self.diagnostics,
                "warnings": self.warnings,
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
            | region_summary(curves)
            | ({"removed": _decoded(curves.attrs["removed"])} if "removed" in curves.attrs else {})
        )

    def with_graph(self, graph: GraphSettings) -> "Fit":
        """The same posterior, with its edges selected by another rule.

        Parameters
        ----------
        graph
            The new `[graph]` table.
        """
        check_rule(graph, self.model)
        return Fit(with_settings(self.tree, "graph", graph.model_dump()))

    def with_warnings(self, warnings: list[str]) -> "Fit":
        """The same fit, with further warnings.

        Parameters
        ----------
        warnings
            The sentences to add.
        """
        tree = self.tree.copy()
        tree.attrs["warnings"] = json.dumps(json.loads(tree.attrs["warnings"]) + warnings)
        return Fit(tree)

    def to_networkx(self, segment: int | None = None) -> Any:
        """The selected edges, or links, as a NetworkX graph; see `sstnet.to_networkx`.

        Parameters
        ----------
        segment
            One segment, counted from 1; by default all.
        """
        graph = self.main_relations.graph(segment)
        if segment is not None:
            graph.graph.update(known(self.segments[int(segment) - 1]))
        return graph

    def plot(self, **keys: Any) -> Any:
        """Draw the main figure: the links of a lagged fit, or else each segment's network.

        Parameters
        ----------
        **keys
            Any key of `[figures]`, such as ``width="single"``. A `background` needs the `cube`.
            With ``months=[3, 4, 5]``, it draws the links of that season.

        Returns
        -------
        matplotlib.figure.Figure
        """
        # Plots build on this module and are slow to load, so they are found by name.
        return resolve_name("sstnet.plots.figures:plot_main")(self, **keys)

    @property
    def is_whole_year(self) -> bool:
        """Whether the fit has one segment, and that spans the year."""
        first, *others = self.segments
        return not others and first["last_day"] - first["first_day"] >= _ALMOST_A_YEAR

    def segment_name(self, segment: dict[str, Any]) -> str:
        """Name one of `segments` with its dates, as "Segment 2, 5 June to 27 September".

        Parameters
        ----------
        segment
            An item of `segments`.
        """
        return _wording().segment_name(self, segment)

    def save(self, path: Path | str) -> None:
        """Write the fit as NetCDF, which `load_fit` and ArviZ read.

        Parameters
        ----------
        path
            The file to write or replace.
        """
        with atomic_path(Path(path)) as temporary:
            self.tree.to_netcdf(temporary, engine="netcdf4")

    def __repr__(self) -> str:
        return _wording().as_text(self)

    def _repr_html_(self) -> str:
        return _wording().as_html(self)

    def _group(self, name: str) -> xr.Dataset:
        return self.tree.children[name].to_dataset()

    def _select(self, score: xr.DataArray) -> xr.DataArray:
        return score.copy(data=select_edges(score.values, self.graph)).drop_attrs()

    def _date(self, day: int) -> str | None:
        start = self.curves.attrs.get("start")
        return None if start is None else month_day(day, start)


# The entries of a summary that only some kinds of result have.
_SUMMARIES: dict[str, Callable[[Fit], Any]] = {
    "links": lambda fit: fit.relations["links"].counts()[0],
    "stability": lambda fit: stability(fit.tree, fit.main_relations),
    "skill": lambda fit: fit.skill,
}


def require(fit: Fit, content: str) -> None:
    """Refuse a fit that lacks one of the lagged variant's kinds of result."""
    if content in fit.contents:
        return
    if "links" in fit.contents:
        raise SstnetError(
            f"This fit was stored by sstnet {fit.account.version}, which kept no {content}. To "
            "refit it, run its study again, or call sstnet.fit on its data."
        )
    raise SstnetError(
        f'The {fit.model.variant} variant has no {content}. Fit with variant = "lagged".'
    )


def main_events(
    fit: Fit, settings: FigureSettings | None = None, most: int = 1
) -> list[xr.Dataset]:
    """Return the events of the sites that lead most, as the settings choose them; perhaps none."""
    if "events" not in fit.contents:
        return []
    settings = settings or FigureSettings()
    sources = islice(event_sources(fit.tree, fit.main_relations, settings), most)
    return [fit.event(source, settings.response_month) for source in sources]


def _wording() -> ModuleType:
    """Return the module that puts a fit into words. It builds on this one, so is found by name."""
    return import_module("sstnet.posterior.wording")


def _decoded(text: str) -> Any:
    """Parse a JSON list, as sstnet's cubes record it; return any other cube's text as it is."""
    with suppress(ValueError):
        if isinstance(entries := json.loads(text), list):
            return entries
    return text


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
