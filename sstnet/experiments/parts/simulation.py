"""The simulation study: which fits it needs, and the outputs made from them."""

from typing import Any

from sstnet.console import counted
from sstnet.experiments.parts import simulation_figures as figures
from sstnet.experiments.parts import simulation_tables as tables
from sstnet.experiments.run import Run
from sstnet.experiments.running import run_trials
from sstnet.experiments.settings import ReproduceSettings
from sstnet.experiments.simulator import Truth, draw_truth
from sstnet.experiments.trials import Trial
from sstnet.settings.model import SamplerSettings

# True changepoints, and their windows. No chain starts at the truth: none is mid-window.
_WINDOWS = {
    (40,): ((30, 226),),
    (80,): ((30, 226),),
    (180,): ((30, 226),),
    (220,): ((30, 226),),
    (86, 171): ((45, 105), (150, 215)),
    (65, 129, 193): ((30, 80), (110, 170), (180, 230)),
}
_PAPER_UPDATE = {"changepoint_update": "published"}


def reproduce_simulation(
    run: Run, settings: ReproduceSettings, sampler: SamplerSettings, truth: Truth | None
) -> None:
    """Write Table 1 for one truth and for several, and the side studies."""
    origin = "the given file" if truth else f"seed {settings.seed}"
    truth = truth or draw_truth(seed=settings.seed)
    outcomes = run_trials(run, _plan(settings, truth, run.quick), settings, sampler)

    def study(name: str) -> dict[Any, Any]:
        return {key: found for (group, key), found in outcomes.items() if group == name}

    one = study("one")
    edges = " and ".join(str(count) for count in truth.graph.sum(axis=(1, 2)) // 2)
    caption = (
        f"Graph recovery for one truth, from {origin} (p = {truth.locations}, {edges} edges), "
        "with n = 50, T = 256 and τ = 129."
    )
    run.table(tables.methods("recovery", caption, one, settings, sampler))
    truths = counted(settings.truths, "drawn truth")
    caption = f"Graph recovery over {truths} (p = 15), one data set each."
    run.table(tables.methods("recovery_truths", caption, study("several"), settings, sampler))
    if "published" in one:
        run.table(tables.sensitivity({"α = 2, β = 7": one["published"]} | study("sensitivity")))
        run.table(tables.blocks(one["published"]))
    if settings.variants:
        central = {(variant, (129,)): one[variant] for variant in settings.variants}
        run.table(tables.changepoints(central | study("changepoints")))
        run.table(tables.static(study("static")))
    run.figure("true_graphs", figures.true_graphs(truth, run.style))
    run.figure("recovery", figures.recovery(one, run.style))
    if "published" in one:
        run.figure("blocks", figures.blocks(one["published"], run.style))


def _plan(
    settings: ReproduceSettings, truth: Truth, quick: bool
) -> dict[tuple[str, Any], list[Trial]]:
    """Return the trials to run, keyed by their study and by their row or column in its table."""

    def repeat(count: int, method: str, truth: Truth, **design: Any) -> list[Trial]:
        return [Trial(method, truth, settings.seed + number, **design) for number in range(count)]

    plan: dict[tuple[str, Any], list[Trial]] = {}
    seeds = range(settings.seed + 1, settings.seed + 1 + settings.truths)
    others = {seed: draw_truth(seed=seed) for seed in seeds}
    for method in settings.columns:
        count = settings.lasso_data_sets if method.startswith("bl-fgm") else settings.data_sets
        plan["one", method] = repeat(min(count, settings.data_sets), method, truth)
        plan["several", method] = [Trial(method, other, seed) for seed, other in others.items()]

    side = settings.side_data_sets
    if "published" in settings.methods:
        few = min(settings.sensitivity_data_sets, settings.data_sets)
        plan["sensitivity", "α = 10, β = 40"] = repeat(
            few, "published", truth, model={"alpha": 10, "beta": 40}
        )
        for knots in ("even", "authors"):
            plan["sensitivity", f"Paper's τ update, knots = {knots}"] = repeat(
                (few + 1) // 2, "published", truth, model={"knots": knots}, sampler=_PAPER_UPDATE
            )
        design = {"changepoints": (80,), "windows": _WINDOWS[80,], "sampler": _PAPER_UPDATE}
        plan["changepoints", ("published, paper's τ update", (80,))] = repeat(
            side, "published", truth, **design
        )
    by_count = {1: truth} | {
        count: draw_truth(segments=count + 1, seed=seeds.stop + count) for count in (2, 3)
    }
    for variant in settings.variants:
        plan["static", variant] = repeat(side, variant, truth, windows=())
        for days, windows in list(_WINDOWS.items())[-3 if quick else 0 :]:
            plan["changepoints", (variant, days)] = repeat(
                side, variant, by_count[len(days)], changepoints=days, windows=windows
            )
    return plan
