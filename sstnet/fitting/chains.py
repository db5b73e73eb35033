"""Fitting a labelled cube, with chains that run in parallel and are stored as they go."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sstnet import console
from sstnet.errors import SstnetError, reporting, warn
from sstnet.fitting.checkpoints import Checkpoints, pack_chain, unpack_chain
from sstnet.fitting.checks import Checked, check, stops
from sstnet.fitting.cubes import CUBE_KEYS, Data, cube_for
from sstnet.fitting.unused_keys import unused_in_fit
from sstnet.model.chain import Arrays, Chain, Setup, advance, start_chain
from sstnet.parallel import Workers, using
from sstnet.posterior.edges import check_rule
from sstnet.posterior.result import Fit
from sstnet.posterior.tree import build_tree
from sstnet.settings.base import with_keys
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings

# A short fit or test: its checkpoints, its name among them, and the picklable call that does it.
Job = tuple[Checkpoints, str, Callable[[], Arrays]]

_CHECKPOINT_SECONDS = 2.0
# Large states take long to send and store, so they are stored less often: 10 s for 32 MB.
_CHECKPOINT_SECONDS_PER_BYTE = 2.5e-7


@reporting(keywords=True)
def fit(
    cube: Data,
    model: ModelSettings | None = None,
    sampler: SamplerSettings | None = None,
    graph: GraphSettings | None = None,
    *,
    workers: Workers | int | None = None,
    checkpoints: Path | str | None = None,
    progress: bool = True,
    **keys: Any,
) -> Fit:
    """Fit a model to a cube, or straight to data with dates.

    Parameters
    ----------
    cube
        (year, day, location) curves in any units, with NaN in any gaps. Or a DataFrame with dates,
        or a DataArray or Dataset with a time axis, which is built into a cube as in a study. A site
        with too few years is dropped with a warning, unless it was asked for by name.
    model
        A study's `[model]` table.
    sampler
        A study's `[sampler]` table.
    graph
        A study's `[graph]` table.
    workers
        Open `Workers`, or a number of local processes. The draws do not depend on it.
    checkpoints
        A folder in which chains are stored as they run. The same call then resumes them, and one
        with more `draws` or `chains` extends them.
    progress
        Whether to show a progress bar on stderr.
    **keys
        Any key of `[model]`, `[sampler]` or `[graph]`, such as ``chains=2``. For data with dates,
        also any keyword of `build_cube`, such as ``regions=12`` or ``years=(1950, 2022)``.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import sstnet
    >>> truth = sstnet.draw_truth(locations=4, seed=1)
    >>> cube = sstnet.simulate(truth, years=30, days=64, changepoints=[33])
    >>> found = sstnet.fit(cube, chains=1, warmup=50, draws=50, progress=False)
    >>> found.score.dims
    ('segment', 'source', 'target')
    >>> abs(found.changepoints[0]["day"] - 33) <= 1
    True
    """
    given = [model or ModelSettings(), sampler or SamplerSettings(), graph or GraphSettings()]
    model, sampler, graph, cube_keys = with_keys(given, keys, CUBE_KEYS)
    check_rule(graph, model)
    checked = check(cube_for(cube, model, cube_keys), model, sampler)
    sampler = checked.sampler
    warn(
        *checked.notes,
        *checked.warnings,
        *unused_in_fit(ModelSettings(variant=model.variant), graph),
    )

    store = Checkpoints(checkpoints, checked)
    stored = [_stored_chain(store, number, sampler) for number in range(sampler.chains)]
    done = [int(arrays["iteration"]) for arrays in stored if arrays]
    # If a stored chain has passed an early stop, the chains had not converged there.
    ends = [
        n
        for n in stops(sampler, len(checked.curves.names), checked.variant.least_site_draws)
        if max(done, default=0) <= sampler.warmup + n
    ]
    if done and progress:
        total = sampler.chains * (sampler.warmup + ends[0])
        console.notice(f"Resuming from checkpoints, at {sum(done)} of {total} iterations.")

    with (
        using(1 if workers is None and sampler.chains == 1 else workers) as pool,
        explained_failure(),
    ):
        setup = _prepare(checked, pool)
        chains: list[Any] = [arrays and unpack_chain(setup, arrays) for arrays in stored]
        del stored
        past = 0
        while True:
            ended = sampler.changed(draws=ends.pop(0), early_stop=False)
            chains = _run_chains(setup, ended, chains, past, store, pool, progress)
            settings = {"model": checked.model, "sampler": ended, "graph": graph}
            found = _gather(checked, setup, chains, settings)
            # The usual rule for edges decides, so that [graph] never changes the draws.
            if not ends or found.with_graph(GraphSettings()).diagnostics["verdict"] == "good":
                warn(*found.warnings)
                return found
            past = ended.warmup + ended.draws
            del found  # large, and about to be made again
            if progress:
                console.notice(f"The chains have not settled in {ended.draws} draws, and go on.")


def _gather(checked: Checked, setup: Setup, chains: list[Chain], settings: dict[str, Any]) -> Fit:
    outputs = setup.outputs(chains, checked.sampler.warmup)
    seconds = sum(chain.seconds for chain in chains)
    return Fit(build_tree(checked.labelled, settings, checked.warnings, outputs, seconds))


def run_jobs(
    description: str, jobs: Sequence[Job], workers: Workers | int | None, progress: bool
) -> list[Arrays]:
    """Return each job's result: from its checkpoint, or else computed on a worker and stored."""
    with (
        using(workers) as pool,
        explained_failure(),
        console.progress(description, len(jobs), show=progress) as report,
    ):

        def run(job: Job) -> Arrays:
            store, name, compute = job
            result = store.load(name)
            if result is None:
                result = pool.call(compute)
                store.save(name, result)
            report(1)
            return result

        return pool.each(run, jobs)


@contextmanager
def explained_failure() -> Iterator[None]:
    """Turn a numerical breakdown into a message."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise SstnetError(
            f"The sampler broke down numerically ({error}). The usual causes are values far from "
            "1 with the published variant, sites that are sums of others, and curves without any "
            'noise. Leave such sites out; with a basis, also try model.variant = "local" or a '
            "lower model.basis_size."
        ) from error


def _prepare(checked: Checked, pool: Workers) -> Setup:
    """Build the sampler in this process, while the workers start and load their kernels."""
    variant, sampler = checked.variant, checked.sampler
    pool.prepare(variant.load_kernels, sampler.engine)
    return Workers(1).call(variant.set_up, checked.curves, checked.model, sampler)


def _stored_chain(store: Checkpoints, number: int, sampler: SamplerSettings) -> Arrays | None:
    """Load a stored chain, unless it is too long: its running sums cannot be shortened."""
    arrays = store.load(f"chain{number}")
    return arrays if arrays and arrays["iteration"] <= sampler.warmup + sampler.draws else None


def _run_chains(
    setup: Setup,
    sampler: SamplerSettings,
    begun: list[Any],
    past: int,
    store: Checkpoints,
    pool: Workers,
    progress: bool,
) -> list[Chain]:
    """Run each chain to its end, with regular checkpoints. A None in `begun` starts afresh.

    If the chains go on after a verdict, `past` is their length then, from which progress counts.
    """
    until = sampler.warmup + sampler.draws
    title = f"Sampling on to {sampler.draws} draws" if past else "Sampling"
    total, done = sampler.chains * (until - past), sum(x.iteration - past for x in begun if x)
    with console.progress(title, total, done=done, show=progress) as report:

        def finish(number: int) -> Chain:
            chain = begun[number] or pool.call(start_chain, setup, sampler.seed, number)
            begun[number] = None  # large, and replaced by each piece
            size = sum(array.nbytes for array in setup.pack(chain.state).values())
            seconds = _CHECKPOINT_SECONDS + _CHECKPOINT_SECONDS_PER_BYTE * size
            while (before := chain.iteration) < until:
                chain = pool.call(advance, setup, chain, sampler.warmup, until, seconds)
                store.save(f"chain{number}", pack_chain(setup, chain))
                report(chain.iteration - before)
            return chain

        return pool.each(finish, range(sampler.chains))
