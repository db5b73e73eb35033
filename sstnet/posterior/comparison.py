"""Two groups of years: their fits, and how their networks differ."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from sstnet.console import counted, p_phrase
from sstnet.model.chain import Arrays
from sstnet.model.differences import permutation_p_value
from sstnet.posterior.edges import each_once
from sstnet.posterior.result import Fit
from sstnet.settings.compare import CompareSettings

_SHARED_COLUMNS = ("source_lat", "source_lon", "target_lat", "target_lon", "distance_km")
_MOST_NAMED = 10


def mean_strengths(fit: Fit) -> np.ndarray:
    """Return a lagged fit's (1, source, target) annual mean strengths, given that links exist."""
    return fit.link_calendar()["mean"].values.mean(axis=0, keepdims=True)


class Comparison:
    """The result of `compare`.

    Attributes
    ----------
    fits
        Each group's `Fit`, by its name. Their segments have the same dates.
    settings
        The `[compare]` table.
    p_value
        For "the two groups have the same network", from permuting whole years.
    difference : (segment, source, target)
        The first group's partial correlation less the second's, as the test sees it: with no
        prior, and about a fifth too small. With the lagged variant, the set is `directed`, and
        this is the difference of the groups' own annual mean strengths. The test also sees a
        change of season, which leaves those as they are.
    q_value : (segment, source, target)
        The lowest false discovery rate at which a pair counts as changed.
    changed : (segment, source, target)
        True where that is at most `settings.fdr`.
    warnings
        Warnings about the whole cube. Each fit also has its own.
    """

    def __init__(
        self,
        fits: dict[str, Fit],
        settings: CompareSettings,
        tests: list[Arrays],
        warnings: Sequence[str] = (),
    ) -> None:
        self.fits, self.settings, self.warnings = fits, settings, list(warnings)
        self.first, self.second = fits.values()
        self.directed = self.first.main_relations.directed
        self.p_value = permutation_p_value(np.sum([test["statistic"] for test in tests], axis=0))
        difference, p_values = (np.array([t[x] for t in tests]) for x in ("difference", "p_value"))
        q_values = scipy.stats.false_discovery_control(p_values, axis=None).reshape(p_values.shape)
        self.difference = self._square("difference", difference, 0)
        if self.directed:
            self.difference[:] = np.subtract(*map(mean_strengths, fits.values()))
        self.q_value = self._square("q_value", q_values, 1)
        self.changed = (self.q_value <= settings.fdr).rename("changed")

    def _square(self, name: str, values: np.ndarray, diagonal: float) -> xr.DataArray:
        """Arrange (segment, pair) values as a (segment, source, target) array."""
        square = np.full(self.first.score.shape, float(diagonal))
        rows, columns = np.nonzero(each_once(np.ones(square.shape[1:], bool), self.directed))
        if not self.directed:
            square[:, columns, rows] = values
        square[:, rows, columns] = values
        return self.first.score.copy(data=square).drop_attrs().rename(name)

    def edges(self, where: ArrayLike = True) -> pd.DataFrame:
        """One row for each segment and unordered pair, or `where` true, as in `Fit.edges`.

        Columns that end in _1 and _2 are from the first and second group's own `Fit.edges`.
        With the lagged variant, the rows are ordered pairs, and those columns are from `Fit.links`.

        Parameters
        ----------
        where
            True for the rows to keep, such as `changed`.
        """
        first, second = (fit.main_relations.table(where) for fit in self.fits.values())
        table = first[["segment", "source", "target"]].copy()
        names = self.changed.indexes["source"]
        places = table["segment"] - 1, *(names.get_indexer(table[x]) for x in ("source", "target"))
        for values in (self.difference, self.changed, self.q_value):
            table[values.name] = values.values[places]
        for name in ("strength", "selected"):
            table[f"{name}_1"], table[f"{name}_2"] = first[name], second[name]
        for number, fit in enumerate(self.fits.values() if self.directed else (), 1):
            table[f"mean_strength_{number}"] = mean_strengths(fit)[places]
        return table.join(first[list(_SHARED_COLUMNS)])

    def summary(self) -> dict[str, Any]:
        """The result in brief, fit for JSON."""
        changed = self._changed_counts()
        summaries = [fit.summary() for fit in self.fits.values()]
        groups = [
            {"name": name, "years": fit.curves["year"].values.tolist()}
            | {kind: each.counts() for kind, each in fit.relations.items()}
            | {key: own[key] for key in ("diagnostics", "warnings")}
            for (name, fit), own in zip(self.fits.items(), summaries, strict=True)
        ]
        segments = [
            {key: value for key, value in segment.items() if key != "edges"} | {"changed": count}
            for segment, count in zip(self.first.segments, changed, strict=True)
        ]
        return {
            "p_value": self.p_value,
            "method": f"{self.settings.permutations} permutations of whole years",
            "fdr": self.settings.fdr,
            "segments": segments,
            "groups": groups,
            "data": {key: summaries[0]["data"][key] for key in ("source", "preprocessing")},
            "removed": summaries[0].get("removed", []),
            "warnings": self.warnings,
        }

    def _changed_counts(self) -> list[int]:
        return each_once(self.changed.values, self.directed).sum(axis=(1, 2)).tolist()

    def all_warnings(self) -> list[str]:
        """List the cube's and both fits' warnings, with a group's name before any of its own."""
        shared = [each for each in self.first.warnings if each in self.second.warnings]
        own = [
            f"{name}: {x}"
            for name, fit in self.fits.items()
            for x in fit.warnings
            if x not in shared
        ]
        return self.warnings + shared + own

    def __repr__(self) -> str:
        warnings = (f"Warning: {each}" for each in self.all_warnings())
        return "\n".join([*self.findings(), *warnings])

    def findings(self) -> list[str]:
        """A sentence on the test, and one on each segment."""
        sizes = [f"{name} ({fit.curves.sizes['year']} years)" for name, fit in self.fits.items()]
        finding = "differ" if self.p_value <= 0.05 else "do not detectably differ"
        p_value = p_phrase(self.p_value, self.settings.permutations)
        lines = [
            f'{" against ".join(sizes)}: {p_value} for "the same network", so at the '
            f"5% level they {finding}"
        ]
        counts = [fit.main_relations.counts() for fit in self.fits.values()]
        for segment, one, other, changed in zip(
            self.first.segments, *counts, self._changed_counts(), strict=True
        ):
            outcome = f"{counted(changed, 'pair')} changed" if changed else "no change was detected"
            lines.append(
                f"{self.first.segment_name(segment)}: {one} and {other} "
                f"{self.first.main_relations.noun}s; {outcome}, at a false discovery rate of "
                f"{self.settings.fdr:g}"
            )
        if self.directed:
            rows = self.edges(self.changed).sort_values("q_value")[:_MOST_NAMED]
            lines += [
                f"  {x.source} -> {x.target}: annual mean strength {x.mean_strength_1:+.2f} and "
                f"{x.mean_strength_2:+.2f} (q = {x.q_value:.1g})"
                for x in rows.itertuples()
            ]
            lines.append(
                "To ask whether warm and cold anomalies act alike, read asymmetry_p_value in a "
                "run's links.csv: it uses all the years."
            )
        return lines
