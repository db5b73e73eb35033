"""Comparing the networks of two groups of years."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet import console
from sstnet.errors import SstnetError
from sstnet.fitting.chains import explained_failure, fit
from sstnet.fitting.checkpoints import Checkpoints
from sstnet.fitting.checks import check
from sstnet.model.chain import Arrays
from sstnet.model.variants.seasonal.differences import season_differences
from sstnet.model.variants.seasonal.variant import Seasonal, scores_by_season
from sstnet.parallel import Workers, using
from sstnet.posterior.comparison import Comparison
from sstnet.settings.base import with_keys
from sstnet.settings.compare import CompareSettings
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings

_PERMUTATION_STREAM = 2


def compare(
    cube: xr.Dataset | xr.DataArray,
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
    """Fit the seasonal variant to two groups of years, and test how their networks differ.

    Parameters
    ----------
    cube : (year, day, location)
        Curves, as for `fit`. All their years help to find the seasons, which the groups share.
    years
        Two groups by name, each a list of years or a range such as "1979-1998".
    model, sampler, graph, settings
        A study's `[model]`, `[sampler]`, `[graph]` and `[compare]` tables.
    workers, checkpoints, progress
        As for `fit`.
    **keys
        Any key of those tables. `fdr` is that of `[compare]`.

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
    settings, model, sampler, graph = with_keys(given, keys)
    if model.variant != Seasonal.name and "variant" in model.model_fields_set and progress:
        console.notice(f"Years are compared with the seasonal variant, not with {model.variant}.")
    checked = check(cube, model.changed(variant=Seasonal.name), sampler)
    curves = checked.labelled
    present = np.flatnonzero(curves.notnull().any(["day", "location"]))
    positions = settings.positions(curves["year"].values[present].tolist())
    groups = dict(zip(settings.years, (present[each] for each in positions), strict=True))
    for name, group in groups.items():
        with _naming(name):
            check(curves[group], checked.model, sampler)

    first, second = groups.values()
    both, rng = np.r_[first, second], np.random.default_rng([sampler.seed, _PERMUTATION_STREAM])
    in_first = np.tile(np.isin(both, first), (1 + settings.permutations, 1))
    in_first[1:] = rng.permuted(in_first[1:], axis=1)
    store = Checkpoints(checkpoints, checked, "compare", both.tolist(), in_first.tobytes())
    with using(workers) as pool, explained_failure():
        model, scores, season = Workers(1).call(scores_by_season, checked.curves, checked.model)

        def test(number: int) -> Arrays:
            steps = np.ix_(season == number, both)
            data = scores.residuals[steps], scores.present[steps].sum(axis=0), in_first
            return store.cached(f"season{number}", partial(pool.call, season_differences, *data))

        options: dict[str, Any] = {"workers": pool, "checkpoints": checkpoints}
        fits = {}
        for name, group in groups.items():
            if progress:
                console.notice(f"Fitting the {len(group)} years of {name}")
            with _naming(name):
                fits[name] = fit(curves[group], model, sampler, graph, progress=progress, **options)
        return Comparison(fits, settings, pool.each(test, range(season.max() + 1)))


@contextmanager
def _naming(group: str) -> Iterator[None]:
    try:
        yield
    except SstnetError as error:
        raise SstnetError(f"In the years of {group!r}: {error}") from None
