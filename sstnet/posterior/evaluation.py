"""Many records beside a reference: whether their links differ, how far, and their events."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pkgutil import resolve_name
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from scipy.special import stdtr

from sstnet.console import counted, listing, unit_name
from sstnet.dates import MONTHS
from sstnet.errors import SstnetError
from sstnet.model.differences import permutation_p_value, permuted_groups
from sstnet.model.variants.lagged.firmness import FIRM_SCORE
from sstnet.model.variants.lagged.profile import Profile
from sstnet.model.variants.lagged.records import record_differences
from sstnet.posterior.events import checked_event, lead_coordinates
from sstnet.posterior.links import month_index, site_index
from sstnet.settings.evaluate import EvaluateOptions
from sstnet.settings.model import ModelSettings

LEVEL = 0.05
_MOST_TARGETS = 6
_OTHER_UNITS = 10  # a ratio of standard deviations that only a change of units explains


class Run(NamedTuple):
    """One record's profile, or the `problem` that it has none for.

    `surprise` is that of the reference's data under its model. `units` are its sites'.
    """

    label: str
    group: str
    profile: Profile | None = None
    surprise: float = np.nan
    units: Any = ()
    notes: Sequence[str] = ()
    problem: str = ""


class _Test(NamedTuple):
    """A group's (pair,) annual mean coefficients, and the tests of its difference."""

    coefficient: np.ndarray
    q_values: np.ndarray
    p_value: float
    independent: bool


class Evaluation:
    """The result of `evaluate`.

    Attributes
    ----------
    curves
        The reference's data.
    model
        The `[model]` table.
    settings
        The `group`, `fdr` and `permutations` of `[evaluate]`.
    warnings
        What a user should know about the records.
    """

    def __init__(
        self,
        curves: xr.DataArray,
        reference: Run,
        runs: Sequence[Run],
        model: ModelSettings,
        settings: EvaluateOptions,
        seed: int,
    ) -> None:
        assert reference.profile is not None
        self.curves, self.model, self.settings = curves, model, settings
        self._reference, self._own, self._runs, self._seed = (
            reference,
            reference.profile,
            runs,
            seed,
        )
        self._names: list[str] = curves["location"].values.tolist()
        self._pairs = np.nonzero(~np.eye(len(self._names), dtype=bool))
        self._groups: dict[str, list[Profile]] = {}
        for run in runs:
            if run.profile is not None:
                self._groups.setdefault(run.group, []).append(run.profile)
        self._events: dict[tuple[str, int], xr.Dataset] = {}

    @cached_property
    def _tests(self) -> dict[str, _Test]:
        return {group: self._test(members) for group, members in self._groups.items()}

    def _test(self, members: list[Profile]) -> _Test:
        """Pool the members' years, and permute them with the reference's."""
        values = np.concatenate([each.values for each in members]).astype(float)
        coefficient = values[..., 0].mean(axis=0)
        if any(map(self._own.shares_weather, members)):
            return _Test(coefficient, np.full(len(coefficient), np.nan), np.nan, False)
        both = np.concatenate([values, self._own.values])
        in_first = np.arange(len(both)) < len(values)
        found = record_differences(
            both, permuted_groups(in_first, self.settings.permutations, self._seed)
        )
        q_values = scipy.stats.false_discovery_control(found["p_value"])
        return _Test(coefficient, q_values, permutation_p_value(found["statistic"]), True)

    def table(self) -> pd.DataFrame:
        """One row for each group, the nearest to the reference first.

        `p_value` is for "the same links", and `links_differ` counts those that pass the false
        discovery rate. `distance` is how much worse a member's model predicts the reference's
        standardised anomalies than the reference's own does, in nats a step, as a mean over the
        `members`. A group that is not `independent` of the reference has no p-value. `problem` says
        why any member was left out.
        """
        rows = []
        for group in dict.fromkeys(run.group for run in self._runs):
            runs, members = [x for x in self._runs if x.group == group], self._groups.get(group, [])
            test, surprises = self._tests.get(group), [x.surprise for x in runs if x.profile]
            problems = [f"{x.label}: " * (x.label != group) + x.problem for x in runs if x.problem]
            rows.append(
                {
                    "group": group,
                    "members": len(members),
                    "years": sum(len(each.values) for each in members),
                    "p_value": test.p_value if test else np.nan,
                    "distance": np.mean(surprises) - self._reference.surprise if test else np.nan,
                    "links_differ": int((test.q_values <= self.settings.fdr).sum()) if test else 0,
                    "independent": test.independent if test else True,
                    "problem": " ".join(problems),
                }
            )
        return pd.DataFrame(rows).sort_values("distance", kind="stable", ignore_index=True)

    @cached_property
    def _order(self) -> list[str]:
        return [group for group in self.table()["group"] if group in self._groups]

    def _reference_links(self) -> pd.DataFrame:
        values, names = self._own.values[..., 0].astype(float), np.array(self._names)
        return pd.DataFrame(
            {
                "source": names[self._pairs[0]],
                "target": names[self._pairs[1]],
                "reference": values.mean(axis=0),
                "reference_error": values.std(axis=0, ddof=1) / np.sqrt(len(values)),
                "reference_score": self._own.score[self._pairs],
            }
        )

    def links(self) -> pd.DataFrame:
        """One row for each group and ordered pair of sites.

        `coefficient` and `reference` are the link's annual mean in the group and in the reference:
        the target's standard deviations a month for one of the source's. `differs` tests the whole
        seasonal cycle, and is true where `q_value` is at most `fdr`.
        """
        reference, tables = self._reference_links(), []
        for group in self._order:
            test = self._tests[group]
            own = {
                "coefficient": test.coefficient,
                "difference": test.coefficient - reference["reference"],
            }
            own |= {"q_value": test.q_values, "differs": test.q_values <= self.settings.fdr}
            tables.append(reference.assign(**own).assign(group=group))
        table = pd.concat(tables, ignore_index=True)
        return table[["group", *table.columns.drop("group")]]

    def consensus(self) -> pd.DataFrame:
        """One row for each ordered pair, over all groups, with the reference's surest links first.

        `agree` is the share of groups that have the reference's sign, and `bias` their mean less
        the reference. It is `biased` if that is beyond the errors of both, at the rate `fdr`.
        """
        table = self._reference_links()
        values = np.array([self._tests[group].coefficient for group in self._order])
        bias, count = values.mean(axis=0) - table["reference"], len(values)
        spread = values.var(axis=0, ddof=1) / count if count > 1 else np.inf
        t = abs(bias) / np.sqrt(table["reference_error"] ** 2 + spread).clip(1e-12)
        p_values = 2 * stdtr(min(max(count - 1, 1), len(self._own.values) / 2), -t)
        table = table.assign(
            main=table["reference_score"] > FIRM_SCORE,
            agree=(values * table["reference"].to_numpy() > 0).mean(axis=0),
            bias=bias,
            biased=scipy.stats.false_discovery_control(p_values) <= self.settings.fdr,
        )
        sureness = abs(table["reference"]) / table["reference_error"].clip(1e-12)
        return table.iloc[np.lexsort((-sureness, ~table["main"]))].reset_index(drop=True)

    @property
    def leader(self) -> str:
        """The site whose probable links in the reference are strongest in sum."""
        table = self._reference_links()
        leads = (table["reference"].abs() * table["reference_score"]).groupby(table["source"]).sum()
        return str(leads.idxmax())

    def events(self, source: str, month: int = 11) -> xr.Dataset:
        """Every group's response to an event, as in `Fit.event`, beside the reference's.

        Parameters
        ----------
        source
            The site that is one of its own record's standard deviations above normal.
        month
            The calendar month, from 1.

        Returns
        -------
        xarray.Dataset
            The members' `mean`, its 95% interval from `low` to `high`, and their range from `least`
            to `most`, over (group, lead, target). `reference`, `reference_low` and `reference_high`
            are (lead, target). A target whose records differ in units is in standard deviations.
        """
        if (source, month) not in self._events:
            self._events[source, month] = self._event_dataset(source, month)
        return self._events[source, month].copy(deep=True)

    def _event_dataset(self, source: str, month: int) -> xr.Dataset:
        place, (units, physical) = (
            (site_index(self._names, source), month_index(month)),
            self._units,
        )

        def responses(profile: Profile) -> np.ndarray:
            event = checked_event(profile.event(*place), source)
            return np.array(event.response()) * np.where(physical, profile.deviation, 1)

        mean, margin = responses(self._own)
        found = np.full((5, len(self._order), *mean.shape), np.nan)
        for row, group in enumerate(self._order):
            with suppress(SstnetError):  # the source may not vary then, in this model
                means, margins = np.swapaxes([responses(x) for x in self._groups[group]], 0, 1)
                middle, half = means.mean(axis=0), np.linalg.norm(margins, axis=0) / len(means)
                found[:, row] = middle, middle - half, middle + half, means.min(0), means.max(0)
        dims, names = ("group", "lead", "target"), ("mean", "low", "high", "least", "most")
        own = {"reference": mean, "reference_low": mean - margin, "reference_high": mean + margin}
        variables = {name: (dims, values) for name, values in zip(names, found, strict=True)}
        variables |= {name: (dims[1:], values) for name, values in own.items()}  # type: ignore[misc]
        coords = {"group": self._order, "target": self._names, "units": ("target", units)}
        coords |= lead_coordinates(self._own.event(*place))
        return xr.Dataset(variables, coords, {"source": source, "month": int(month)})

    @cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """Each site's units, and whether all records seem to have them; otherwise "s.d."."""
        runs = [(x.units, x.profile.deviation) for x in (self._reference, *self._runs) if x.profile]
        stated = [set(units) - {""} for units in zip(*(units for units, _ in runs), strict=True)]
        ratios = np.array([deviation for _, deviation in runs]) / self._own.deviation
        alike = (abs(np.log(ratios)) < np.log(_OTHER_UNITS)).all(axis=0)
        physical = alike & [len(each) < 2 for each in stated]
        return np.where(physical, [min(each, default="") for each in stated], "s.d."), physical

    @cached_property
    def warnings(self) -> list[str]:
        """What a user should know about the records."""
        found = []
        if same := [group for group, test in self._tests.items() if not test.independent]:
            found.append(
                f"These records have the reference's own weather, as two products of one ocean do: "
                f"{listing(same)}. They are not independent of it, so they are shown side by side, "
                "with no test."
            )
        if failed := [run for run in self._runs if run.problem]:
            found.append(
                f"Left out {counted(len(failed), 'record')}: {listing([x.label for x in failed])}. "
                f"The table says why. {failed[0].label}: {failed[0].problem}"
            )
        notes: dict[str, list[str]] = {}
        for run in self._runs:
            for note in run.notes:
                notes.setdefault(note, []).append(run.label)
        return found + [f"{listing(labels, 3)}: {note}" for note, labels in list(notes.items())[:5]]

    def _event_sentences(self, source: str, month: int, names: Mapping[str, str]) -> list[str]:
        """Set the records beside each clear response of the reference, at its peak."""
        later = self.events(source, month).sel(lead=slice(0, None)).drop_sel(target=source)
        peak, lines = later.isel(lead=abs(later["reference"]).argmax("lead")), []
        sureness = abs(peak["reference"]) / (peak["reference_high"] - peak["reference"])
        for target in sureness.to_series().loc[lambda x: x > 1].nlargest(_MOST_TARGETS).index:
            own = peak.sel(target=target)
            means, value = own["mean"].dropna("group"), own["reference"].item()
            size = f"{value:+.2f} {unit_name(own['units'].item())}".strip()
            lines.append(
                f"After +1 s.d. at {names.get(source, source)} in {MONTHS[month - 1]}, "
                f"{names.get(target, target)} has {size} in {MONTHS[own['month'].item() - 1]} in "
                f"the reference, and {means.mean().item():+.2f} on average in the others, of which "
                f"{(means * value > 0).sum().item()} of {len(means)} have that sign."
            )
        return lines

    def findings(
        self, source: str | None = None, month: int = 11, names: Mapping[str, str] | None = None
    ) -> list[str]:
        """Sentences on the tests, the ranking, the links and an event.

        Parameters
        ----------
        source
            The event's source; by default the `leader`.
        month
            The event's calendar month.
        names
            What to call the event's sites.
        """
        table, links = self.table().query("members > 0"), self.consensus()
        tested, (first, last) = table.dropna(subset="p_value"), table.iloc[[0, -1]].itertuples()
        lines = [
            f"Set beside the reference: {counted(int(table['members'].sum()), 'record')}"
            + (f", in {counted(len(table), 'group')}." if (table["members"] > 1).any() else ".")
        ]
        if len(tested):
            lines.append(
                f"The links of {(tested['p_value'] <= LEVEL).sum()} of {len(tested)} differ from "
                f"the reference's by more than sampling allows, at the {LEVEL:.0%} level."
            )
        if len(table) > 1:
            lines.append(
                f"The nearest is {first.group}, at a distance of {first.distance:.2f}, and the "
                f"farthest {last.group}, at {last.distance:.2f}."
            )
        for x in links[links["main"] | links["biased"]].head(10).itertuples():
            lines.append(
                f"  {x.source} -> {x.target}: {x.reference:+.2f} in the reference, "
                f"{x.reference + x.bias:+.2f} on average{', a clear bias' * x.biased}; "
                f"{x.agree:.0%} have its sign"
            )
        with suppress(SstnetError):  # the source may not vary in that month
            lines += self._event_sentences(source or self.leader, month, names or {})
        return lines

    def plot(self, kind: str = "portrait", **keys: Any) -> Any:
        """Draw the records by their links, their events, or a map of where they agree and err.

        Parameters
        ----------
        kind
            "portrait", "events" or "links".
        **keys
            Any key of `[figures]`. `response_source` and `response_month` choose the event,
            and `targets` names up to three sites for it.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return resolve_name("sstnet.plots.evaluation.figures:plot_evaluation")(self, kind, **keys)

    def __repr__(self) -> str:
        return "\n".join([*self.findings(), *(f"Warning: {each}" for each in self.warnings)])
