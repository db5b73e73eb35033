"""Checks of a cube, made before any sampling."""

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.model.cycle import seasonal_mean
from sstnet.model.linalg import Array
from sstnet.settings.model import ModelSettings

_FEW_YEARS = 15
_MAGNITUDES = (1e-30, 1e30)
_SAME = 1 - 1e-8
_NEARLY_SAME = 0.995


def check_curves(curves: xr.DataArray, model: ModelSettings) -> list[str]:
    """Refuse curves that a resolved model cannot be fitted to; return warnings about the rest."""
    assert model.basis_size is not None
    values, names = curves.values, curves["location"].values.tolist()
    years = int(np.isfinite(values).any(axis=(1, 2)).sum())
    if len(names) < 2:
        raise SstnetError(f"A network needs at least 2 locations, and the cube has {len(names)}.")
    if np.isinf(values).any():
        name = names[np.isinf(values).any(axis=(0, 1)).argmax()]
        raise SstnetError(f"Location {name!r} has infinite values. Mark missing values with NaN.")
    needed = model.basis_size + 2 if model.variant == "local" else 2
    for name, series in zip(names, np.moveaxis(values, 2, 0), strict=True):
        _check_series(name, series, min(needed, years))
    if years < needed:
        smaller = f", or set model.basis_size to {years - 2} or less" if years > 2 else ""
        raise SstnetError(
            f"The cube has {years} years with data, and this model needs at least {needed}: years "
            f"are its replicates. Add years{smaller}."
        )

    warnings = _check_anomalies(values, names)
    if years < _FEW_YEARS:
        warnings.append(f"With only {years} years, all but the strongest edges will be missed.")
    missing = np.isnan(values).mean(axis=(0, 1))
    if (missing > 0.5).any():
        listed = ", ".join(name for name, share in zip(names, missing, strict=True) if share > 0.5)
        warnings.append(f"More than half of the values are missing at {listed}.")
    size = float(np.sqrt(np.nanmean(values**2)))
    if model.variant == "published" and not 0.1 < size < 10:
        warnings.append(
            f"The curves' typical size is {size:.3g}, but the published prior is made for values "
            'near 1, and its edges depend on units. Use cube.scale = "per-curve", or the local '
            "variant."
        )
    return warnings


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


def _check_anomalies(values: Array, names: list[str]) -> list[str]:
    """Find locations that repeat one year, or repeat each other."""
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
    warnings = []
    # Days on which every year has the same value, as under sea ice.
    by_day = (len(values), -1, len(names))
    frozen = (np.abs(anomalies) <= tiny).reshape(by_day).all(axis=0) & (
        seen.reshape(by_day).sum(axis=0) > 2
    )
    if listed := [
        name for name, share in zip(names, frozen.mean(axis=0), strict=True) if share > 0.1
    ]:
        warnings.append(
            f"For part of the year, every year has the same value at {', '.join(listed)}, as under "
            "sea ice. One such site can decide the changepoint. Leave it out, or set those values "
            "to NaN."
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
        warnings.append(
            f"{pair} are nearly the same series (correlation {correlation.max():.4f}), so an edge "
            "to one can stand in for an edge to the other. Consider leaving one out."
        )
    return warnings
