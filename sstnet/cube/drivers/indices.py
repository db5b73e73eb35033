"""Resample a table of climate indices to the time steps of a cube."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.cube.drivers.regression import with_exponential_means
from sstnet.cube.values.preprocess import fill_gaps, mean_cycle
from sstnet.cube.years.calendar import LEAP_DAY, Folding, fold, slot_edges, whole_years
from sstnet.dates import YEAR_LENGTH, day_label
from sstnet.errors import SstnetError
from sstnet.settings.cube import CubeSettings, IndexData, IndexSource
from sstnet.sources.memory import as_indices
from sstnet.sources.tables.indices import read_indices
from sstnet.sources.times import date_text

_LONGEST_STEP = 32  # days


def indices_at(
    table: IndexSource, edges: np.ndarray, margin: int, cube: CubeSettings
) -> tuple[list[str], np.ndarray, list[str]]:
    """Return the indices' names, their (step, lag) regressors, and notes.

    The regressors are each index's anomalies and their exponentially weighted past means. `edges`
    are the boundaries of the cube's steps, from `slot_edges`. The table must cover all but `margin`
    steps at each end. Finer indices are averaged over each step. Coarser ones are interpolated
    linearly, since a jump at each new month would be passed on to all the sites at once.
    """
    indices = as_indices(table.data) if isinstance(table, IndexData) else read_indices(table)
    file = table.label
    own = fold(indices["time"], cube.start)
    if own.step_days > _LONGEST_STEP:
        raise SstnetError(
            f"cube.remove: {file} has {own.description}. Give daily or monthly values."
        )
    notes = [*indices.attrs["notes"], *(f"In {file}: {note}" for note in own.notes)]
    size = len(own.days)
    slots = np.arange((edges[0] // YEAR_LENGTH - 1) * size, (edges[-1] // YEAR_LENGTH + 2) * size)
    bounds = slot_edges(own, int(slots[0]), len(slots))
    centres = (bounds[1:] + bounds[:-1]) / 2
    needed = (bounds[1:] > edges[margin]) & (bounds[:-1] < edges[-1 - margin])
    used = np.isin(own.slots, slots[needed])
    values = np.column_stack([_without_codes(index, used, file) for index in indices.T])
    values = pd.DataFrame(values).groupby(own.slots).mean().reindex(slots).to_numpy(copy=True)
    filled = fill_gaps(values, own.steps_within(cube.max_gap_days))
    if count := int(filled[needed].sum()):
        notes.append(f"Interpolated {count:,} missing values of {file}.")

    step_days, lagged = float(np.diff(edges).mean()), []
    for index, column in zip(indices.T, values.T, strict=True):
        known = np.isfinite(column)
        if (lacking := needed & ~known).any():
            raise _uncovered(index, file, own, float(centres[lacking.argmax()]), cube)
        _check_varies(column[needed], size, f"{index['index'].item()!r} in {file}")
        cycle = mean_cycle(np.where(needed, column, np.nan)[:, None], slice(0, None), size)[:, 0]
        anomalies = np.nan_to_num(np.interp(centres, centres[known], (column - cycle)[known]))
        if own.step_days < 0.75 * step_days:
            # Filter before averaging: a step's early and late days affect its mean differently.
            fine = with_exponential_means(anomalies, own.step_days, step_days)
            lagged.append(np.column_stack([_step_means(lag, bounds, edges) for lag in fine.T]))
        else:
            at_steps = np.interp((edges[1:] + edges[:-1]) / 2, centres, anomalies)
            lagged.append(with_exponential_means(at_steps, step_days, step_days))
    if own.step_days > 1.5 * step_days:
        notes.append(
            f"{file} has {own.description}, which were interpolated to the data's steps. What "
            "its indices do within a step of their own is not removed, and can still make edges."
        )
    return indices["index"].values.tolist(), np.hstack(lagged), notes


def _step_means(values: np.ndarray, bounds: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Average a step function, constant between `bounds`, over the intervals between `edges`."""
    integral = np.cumsum([0, *(values * np.diff(bounds))])
    return np.diff(np.interp(edges, bounds, integral)) / np.diff(edges)


def _without_codes(index: xr.DataArray, used: np.ndarray, file: str) -> np.ndarray:
    """Return an index with missing-value codes set to NaN. Raise if a `used` row holds one.

    A code is a number such as -99.9 well outside the other values, or any number far outside them.
    """
    values = index.values
    distinct = np.unique(values[np.isfinite(values)])
    nines = np.array([bool(re.fullmatch(r"-?9+(\.9+)?", f"{x:g}")) for x in distinct], bool)
    plain = distinct[~nines]
    if len(plain) < 8:  # an indicator, such as 0 or 1, has too few values for a range
        is_code = nines & (np.abs(distinct) > 2 * np.abs(plain).max(initial=0))
    else:
        low, high = plain[2], plain[-3]
        beyond = np.maximum(low - distinct, distinct - high) / (high - low)
        is_code = beyond > np.where(nines, 0.25, 3)
    coded = np.isin(values, distinct[is_code])
    if (coded & used).any():
        row = index[int((coded & used).argmax())]
        line = others = ""
        if "line" in row.coords:
            line = f"line {row['line'].item()} of "
            others = ' Or name other indices in { file = "...", columns = ["..."] }.'
        raise SstnetError(
            f"cube.remove: {line}{file} has {row.item():g} for "
            f"{row['index'].item()!r} on {date_text(row['time'].values)}, which is far from its "
            "other values and looks like a code for a missing one. Give the true value, or set "
            f"cube.years to leave that date out.{others} Empty cells are interpolated over gaps of "
            "up to cube.max_gap_days."
        )
    return np.where(coded, np.nan, values)


def _check_varies(values: np.ndarray, steps_a_year: int, name: str) -> None:
    """Refuse an index that has no anomalies, or only a trend, as a column of row numbers does."""
    changes = values[steps_a_year:] - values[:-steps_a_year]
    if changes.size and np.ptp(changes) <= 1e-9 * np.abs(values).max() + 0.01 * abs(changes.mean()):
        fault = "is constant" if not np.ptp(values) else "is only a seasonal cycle or a trend"
        raise SstnetError(
            f"cube.remove: {name} {fault} in these years, so it has no anomalies to regress on. "
            'Delete that column, or name the others: { file = "...", columns = ["..."] }.'
        )


def _uncovered(
    index: xr.DataArray, file: str, own: Folding, day: float, cube: CubeSettings
) -> SstnetError:
    """Return the error for an index that has no value on a `day` that the cube needs."""
    name = f"cube.remove: {index['index'].item()!r} in {file}"
    present = np.isfinite(index.values) & (own.slots != LEAP_DAY)
    if not present.any():
        return SstnetError(f"{name} has no values. Fill that column, or delete it.")
    first, last = (date_text(time) for time in index["time"].values[present][[0, -1]])
    year, offset = divmod(int(day), YEAR_LENGTH)
    whole = whole_years(replace(own, slots=own.slots[present]))
    if year in whole:
        gap = "31 for one month" if own.monthly else "the gap's length"
        fix = f"Fill the gap, leave that year out of cube.years, or set cube.max_gap_days to {gap}"
    elif whole:
        fix = f"Extend the table, or keep cube.years within [{whole[0]}, {whole[-1]}]"
    else:
        fix = "Extend the table"
    date = day_label(offset + 1, cube.start)
    return SstnetError(
        f"{name} runs from {first} to {last}, and has no value for "
        f"{date.split()[-1] if own.monthly else date} in the cube's year {year}. {fix}. "
        f"{index.attrs.get('copies', '')}".strip()
    )
