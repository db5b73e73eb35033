"""Regenerate the paper's tables and figures, one part at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sstnet.console import counted, notice
from sstnet.errors import SstnetError
from sstnet.experiments.competitors.glasso import require_scikit_learn
from sstnet.experiments.competitors.psfgm import require_gglasso
from sstnet.experiments.parts import links, ocean, prior, scaling, simulation, sst
from sstnet.experiments.run import Run
from sstnet.experiments.settings import QUICK, ReproduceSettings
from sstnet.experiments.simulator import load_truth
from sstnet.model.engines import numba_problem
from sstnet.parallel import Workers, using
from sstnet.plots.style import styled
from sstnet.settings.figures import FigureSettings
from sstnet.settings.model import SamplerSettings
from sstnet.settings.study import parse_overrides
from sstnet.storage import folder_lock

PARTS = ("simulation", "prior", "scaling", "sst", "ocean", "links")
_QUICK_STUDY = "north-pacific"
_PAPER_CHAIN = {"chains": 1, "warmup": 3000, "draws": 2000}
# The work of a part, which takes its `Run`; the settings to record; and the figures' style.
_Plan = tuple[Callable[..., None], dict[str, Any], FigureSettings]


def reproduce(
    part: str,
    out: Path | str | None = None,
    *,
    quick: bool = False,
    study: Path | str | None = None,
    overrides: Sequence[str] = (),
    truth: Path | str | None = None,
    workers: Workers | int | None = None,
) -> list[Path]:
    """Run one part of the paper, and return the tables and figures written.

    Each finished fit is kept in `out`, so the same call resumes an interrupted one.

    Parameters
    ----------
    part
        "simulation", "prior", "scaling", "sst"; "ocean", which compares the variants; or "links",
        which sets the lagged variant beside its peers.
    out
        By default results/reproduce/<part>, or <part>-quick.
    quick
        Few data sets and very short chains, to see that the part runs. Its outputs say so.
    study
        For "sst": a study file or built-in name. By default the paper's tropical-pacific, which
        is downloaded, or with `quick` the bundled north-pacific.
    overrides
        Changes such as "reproduce.data_sets=10" or "sampler.draws=500".
    truth
        For "simulation": a file for `load_truth`. By default a truth is drawn from a fixed seed.
    workers
        Open workers, or a number of local processes. The results do not depend on it.
    """
    if part not in PARTS:
        raise SstnetError(f"There is no part called {part!r}. Choose from {', '.join(PARTS)}.")
    for option, value, home in (("study", study, "sst"), ("truth", truth, "simulation")):
        if value is not None and part != home:
            raise SstnetError(f"--{option} is for the {home} part, not {part}. Leave it out.")
    overrides = [overrides] if isinstance(overrides, str) else list(overrides)
    if part == "sst":
        work, settings, style = _plan_sst(study, overrides, quick)
    else:
        work, settings, style = _plan_synthetic(part, truth, overrides, quick)

    name = f"{part}-quick" if quick else part
    folder = Path(out or f"results/reproduce/{name}").expanduser()
    with folder_lock(folder), using(workers) as pool, styled(style):
        run = Run(folder, pool, {"part": part, "quick": quick} | settings, style)
        work(run)
        return run.finish()


def _plan_sst(name: Path | str | None, overrides: list[str], quick: bool) -> _Plan:

    short = _shortened(("sampler", "figures"), quick)
    default = _QUICK_STUDY if quick else sst.PAPER_STUDY
    study = sst.published_study(name or default, short + overrides)
    study = study.changed(sampler=_runnable(study.sampler))
    sections = ("source", "sites", "cube", "model", "sampler", "graph", "figures")
    settings = {"name": study.name} | study.tables(*sections)
    return partial(sst.reproduce_sst, study=study), settings, study.figures


def _plan_synthetic(part: str, path: Path | str | None, overrides: list[str], quick: bool) -> _Plan:
    sections = ("sampler", "figures") if part == "prior" else tuple(QUICK)
    keys = parse_overrides(_shortened(sections, quick) + overrides, also=["reproduce"])
    if unused := sorted(set(keys) - set(sections)):
        raise SstnetError(
            f"The {part} part cannot take --set {unused[0]}: it reads only the sections "
            f"{', '.join(sections)}. Leave that setting out."
        )
    keys = {section: keys.get(section, {}) for section in sections}
    if part == "links":
        sampler = _runnable(SamplerSettings(**keys["sampler"]).for_variant("lagged"))
    else:
        sampler = _runnable(SamplerSettings(**_PAPER_CHAIN | keys["sampler"]))
    style = FigureSettings(**keys["figures"])
    record: dict[str, Any] = {"sampler": sampler.model_dump(), "figures": style.model_dump()}
    if part == "prior":
        return partial(prior.reproduce_prior, sampler=sampler), record, style

    settings = ReproduceSettings(**keys["reproduce"])
    record["reproduce"] = settings.model_dump()
    if part == "links":
        return partial(links.reproduce_links, settings=settings, sampler=sampler), record, style
    if part == "ocean":
        require_scikit_learn()
        return partial(ocean.reproduce_ocean, settings=settings, sampler=sampler), record, style
    if part == "scaling":
        if not settings.variants:
            raise SstnetError(
                f"The scaling part times sstnet's own variants, and reproduce.methods has none: "
                f"{list(settings.methods)}. Add published or local."
            )
        return partial(scaling.reproduce_scaling, settings=settings, sampler=sampler), record, style

    if "ps-fgm" in settings.methods:
        require_gglasso()
    truth = None if path is None else load_truth(path)
    if truth is not None and truth.segments != 2:
        raise SstnetError(
            f"The truth in {path} has {counted(truth.segments, 'segment')}. The simulation has "
            "one changepoint, so give a truth with two."
        )
    work = partial(simulation.reproduce_simulation, settings=settings, sampler=sampler, truth=truth)
    return work, record | {"truth": path and str(path)}, style


def _shortened(sections: Sequence[str], quick: bool) -> list[str]:
    """The overrides that make a run quick."""
    keys = ((section, *item) for section in sections for item in QUICK[section].items())
    return [f"{section}.{key}={value}" for section, key, value in keys if quick]


def _runnable(sampler: SamplerSettings) -> SamplerSettings:
    if sampler.engine == "numba" and (reason := numba_problem()):
        notice(f"{reason}, so the slower numpy engine is used. The posterior is the same.")
        return sampler.changed(engine="numpy")
    return sampler
