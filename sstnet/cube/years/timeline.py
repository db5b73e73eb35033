"""The years and steps of a cube, and where a source's times fall among them."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sstnet.console import listing, notice
from sstnet.cube.years.calendar import Folding, choose_years, coarsened, fold, whole_years
from sstnet.errors import SstnetError, naming
from sstnet.settings.cube import CubeSettings


@dataclass(frozen=True)
class Timeline:
    """The slots of a cube's years, between margins that let smoothing and gaps cross its ends."""

    folding: Folding
    years: range
    margin: int

    @classmethod
    def of(cls, folding: Folding, years: range, cube: CubeSettings) -> "Timeline":
        """Choose margins that are wide enough for these settings."""
        smoothing = math.ceil(cube.smooth_days / folding.step_days / 2)
        return cls(folding, years, smoothing + folding.steps_within(cube.max_gap_days))

    @property
    def first(self) -> int:
        """The first slot of the margin, counted as `Folding.slots` are."""
        return self.years[0] * len(self.folding.days) - self.margin

    @property
    def size(self) -> int:
        """The number of slots, margins included."""
        return len(self.years) * len(self.folding.days) + 2 * self.margin

    @property
    def inner(self) -> slice:
        """The slots of the years themselves."""
        return slice(self.margin, self.size - self.margin)

    @property
    def slots(self) -> np.ndarray:
        """The slot of each of the source's times, which is out of range for one not needed."""
        return self.folding.slots - self.first

    @property
    def steps(self) -> np.ndarray:
        """The positions of the source's times that lie in the years."""
        return np.flatnonzero((self.slots >= self.inner.start) & (self.slots < self.inner.stop))

    def by_year(self, values: np.ndarray) -> np.ndarray:
        """Cut (slot, site) values into (year, day, site) curves, without the margins."""
        return values[self.inner].reshape(len(self.years), len(self.folding.days), -1)


def shared_timelines(
    sources: Sequence[xr.DataArray], cube: CubeSettings
) -> tuple[list[Timeline], list[str]]:
    """Lay all the series on the years that they share, at the coarsest of their steps.

    Returns a timeline for each, and notes on what that leaves out.
    """
    foldings = [fold(series["time"], cube.start) for series in sources]
    names, spans, notes = [source_name(series) for series in sources], [], []
    common = _shared(list(map(whole_years, foldings)))
    for series, folding, name in zip(sources, foldings, names, strict=True):
        with naming(name) if len(sources) > 1 else nullcontext():
            spans.append(choose_years(folding, series, cube, common))
    years = _shared(spans)
    covered = "; ".join(
        f"{x} has {span[0]} to {span[-1]}" for x, span in zip(names, spans, strict=True)
    )
    if not years:
        raise SstnetError(
            f"The sources have no whole year in common: {covered}. Extend one, or remove its "
            "[[join]]."
        )
    if len(years) < 2 and (cube.detrend or cube.scale == "anomaly"):
        raise SstnetError(
            f"Anomalies and trends need at least two years, and the cube has only {years[0]}. Add "
            'years, or set cube.scale to "per-curve" or "none" without cube.detrend.'
        )
    for series, span in zip(sources, spans, strict=True):
        if span.stop < max(each.stop for each in spans) and "copies" in series.attrs:
            notice(f"{source_name(series)} ends first. {series.attrs['copies']}")
    if any(span != years for span in spans):
        notes.append(
            f"The cube has the years that all sources share, {years[0]} to {years[-1]}: {covered}."
        )
    coarsest = min(foldings, key=lambda folding: len(folding.days))
    finer = [
        x
        for x, own in zip(names, foldings, strict=True)
        if not np.array_equal(own.days, coarsest.days)
    ]
    if finer:
        centred = ", each centred on its date unless bounds or source.stamps say otherwise"
        notes.append(
            f"The coarsest source has {coarsest.description}, so {listing(finer)} was averaged to "
            f"those steps{centred if 1 < coarsest.step_days < 30 else ''}. A step needs half of "
            "its values."
        )
    pairs = zip(foldings, sources, strict=True)
    shared = (coarsened(own, coarsest, series["time"], cube.start) for own, series in pairs)
    return [Timeline.of(folding, years, cube) for folding in shared], notes


def _shared(spans: list[range]) -> range:
    return range(max(span.start for span in spans), min(span.stop for span in spans))


def source_name(series: xr.DataArray) -> str:
    """A few words that tell a series from the others of a cube."""
    origin = str(series.attrs.get("source", "the data"))
    return f"{series.name} in {origin if len(origin) <= 60 else origin.partition(' (')[0][:60]}"
