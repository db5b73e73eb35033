"""Setting many records, such as climate models, beside a reference."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from sstnet import console
from sstnet.cube.build import SOURCE_KEYS, Data
from sstnet.cube.records import Record, memory_records
from sstnet.errors import SstnetError, reporting, warn, without_warnings
from sstnet.fitting.chains import explained_failure
from sstnet.fitting.checkpoints import Checkpoints
from sstnet.fitting.checks import Checked, check
from sstnet.fitting.cubes import CUBE_KEYS, cube_for
from sstnet.model.chain import Arrays
from sstnet.model.variants.lagged.design import Calendar, Design, design_of
from sstnet.model.variants.lagged.profile import Profile, profile_arrays
from sstnet.parallel import Workers, using
from sstnet.posterior.evaluation import Evaluation, Run
from sstnet.posterior.forecasts import site_units
from sstnet.settings.base import with_keys
from sstnet.settings.evaluate import EvaluateOptions
from sstnet.settings.model import ModelSettings, SamplerSettings
from sstnet.storage import fingerprint

_VARIANT = "lagged"


@reporting(keywords=True)
def evaluate(
    reference: Data,
    records: Any,
    *,
    members: str | None = None,
    workers: Workers | int | None = None,
    checkpoints: Path | str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Evaluation:
    """Set each of many records beside a reference, with the lagged variant and the same sites.

    Parameters
    ----------
    reference
        A cube or data with dates, as for `fit`.
    records
        Data with dates, or a dict of them by name. Each gives as many of `years` as it has.
    members
        The dimension or the column that splits `records`.
    workers
        As for `fit`.
    checkpoints
        A folder from which the same call resumes.
    progress
        Whether to show a progress bar on stderr.
    **keys
        `group`, the label whose members are pooled, and `fdr` and `permutations`. Also any key of
        `[model]`, `[sampler]` or `build_cube`, which applies to the reference and the records.

    Returns
    -------
    Evaluation
    """
    given = [EvaluateOptions(), ModelSettings(), SamplerSettings()]
    options, model, sampler, cube_keys = with_keys(given, keys, CUBE_KEYS)
    model, is_cube = evaluating_model(model), "year" in getattr(reference, "dims", ())
    cube = cube_for(reference, model, {} if is_cube else cube_keys)
    checked = check(cube, model, sampler)
    read = {key: cube_keys.pop(key) for key in SOURCE_KEYS if key in cube_keys} | {
        "members": members
    }
    listed = memory_records(records, read, options.group, cube, cube_keys)
    return evaluated(checked, listed, options, workers, checkpoints, progress)


def evaluating_model(model: ModelSettings) -> ModelSettings:
    """Return the model with the variant that evaluates, and warn if it names another."""
    evaluating = model.changed(variant=_VARIANT)
    if "variant" in model.model_fields_set and evaluating != model:
        warn(f"Records are evaluated with the {_VARIANT} variant, not with {model.variant}.")
    return evaluating


def evaluated(
    reference: Checked,
    records: Sequence[Record],
    options: EvaluateOptions,
    workers: Workers | int | None,
    checkpoints: Path | str | None,
    progress: bool,
) -> Evaluation:
    """Profile the reference and each record. One that fails is reported, and the rest go on."""
    warn(*reference.notes, *reference.warnings)
    calendar = Calendar.of(reference.curves.days, reference.curves.start, reference.model)
    design = design_of(calendar.anomalies(reference.curves), calendar)
    store, same = Checkpoints(checkpoints, reference, "evaluate"), _Alike.of(reference, calendar)
    with (
        using(workers) as pool,
        console.progress("Records", len(records), show=progress) as report,
    ):

        def run(record: Record) -> Run:
            try:
                found = _run(record, _stored_profile(record, same, store, pool), design)
            except SstnetError as error:
                found = Run(record.label, record.group, problem=str(error))
            report(1)
            return found

        with explained_failure():
            own = Workers(1).call(profile_arrays, reference.curves, same.model, same.sampler.engine)
        runs = pool.each(run, records)
    units = site_units(reference.labelled)
    first = Run("reference", "reference", Profile(**own), Profile(**own).surprise(design), units)
    found = Evaluation(reference.labelled, first, runs, reference.model, options, same.sampler.seed)
    if not any(run.profile for run in runs):
        raise SstnetError(f"No record could be evaluated. {runs[0].label}: {runs[0].problem}")
    warn(*found.warnings)
    return found


class _Alike(NamedTuple):
    """What every record must share with the reference."""

    model: ModelSettings
    sampler: SamplerSettings
    months: np.ndarray

    @classmethod
    def of(cls, reference: Checked, calendar: Calendar) -> "_Alike":
        return cls(reference.model, reference.sampler, calendar.months)


def _stored_profile(record: Record, same: _Alike, store: Checkpoints, pool: Workers) -> Arrays:
    """Return a record's arrays from its checkpoint, or else from a worker.

    A cluster may share no disk, so its records are read here, as are those with no key.
    """
    load, key = record.cube, record.key
    if key is None or (not pool.local and store.load(key) is None):
        with without_warnings():
            cube = load()
        load = _Loaded(cube)
        key = key or fingerprint(cube["observed"].values.tobytes(), cube["year"].values.tolist())
    if (arrays := store.load(key)) is None:
        store.save(key, arrays := pool.call(_profiled, load, same))
    return arrays


@dataclass(frozen=True)
class _Loaded:
    cube: xr.Dataset

    def __call__(self) -> xr.Dataset:
        return self.cube


def _profiled(load: Callable[[], xr.Dataset], same: _Alike) -> Arrays:
    with without_warnings(), explained_failure():
        checked = check(load(), same.model, same.sampler)
        curves = checked.curves
        steps = len(Calendar.of(curves.days, curves.start, same.model).months)
        if steps != len(same.months):
            raise SstnetError(
                f"It has {steps} steps a year, and the reference {len(same.months)}. Give both "
                f"the longer step, with model.step_days = {365 // min(steps, len(same.months))}."
            )
        arrays = profile_arrays(curves, same.model, checked.sampler.engine)
    return arrays | {"units": site_units(checked.labelled), "notes": np.array(checked.notes, str)}


def _run(record: Record, arrays: Arrays, design: Design) -> Run:
    units, notes = arrays.pop("units"), arrays.pop("notes").tolist()
    profile = Profile(**arrays)
    return Run(record.label, record.group, profile, profile.surprise(design), units, notes)
