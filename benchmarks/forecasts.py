"""The lagged variant's hindcasts beside those of the XRO model (Zhao et al., 2024).

XRO is no dependency of sstnet. Both forecast XRO's ten indices, in the same held-out fifths.
"""

import importlib.util
import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from harness import main, monthly_era5, target

import sstnet
from sstnet.errors import without_warnings
from sstnet.fitting.curves import labelled_curves, plain_curves
from sstnet.model.variants.lagged.design import Calendar
from sstnet.model.variants.lagged.forecasting import FOLDS

LEADS = np.arange(1, 13)
NONLINEAR = {"maskb": ["IOD"], "maskNT": ["T2", "TH"]}  # as in XRO's cookbook


def xro_hindcasts(indices: xr.Dataset, cube: xr.Dataset | None = None) -> np.ndarray:
    """Return (init, lead) forecasts of Niño 3.4, each by the fit without the year of its target.

    The indices' cycle and trend were removed over all years. Given their cube, those are estimated
    anew in each fold, as they are for the lagged variant.
    """
    from XRO import XRO

    model, year = XRO(ncycle=12, ac_order=2), np.arange(indices.sizes["time"]) // 12
    target_year = (np.arange(len(year))[:, None] + LEADS) // 12
    made = np.full(target_year.shape, np.nan)
    for fold in np.array_split(np.unique(year), FOLDS):
        if cube is not None:
            curves = plain_curves(labelled_curves(cube))
            calendar = Calendar.of(curves.days, curves.start, sstnet.ModelSettings())
            found = calendar.anomalies(curves, curves.without_years(fold)).values
            indices = indices.copy(data=dict(zip(indices, np.vstack(found).T, strict=True)))
        kept, near = ~np.isin(year, fold), np.isin(year, [fold[0] - 1, *fold])
        training = indices.isel(time=kept).assign_coords(time=indices["time"][: kept.sum()].values)
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            fit = model.fit_matrix(training, **NONLINEAR)
            runs = model.reforecast(fit, indices.isel(time=near), n_month=12, noise_type="zero")
        values = runs["Nino34"].sel(lead=LEADS).transpose("init", "lead").values
        made[near] = np.where(np.isin(target_year[near], fold), values, made[near])
    return made


def xro() -> None:
    """The correlation of hindcasts of Niño 3.4 by lead, and the cover of the 95% intervals."""
    if importlib.util.find_spec("XRO") is None:
        sys.exit("This part needs XRO. Install it with: pip install XRO")
    indices = xr.load_dataset(monthly_era5().with_name("XRO_indices_oras5.nc"))
    cube = sstnet.build_cube(indices.to_dataframe(), start="01-01", smooth_days=0)
    with without_warnings():
        found = sstnet.fit(cube, variant="lagged", workers=1, progress=False).hindcasts()
    ours, index = found.sel(location="Nino34"), pd.Series(indices["Nino34"].values)
    published = np.column_stack([index.shift(-lead) for lead in LEADS])
    pairs = {
        "lagged": (ours["mean"].values, ours["observed"].values),
        "XRO": (xro_hindcasts(indices, cube), ours["observed"].values),
        "XRO, detrended over all years": (xro_hindcasts(indices), published),
    }
    skill = pd.DataFrame(
        {k: pd.DataFrame(a).corrwith(pd.DataFrame(b)) for k, (a, b) in pairs.items()}
    )
    print(skill.set_axis(LEADS).T.to_string(float_format="%.3f"))
    target("XRO's greatest lead", (skill["XRO"] - skill["lagged"]).max(), low=-1, high=0.02)
    for name, part in (("all indices", found), ("Niño 3.4", ours)):
        inside = (part["low"] <= part["observed"]) & (part["observed"] <= part["high"])
        target(f"cover, {name}", float(inside.sum() / part["observed"].count()), 0.92, 0.97)


if __name__ == "__main__":
    main([xro], __doc__)
