"""Assembling a cube from the sites' series of one or more sources."""

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from sstnet.cube.drivers.removal import Drivers
from sstnet.cube.labels import DIMS, labelled_cube
from sstnet.cube.site_series import SiteSeries
from sstnet.cube.sites.table import Sites, check_site_count
from sstnet.cube.values import preprocess
from sstnet.cube.values.ice import ice_floor
from sstnet.cube.years.recent import recent_variables
from sstnet.cube.years.timeline import Timeline
from sstnet.dates import YEAR_LENGTH
from sstnet.errors import SstnetError
from sstnet.settings.compare import spans
from sstnet.settings.cube import CubeSettings


def assemble(
    parts: list[SiteSeries],
    timeline: Timeline,
    drivers: Drivers | None,
    cube: CubeSettings,
    notes: list[str],
    recent: range,
) -> xr.Dataset:
    """Put the parts' sites side by side, then smooth them, cut them into years and scale them."""
    tables = [part.sites.with_details(site_source=number) for number, part in enumerate(parts)]
    sites, days = Sites.joined(_named_apart(tables)), timeline.folding.days
    values = np.hstack([part.values for part in parts]) if parts[1:] else parts[0].values
    kept = _kept_years(timeline, cube)
    years, observed = np.array(timeline.years)[kept], timeline.by_year(values)
    observed, width = (
        observed if kept.all() else observed[kept],
        cube.smooth_days / timeline.folding.step_days,
    )
    curves = np.empty_like(observed)
    for block in preprocess.site_blocks(len(sites)):
        smoothed = timeline.by_year(preprocess.smooth(values[:, block], width))
        curves[..., block] = _scale(smoothed, kept, days, cube)
    interpolated = np.concatenate([part.interpolated for part in parts])
    notes = list(dict.fromkeys([*notes, *(note for part in parts for note in part.notes)]))
    notes += _gap_notes(curves, interpolated, sites, cube)
    if width <= 1 < cube.smooth_days and "smooth_days" in cube.model_fields_set:
        notes.append("cube.smooth_days has no effect, as the data's own steps are as long.")
    changed = cube.max_gap_days not in (0, CubeSettings().max_gap_days)
    if changed and not timeline.folding.steps_within(cube.max_gap_days):
        notes.append("cube.max_gap_days has no effect, as one step of the data is longer.")

    long_name = ", ".join(dict.fromkeys(part.long_name for part in parts))
    units = (
        str(sites.details["site_units"][0]) if len(set(sites.details["site_units"])) == 1 else ""
    )
    taken, later = _preprocessing(parts, timeline, drivers, cube)
    removed = {} if drivers is None else {"removed": drivers.record}
    result = labelled_cube(curves, years, days, sites)
    result["curves"].attrs = removed | {
        "long_name": long_name,
        "units": "1" if cube.scale == "per-curve" else units,
        "start": cube.start,
        "scale": cube.scale,
        "smooth_days": cube.smooth_days if width > 1 else 0,
        "source": "; ".join(dict.fromkeys(part.credit for part in parts)),
        "preprocessing": f"{taken}, {later}.",
        "interpolated_values": int(interpolated.sum()),
        "missing_values": int(np.isnan(curves).sum()),
        "notes": json.dumps(notes, ensure_ascii=False),
    }
    described = {
        "long_name": f"{long_name}, before smoothing and scaling",
        "units": units,
        "smooth_days": 0,
        "preprocessing": f"{taken}, not smoothed or scaled.",
    }
    result["observed"] = (DIMS, observed, described | removed)
    floor = ice_floor(observed, sites.details["may_freeze"])
    if (frozen := observed <= floor).any():
        result.coords["frozen"] = (DIMS, frozen, {"long_name": "whether ice holds it at a floor"})
    result["interpolated"] = ("location", interpolated, {"long_name": "values interpolated"})
    end = np.hstack([part.recent for part in parts]).reshape(len(recent), *observed.shape[1:])
    years_later = recent.start - int(years[-1])
    result.update(recent_variables(np.where(end <= floor, np.nan, end), years_later, observed))
    return result.merge(parts[0].extras, join="left", combine_attrs="override")


def _named_apart(tables: list[Sites]) -> list[Sites]:
    """Add its variable to the name of each site of a joined source, if an earlier name is taken.

    An index has no other name to add, so it gets "joined", and only if its own name is taken.
    """

    def apart(name: str, variable: str) -> str:
        if variable not in (name, "value"):
            return f"{name} {variable}"
        return f"{name} joined" if name in taken else name

    named, taken = [], set[str]()
    for sites in tables:
        if taken & set(sites.names):
            names = map(apart, sites.names, sites.details["site_variable"])
            sites = replace(sites, names=tuple(names))
        if twice := sorted(taken & set(sites.names)):
            raise SstnetError(
                f'Two sources have a site named "{twice[0]}". Give it another name in the sites '
                "of its [[join]], or in its table."
            )
        named.append(sites)
        taken |= set(sites.names)
    check_site_count(len(taken), "The sources have", "Take fewer from each.")
    return named


def _kept_years(timeline: Timeline, cube: CubeSettings) -> np.ndarray:
    """Mark the years that `skip_years` leaves, or refuse it if they are too few."""
    kept = ~np.isin(timeline.years, cube.skip_years)
    if kept.sum() < min(2, len(kept)):
        raise SstnetError(
            f"cube.skip_years leaves {kept.sum()} of the years {timeline.years[0]} to "
            f"{timeline.years[-1]}. Skip fewer."
        )
    return kept


def _scale(
    curves: np.ndarray, kept: np.ndarray, days: np.ndarray, cube: CubeSettings
) -> np.ndarray:
    """Detrend and scale the `kept` years of curves, by those alone."""
    curves = np.where(kept[:, None, None], curves, np.nan)
    if cube.detrend:
        curves = preprocess.remove_trend(curves, days)
    return preprocess.scaled(curves[kept], cube.scale)


def _gap_notes(
    curves: np.ndarray, interpolated: np.ndarray, sites: Sites, settings: CubeSettings
) -> list[str]:
    notes = []
    if interpolated.any():
        notes.append(
            f"Interpolated {interpolated.sum():,} values ({interpolated.sum() / curves.size:.2%}) "
            f"in gaps of up to {settings.max_gap_days} days."
        )
    missing = np.isnan(curves)
    if missing.any():
        shares = missing.mean(axis=(0, 1))
        notes.append(
            f"{missing.sum():,} values ({missing.mean():.2%}) stay missing, most of all at "
            f"{sites.names[shares.argmax()]} ({shares.max():.1%})."
        )
    shares = missing.mean(axis=1)
    if settings.scale == "per-curve" and (partial := ((shares > 0.25) & (shares < 1)).sum()):
        notes.append(
            f"{partial} curves lack over a quarter of their year, which distorts per-curve "
            'scaling. cube.scale = "anomaly" does not suffer from this.'
        )
    return notes


def _preprocessing(
    parts: list[SiteSeries], timeline: Timeline, drivers: Drivers | None, cube: CubeSettings
) -> tuple[str, str]:
    """Say in words how the observed values were taken, and what made them into the curves."""
    description = " and ".join(dict.fromkeys(part.description for part in parts))
    taken, later = [description[0].upper() + description[1:]], []
    if len(timeline.folding.days) == YEAR_LENGTH:
        taken.append("without 29 February")
    if skipped := set(cube.skip_years) & set(timeline.years):
        taken.append(f"without {spans(skipped)}")
    if drivers is not None:
        taken.append(drivers.phrase)
    if cube.smooth_days > timeline.folding.step_days:
        later.append(f"smoothed with a centred {cube.smooth_days}-day moving average")
    elif cube.smooth_days > 1:
        later.append(f"not smoothed, as a step is no shorter than {cube.smooth_days} days")
    if cube.detrend:
        later.append("each site's linear trend removed")
    return ", ".join(taken), ", ".join([*later, preprocess.SCALINGS[cube.scale]])
