"""Fitting a labelled cube: checks, chains in parallel, checkpoints."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from sstnet import console
from sstnet.errors import SstnetError
from sstnet.fitting.checkpoints import Checkpoints, pack_chain, unpack_chain
from sstnet.fitting.checks import check_curves
from sstnet.fitting.cost import estimate
from sstnet.fitting.curves import labelled_curves
from sstnet.fitting.problem import resolve_model, unused_keys, with_keys
from sstnet.model.chain import Chain, advance, load_kernels, start_chain
from sstnet.model.engines import numba_problem
from sstnet.model.local import LocalPrior
from sstnet.model.published import PublishedPrior
from sstnet.model.setup import Setup, set_up
from sstnet.parallel import Workers, using
from sstnet.posterior.edges import check_rule
from sstnet.posterior.result import Fit
from sstnet.posterior.tree import build_tree
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings
from sstnet.storage import fingerprint

_CHECKPOINT_SECONDS = 2.0
# Large states take long to send and store, so their pieces are longer: 10 s at q = 1000.
_CHECKPOINT_SECONDS_PER_ENTRY = 8e-6


@dataclass(frozen=True)
class Checked:
    """Curves and resolved settings that are fit to be sampled, and warnings about them."""

    curves: xr.DataArray
    model: ModelSettings
    sampler: SamplerSettings
    warnings: list[str]

    def checkpoints(self, folder: Path | str | None, *more: Any) -> Checkpoints:
        """The store for this work. Its key leaves out what a finished chain can be extended by."""
        sampler = self.sampler.model_dump(exclude_defaults=True, exclude={"chains", "draws"})
        key = fingerprint(
            self.curves.values.tobytes(),
            self.curves.shape,
            self.curves["day"].values.tolist(),
            self.model.model_dump(exclude_defaults=True),
            sampler,
            *more,
        )
        settings = {"model": self.model.model_dump(), "sampler": self.sampler.model_dump()}
        return Checkpoints(folder, key, settings, self.sampler.seed)


def check(
    cube: xr.Dataset | xr.DataArray,
    model: ModelSettings | None = None,
    sampler: SamplerSettings | None = None,
) -> Checked:
    """Make every check that `fit` makes, without sampling."""
    curves, sampler = labelled_curves(cube), sampler or SamplerSettings()
    model = resolve_model(model or ModelSettings(), curves["day"].values, curves.attrs.get("start"))
    sampler = sampler.for_variant(model.variant)
    estimate(curves.shape, model, sampler)
    warnings = check_curves(curves, model)
    if unused := unused_keys(model):
        listed = ", ".join(f"model.{key}" for key in unused)
        warnings.append(f"No effect on the {model.variant} variant with this basis: {listed}.")
    if sampler.engine == "numba" and (reason := numba_problem()):
        sampler = sampler.changed(engine="numpy")
        warnings.append(f"{reason}, so the slower numpy engine is used. The posterior is the same.")
    return Checked(curves, model, sampler, warnings)


def fit(
    cube: xr.Dataset | xr.DataArray,
    model: ModelSettings | None = None,
    sampler: SamplerSettings | None = None,
    graph: GraphSettings | None = None,
    *,
    workers: Workers | int | None = None,
    checkpoints: Path | str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Fit:
    """Sample the networks of a cube, and the changepoints between them.

    Parameters
    ----------
    cube
        Curves with the dimensions year, day and location, and NaN in any gaps.
    model, sampler, graph
        Settings. Any of their keys can also be given by itself, as in ``chains=2``.
    workers
        Open `Workers`, or a number of local processes. The draws do not depend on it.
    checkpoints
        A folder in which chains are stored as they run. The same call then resumes them, and one
        with more `draws` or `chains` extends them.
    progress
        Whether to show a progress bar and warnings on stderr.
    """
    given = [model or ModelSettings(), sampler or SamplerSettings(), graph or GraphSettings()]
    model, sampler, graph = with_keys(given, keys)
    check_rule(graph, model)
    checked = check(cube, model, sampler)
    sampler, curves = checked.sampler, checked.curves
    for warning in checked.warnings if progress else []:
        console.notice(f"Warning: {warning}")

    store = checked.checkpoints(checkpoints)
    stored = [_stored_chain(store, number, sampler) for number in range(sampler.chains)]
    total = sampler.chains * (sampler.warmup + sampler.draws)
    done = sum(chain.iteration for chain in stored if chain)
    if done and progress:
        console.notice(f"Resuming from checkpoints, at {done} of {total} iterations.")

    with (
        using(1 if workers is None and sampler.chains == 1 else workers) as pool,
        explained_failure(),
        console.progress("Sampling", total, done=done, show=progress) as report,
    ):
        setup = _prepare(checked, pool)
        chains = pool.each(
            lambda number: _finish_chain(setup, sampler, number, stored, store, pool, report),
            range(sampler.chains),
        )
        return Fit(
            build_tree(curves, checked.model, sampler, graph, checked.warnings, setup, chains)
        )


@contextmanager
def explained_failure() -> Iterator[None]:
    """Turn a numerical breakdown into a message."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise SstnetError(
            f"The sampler broke down numerically ({error}). The usual causes are values far from "
            "1 with the published variant, sites that are sums of others, and curves without any "
            'noise. Use model.variant = "local", leave such sites out, or lower model.basis_size.'
        ) from error


def _prepare(checked: Checked, pool: Workers) -> Setup:
    """Scan in this process, while the workers start and load their kernels."""
    curves, model, sampler = checked.curves, checked.model, checked.sampler
    prior = LocalPrior(edge_prior=0.5) if model.variant == "local" else PublishedPrior()
    data = (curves.values, curves["day"].values, model, sampler)
    scan = partial(Workers(1).call, set_up, *data)
    load = partial(pool.call, load_kernels, prior, sampler.engine)
    jobs: list[Callable[[], Any]] = [scan, *[load] * min(pool.count, sampler.chains)]
    return pool.each(lambda job: job(), jobs)[0]


def _stored_chain(store: Checkpoints, number: int, sampler: SamplerSettings) -> Chain | None:
    """Running sums cannot be taken back, so a chain that is too long is of no use."""
    arrays = store.load(f"chain{number}")
    if arrays is None or arrays["iteration"] > sampler.warmup + sampler.draws:
        return None
    return unpack_chain(arrays)


def _finish_chain(
    setup: Setup,
    sampler: SamplerSettings,
    number: int,
    stored: list[Chain | None],
    store: Checkpoints,
    pool: Workers,
    report: Callable[[int], None],
) -> Chain:
    chain = stored[number] or pool.call(
        start_chain, setup.problem, setup.start, sampler.seed, number
    )
    stored[number] = None
    until = sampler.warmup + sampler.draws
    entries = chain.state.graphs[0].precision.size
    seconds = _CHECKPOINT_SECONDS + _CHECKPOINT_SECONDS_PER_ENTRY * entries
    while (before := chain.iteration) < until:
        chain = pool.call(advance, setup.problem, chain, sampler.warmup, until, seconds)
        store.save(f"chain{number}", pack_chain(chain))
        report(chain.iteration - before)
    return chain
