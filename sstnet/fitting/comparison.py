"""Comparing the networks of two groups of years."""

from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet import console
from sstnet.errors import naming, reporting, warn, without_warnings
from sstnet.fitting.chains import explained_failure, fit, run_jobs
from sstnet.fitting.checkpoints import Checkpoints
from sstnet.fitting.checks import Checked, check, required
from sstnet.fitting.cubes import CUBE_KEYS, Data, cube_for
from sstnet.model.differences import permuted_groups
from sstnet.model.linalg import Indices
from sstnet.model.variants import variant_of
from sstnet.parallel import Workers, using
from sstnet.posterior.comparison import Comparison
from sstnet.settings.base import with_keys
from sstnet.settings.compare import CompareSettings
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings

_USUAL_VARIANT = "seasonal"


@reporting(keywords=True)
def compare(
    cube: Data,
    years: Any = None,
    model: ModelSettings | None = None,
    sampler: SamplerSettings | None = None,
    graph: GraphSettings | None = None,
    settings: CompareSettings | None = None,
    *,
    workers: Workers | int | None = None,
    checkpoints: Path | str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Comparison:
    """Fit two groups of years, and test how their networks differ.

    The lagged variant compares its links. With any other, seasonal's edges are compared.

    Parameters
    ----------
    cube
        A cube or data with dates, as for `fit`. All its years help to find the shared seasons.
    years
        Two groups by name, each a list of years or a range such as "1979-1998".
    model
        A study's `[model]` table.
    sampler
        A study's `[sampler]` table.
    graph
        A study's `[graph]` table.
    settings
        A study's `[compare]` table.
    workers
        Open `Workers`, or a number of local processes, as for `fit`.
    checkpoints
        A folder from which the same call resumes.
    progress
        Whether to show a progress bar on stderr.
    **keys
        Any key of those tables, or of `build_cube`. `fdr` is that of `[compare]`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import sstnet
    >>> ocean = sstnet.simulate_ocean(locations=8, years=16, seasons=1)
    >>> brief = dict(chains=1, draws=50, workers=1, progress=False)
    >>> found = sstnet.compare(ocean, {"early": "1-8", "late": "9-16"}, **brief)
    >>> list(found.fits), found.changed.dims
    (['early', 'late'], ('segment', 'source', 'target'))
    """
    given = [settings or CompareSettings(), model or ModelSettings()]
    given += [sampler or SamplerSettings(), graph or GraphSettings()]
    keys |= {} if years is None else {"years": years}
    settings, model, sampler, graph, cube_keys = with_keys(given, keys, CUBE_KEYS)
    cube = cube_for(cube, comparing_model(model), cube_keys)
    if "variant" in model.model_fields_set and variant_of(model).comparing is None:
        warn(f"Years are compared with the {_USUAL_VARIANT} variant, not with {model.variant}.")
    checked, groups = check_groups(cube, settings, model, sampler)
    comparing = required(checked.variant.comparing, checked.model, "compare")
    warn(*checked.notes)

    first, second = groups.values()
    both = np.r_[first, second]
    in_first = permuted_groups(np.isin(both, first), settings.permutations, sampler.seed)
    store = Checkpoints(checkpoints, checked, "compare", both.tolist(), in_first.tobytes())
    with using(workers) as pool, explained_failure():
        here = Workers(1)  # for its one BLAS thread, which keeps the rounding the same
        model, tests = here.call(
            comparing.tests, checked.curves, checked.model, checked.sampler, [first, second]
        )
        for name, group in groups.items():
            with _naming_group(name):
                here.call(comparing.check_group, checked.curves.of_years(group), model)

        options: dict[str, Any] = {"workers": pool, "checkpoints": checkpoints}
        fits = {}
        for name, group in groups.items():
            if progress:
                console.notice(f"Fitting the {len(group)} years of {name}")
            with _naming_group(name), without_warnings():
                own = _of_years(checked.labelled, cube, group)
                fits[name] = fit(own, model, sampler, graph, progress=progress, **options)
        jobs = [(store, f"season{n}", partial(test, in_first)) for n, test in enumerate(tests)]
        results = run_jobs("Testing", jobs, pool, progress=False)
        found = Comparison(fits, settings, results, checked.notes)
    warn(*found.all_warnings())
    return found


def comparing_model(model: ModelSettings) -> ModelSettings:
    """Return the model itself if its variant can compare years, and otherwise the usual one."""
    return model if variant_of(model).comparing else model.changed(variant=_USUAL_VARIANT)


def check_groups(
    cube: xr.Dataset | xr.DataArray,
    settings: CompareSettings,
    model: ModelSettings,
    sampler: SamplerSettings,
) -> tuple[Checked, dict[str, Indices]]:
    """Check a cube, and each group's years alone. Also return the positions of those years."""
    checked = check(cube, comparing_model(model), sampler)
    if checked.curves.years.dtype.kind == "M":
        numbered = checked.labelled.assign_coords(year=checked.labelled["year"].dt.year.values)
        checked = check(numbered, checked.model, sampler)
    curves = checked.labelled
    present = np.flatnonzero(curves.notnull().any(["day", "location"]))
    years = curves.indexes["year"][present]
    positions = settings.positions(years.tolist())
    groups = dict(zip(settings.years or (), (present[each] for each in positions), strict=True))
    for name, group in groups.items():
        with _naming_group(name):
            check(curves[group], checked.model, sampler)
    return checked, groups


def _of_years(
    curves: xr.DataArray, cube: xr.Dataset | xr.DataArray, positions: Indices
) -> xr.DataArray:
    """Select some years of the curves, drop the whole cube's notes, and count the gaps again."""
    own = curves[positions].assign_attrs(notes="[]")
    own.attrs["missing_values"] = int(own.isnull().sum())
    own.attrs.pop("interpolated_values", None)
    if isinstance(cube, xr.Dataset) and "year" in getattr(cube.get("interpolated"), "dims", ()):
        own.attrs["interpolated_values"] = int(cube["interpolated"].isel(year=positions).sum())
    return own


def _naming_group(name: str) -> AbstractContextManager[None]:
    return naming(f"In the years of {name!r}")
