"""Reading a lagged fit's forecast and hindcasts from its tree, with dates and intervals."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sstnet.dates import YEAR_LENGTH, step_dates

_Z = 1.96


def forecast(tree: xr.DataTree) -> xr.Dataset:
    """Return the (lead, location) forecast from the record's last step."""
    derived = tree["derived"].to_dataset()
    mean, sd = (derived[f"forecast_{name}"] for name in ("mean", "sd"))
    time, step, leads = mean.attrs["time"], mean.attrs["step"], np.arange(1, len(mean) + 1)
    coords = {"init": _dates(tree, time, step), "time": ("lead", _dates(tree, time, step + leads))}
    if "member" in (curves := _curves(tree)).coords:
        coords["member"] = curves["member"].values[-1]
    found = _with_interval(mean.rename(ahead="lead"), sd.rename(ahead="lead"))
    return _labelled(tree, found, leads, coords)


def recent_past(tree: xr.DataTree) -> xr.DataArray:
    """Return the (time, location) anomalies of up to two years, to the forecast's start."""
    derived = tree["derived"].to_dataset()
    past, start = derived["forecast_past"], derived["forecast_mean"].attrs
    times = _dates(tree, start["time"], start["step"] + np.arange(1 - len(past), 1))
    return past.rename(past="time").assign_coords(time=times)


def hindcasts(tree: xr.DataTree) -> xr.Dataset:
    """Return the (init, lead, location) forecasts of held-out years, and what was observed."""
    derived = tree["derived"].to_dataset()
    time, step, leads = (derived[f"hindcast_{name}"].values for name in ("time", "step", "lead"))
    found = _with_interval(derived["hindcast_mean"], derived["hindcast_sd"])
    found["observed"] = derived["hindcast_observed"]
    valid = _dates(tree, time[:, None], step[:, None] + leads)
    coords = {"init": _dates(tree, time, step), "time": (("init", "lead"), valid)}
    if "member" in (curves := _curves(tree)).coords:
        coords["member"] = ("init", curves["member"].values[derived["hindcast_year"]])
    return _labelled(tree, found, leads, coords)


def forecast_table(found: xr.Dataset) -> pd.DataFrame:
    """Lay out a forecast with a row for each site and lead."""
    table = found.to_dataframe(["location", "lead"]).rename_axis(["site", "lead"]).reset_index()
    dates = {x: np.datetime_as_string(table[x].to_numpy(), "D") for x in ("init", "time")}
    return table.assign(**dates)[["site", "init", "lead", "time", "mean", "low", "high", "units"]]


def site_units(curves: xr.DataArray) -> np.ndarray:
    """Return the units of each site's values; empty where they are not known."""
    units = curves.coords.get("site_units", curves.attrs.get("units", ""))
    return np.broadcast_to(units, curves.sizes["location"]).astype(str)


def _with_interval(mean: xr.DataArray, sd: xr.DataArray) -> xr.Dataset:
    mean = mean.astype(float)
    return xr.Dataset({"mean": mean, "low": mean - _Z * sd, "high": mean + _Z * sd}).drop_attrs()


def _labelled(
    tree: xr.DataTree, found: xr.Dataset, leads: np.ndarray, coords: dict[str, Any]
) -> xr.Dataset:
    curves, steps = _curves(tree), tree["derived"].sizes["step"]
    units = curves.attrs.get("units", "")
    coords |= {
        "lead": ("lead", leads, {"long_name": "time steps after the last one seen"}),
        "lead_days": ("lead", np.round(leads * YEAR_LENGTH / steps).astype(int)),
        "units": ("location", site_units(curves)),
    }
    kept = found.drop_vars(set(found.coords) - {"location", "lat", "lon"})
    for variable in kept.values():
        variable.attrs = {"units": units} if units else {}
    about = "anomalies from the mean cycle and the trend; low and high bound a 95% interval"
    return kept.assign_coords(coords).assign_attrs(description=about)


def _curves(tree: xr.DataTree) -> xr.DataArray:
    return tree["observed_data"].to_dataset()["curves"]


def _dates(tree: xr.DataTree, time: Any, step: Any) -> np.ndarray:
    """Return the first days of steps, which count from the start of the years at these times."""
    days, start = tree["derived"].to_dataset()["step_days"].values, _curves(tree).attrs.get("start")
    years, step = np.divmod(step, len(days))
    return step_dates(np.floor(time).astype(int) + years, days[step], start)
