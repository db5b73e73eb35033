"""Linear inverse models: each month's anomalies as a dense linear map of the last month's."""

import numpy as np
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.fitting.curves import plain_curves, without_ice
from sstnet.model.dynamics import HARMONICS
from sstnet.model.linalg import Array
from sstnet.model.series.history import History
from sstnet.model.variants.lagged.design import Calendar, design_of
from sstnet.model.variants.lagged.forecasting import FOLDS
from sstnet.settings.model import ModelSettings


def inverse_model(series: Array, harmonic: bool) -> Array:
    """Return the (12, source, target) least-squares maps into each month of the series' year.

    `series` is (month, site), and may have NaN. With `harmonic`, each coefficient is a constant
    plus an annual harmonic, and otherwise a constant.
    """
    waves = HARMONICS if harmonic else HARMONICS[:, :1]
    rows = 1 + np.flatnonzero(np.isfinite(series[1:] + series[:-1]).all(axis=1))
    past = (waves[rows % 12, :, None] * series[rows - 1, None]).reshape(len(rows), -1)
    slopes = np.linalg.lstsq(past, series[rows], rcond=None)[0]
    return np.tensordot(waves, slopes.reshape(waves.shape[1], series.shape[1], -1), 1)


def inverse_skill(cube: xr.Dataset | xr.DataArray, harmonic: bool) -> Array:
    """Return the share of variance predicted at leads of 1 to 12 months, as `Fit.skill` does.

    Each fifth of the years is forecast with the mean cycle, trend and model of the rest. The share
    is a mean over the sites.
    """
    curves = plain_curves(without_ice(cube))
    years, steps, sites = curves.values.shape
    if steps != 12 or (np.diff(curves.years) != 1).any():
        raise SstnetError("A linear inverse model needs monthly values of consecutive years.")
    calendar = Calendar.of(curves.days, curves.start, ModelSettings())
    errors, totals = np.zeros((2, 12, sites))
    for fold in np.array_split(np.arange(years), FOLDS):
        training = curves.without_years(fold)
        known = calendar.anomalies(training)
        found = calendar.anomalies(curves, training)
        maps = inverse_model(known.values.reshape(-1, sites), harmonic)
        history = History.of(found.values, found.follows, design_of(known, calendar).persistence)
        series, forecast = found.values.reshape(-1, sites), history.filled[history.times.ravel()]
        for lead in range(1, 13):
            times = np.arange(lead, len(series))
            forecast = np.einsum("ts,tsr->tr", forecast[:-1], maps[times % 12])
            # A forecast counts where its site was observed at its start and at its end.
            counts = np.isin(times // 12, fold)[:, None] & np.isfinite(
                series[times] + series[:-lead]
            )
            errors[lead - 1] += ((series[times] - forecast) ** 2).sum(axis=0, where=counts)
            totals[lead - 1] += (series[times] ** 2).sum(axis=0, where=counts)
    return (1 - errors / totals).mean(axis=1)
