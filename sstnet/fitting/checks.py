"""Checks of a cube and its settings, made before any sampling."""

import json
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import xarray as xr

from sstnet.cube.sites.overlaps import collinearity
from sstnet.errors import SstnetError
from sstnet.fitting.curves import (
    frozen,
    labelled_curves,
    plain_curves,
    screened_curves,
)
from sstnet.fitting.record_end import with_record_end
from sstnet.fitting.unused_keys import unused_in_fit
from sstnet.model.curves import Curves
from sstnet.model.cycle import seasonal_mean
from sstnet.model.engines import numba_problem
from sstnet.model.linalg import Array
from sstnet.model.variants import variant_of
from sstnet.model.variants.base import Variant
from sstnet.settings.model import ModelSettings, SamplerSettings

Ability = TypeVar("Ability")

_FEW_YEARS = 15
_FEWEST_DRAWS = 300
_MAGNITUDES = (1e-30, 1e30)
_SAME = 1 - 1e-8
_NEARLY_SAME = 0.995


@dataclass(frozen=True)
class Checked:
    """Curves and resolved settings that are fit to be sampled, and warnings about them."""

    labelled: xr.DataArray
    curves: Curves
    model: ModelSettings
    sampler: SamplerSettings
    warnings: list[str]

    @property
    def variant(self) -> Variant:
        return variant_of(self.model)

    @property
    def notes(self) -> list[str]:
        """The warnings that came with the cube."""
        return json.loads(self.labelled.attrs["notes"])


def required(ability: Ability | None, model: ModelSettings, command: str) -> Ability:
    """Return one of the variant's optional abilities, or refuse the `command` that needs it."""
    if ability is None:
        raise SstnetError(
            f"The {model.variant} variant does not support {command}. Choose another model.variant."
        )
    return ability


def stops(
    sampler: SamplerSettings, locations: int, site_draws: int = Variant.least_site_draws
) -> list[int]:
    """Return the numbers of draws, in rising order, at which a fit may end if it has converged."""
    draws, fewest = [sampler.draws], max(_FEWEST_DRAWS, site_draws / locations)
    while sampler.early_stop and sampler.chains > 1 and draws[0] // 2 >= fewest:
        draws.insert(0, draws[0] // 2)
    return draws


def check(
    cube: xr.Dataset | xr.DataArray,
    model: ModelSettings | None = None,
    sampler: SamplerSettings | None = None,
) -> Checked:
    """Make every check that `fit` makes, without sampling."""
    model = model or ModelSettings()
    variant = variant_of(model)
    labelled = screened_curves(cube) if variant.needs_unsmoothed else labelled_curves(cube)
    curves = plain_curves(labelled)
    model = variant.resolve(model, curves.days, curves.start)
    sampler = (sampler or SamplerSettings()).for_variant(model.variant)
    variant.cost(curves.values.shape, model, sampler, gaps=False)
    warnings = _check_curves(curves, model) + unused_in_fit(model, sampler)
    if not variant.needs_unsmoothed and (icy := frozen(cube).mean(axis=(0, 1)) > 0.1).any():
        warnings.append(
            "For part of the year, several years have the same value at "
            f"{', '.join(np.array(curves.names)[icy])}, as under sea ice. One such site can decide "
            "the changepoint. Leave it out, or set those values to NaN."
        )
    if variant.forecasts:
        curves, wild = with_record_end(curves, cube)
        warnings += wild
    if sampler.engine == "numba" and (reason := numba_problem()):
        sampler = sampler.changed(engine="numpy")
        warnings.append(f"{reason}, so the slower numpy engine is used. The posterior is the same.")
    return Checked(labelled, curves, model, sampler, warnings)


def _check_curves(curves: Curves, model: ModelSettings) -> list[str]:
    """Refuse curves that a resolved model cannot be fitted to; return warnings about the rest."""
    values, names, years = curves.values, curves.names, curves.years_with_data
    variant = variant_of(model)
    if len(names) < 2:
        raise SstnetError(f"A network needs at least 2 locations, and the cube has {len(names)}.")
    if np.isinf(values).any():
        name = names[np.isinf(values).any(axis=(0, 1)).argmax()]
        raise SstnetError(f"Location {name!r} has infinite values. Mark missing values with NaN.")
    for name, series in zip(names, np.moveaxis(values, 2, 0), strict=True):
        _check_series(name, series, min(variant.years_needed(model), years))
    own = variant.check(curves, model)

    warnings = _check_anomalies(curves) + _check_collinear(curves, variant)
    if years < _FEW_YEARS:
        warnings.append(f"With only {years} years, all but the strongest edges will be missed.")
    missing = np.isnan(values).mean(axis=(0, 1))
    if (missing > 0.5).any():
        listed = ", ".join(name for name, share in zip(names, missing, strict=True) if share > 0.5)
        warnings.append(f"More than half of the values are missing at {listed}.")
    return warnings + own


def _check_series(name: str, series: Array, needed: int) -> None:
    years = int(np.isfinite(series).any(axis=1).sum())
    if years < max(needed, 1):
        raise SstnetError(
            f"Location {name!r} has data in {years} years, and this model needs at least "
            f"{max(needed, 1)}. Leave the location out, or choose other years."
        )
    if np.nanmin(series) == np.nanmax(series):
        raise SstnetError(
            f"Location {name!r} is constant, at {np.nanmin(series):g}. Leave it out: a series "
            "that never changes cannot depend on another."
        )
    largest = np.nanmax(np.abs(series))
    if not _MAGNITUDES[0] < largest < _MAGNITUDES[1]:
        raise SstnetError(
            f"Values at location {name!r} reach {largest:.3g}, outside {_MAGNITUDES[0]:g} to "
            f"{_MAGNITUDES[1]:g}. Turn fill values into NaN, or change the units."
        )


def _check_anomalies(curves: Curves) -> list[str]:
    """Refuse or warn of sites that are the same in every year, or the same as another site."""
    values, names = curves.values, curves.names
    anomalies = (values - seasonal_mean(values)).reshape(-1, len(names))
    seen = np.isfinite(anomalies).astype(float)
    anomalies = np.nan_to_num(anomalies)
    tiny = 1e-12 * np.nanmax(np.abs(values), axis=(0, 1))
    flat = np.abs(anomalies).max(axis=0) <= tiny
    if flat.any():
        raise SstnetError(
            f"Location {names[flat.argmax()]!r} has the same curve in every year, so it says "
            "nothing about dependence. Leave it out, or check that the data are no climatology."
        )
    squares = (anomalies**2).T @ seen  # location j's, over the days that it shares with k
    scale = np.sqrt(squares) * np.sqrt(squares.T)
    enough = (seen.T @ seen > 10) & (scale > 0)
    correlation = np.abs(np.triu(anomalies.T @ anomalies, 1)) / np.where(enough, scale, np.inf)
    first, second = np.unravel_index(correlation.argmax(), correlation.shape)
    pair = f"Locations {names[first]!r} and {names[second]!r}"
    if correlation.max() > _SAME:
        raise SstnetError(f"{pair} hold the same series, up to units. Leave one of them out.")
    if correlation.max() > _NEARLY_SAME:
        return [
            f"{pair} are nearly the same series (correlation {correlation.max():.4f}), so an edge "
            "to one can stand in for an edge to the other. Consider leaving one out."
        ]
    return []


def _check_collinear(curves: Curves, variant: Variant) -> list[str]:
    """Refuse a site that is a sum of others, or warn of it if the variant can fit one."""
    # Differences between years have no mean cycle, however the gaps of each site fall.
    changes = np.diff(curves.values, axis=0).reshape(-1, len(curves.names))
    changes = changes[np.isfinite(changes).all(axis=1)]
    if len(changes) <= 2 * len(curves.names) or not changes.any(axis=0).all():
        return []
    problem = collinearity(changes.T @ changes, curves.names)
    if problem and not variant.fits_collinear:
        raise SstnetError(problem)
    return [problem] if problem else []
