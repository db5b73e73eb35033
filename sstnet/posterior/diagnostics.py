"""Whether the chains can be trusted: R-hat, ESS, Geweke's check and the overlap of their graphs."""

from dataclasses import dataclass, field
from itertools import combinations, product
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import bdtr

from sstnet.model.linalg import Array
from sstnet.model.variants import variant_of
from sstnet.posterior.edges import overlap, select_edges
from sstnet.settings.model import GraphSettings, ModelSettings, SamplerSettings

GOOD_R_HAT, BAD_R_HAT = 1.02, 1.1
GOOD_ESS = 200
GOOD_SCORE_RANGE = 0.15
GOOD_OVERLAP, BAD_OVERLAP = 0.8, 0.6
_GEWEKE_LEVEL, _GEWEKE_LIMIT = 0.01, 2.576
_FEWEST_DRAWS = 100
_SCAN_MARGIN = 10  # log units
_GEWEKE_VARIABLES = ("changepoint", "sigma", "coefficient", "strength", "link_strength")
_PARTS = {"links": "the links and their responses", "edges": "the same-step edges"}


@dataclass
class _Problems:
    """What is wrong with the chains, by the verdict that it leads to.

    In a reason, the name of a trace is replaced by its entry in `names`, if it has one.
    """

    names: dict[str, str]
    bad: list[str] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)
    on_changepoint: bool = False
    # Whether each of "links", "edges" and "", for the whole fit, that has a problem has a bad one.
    subjects: dict[str, bool] = field(default_factory=dict)

    def add(self, reason: str, trace: str = "", *, bad: bool = False) -> None:
        self.subjects[_subject(trace)] = bad or self.subjects.get(_subject(trace), False)
        (self.bad if bad else self.doubtful).append(
            reason.replace(trace, self.names.get(trace, trace))
        )
        self.on_changepoint |= trace.startswith("changepoint")


def _subject(trace: str) -> str:
    """Return the relations of a lagged fit that a trace or a set of scores belongs to."""
    return "links" if trace.startswith("link") else "edges" if trace else ""


def _about(subject: str, figures: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in figures.items() if _subject(name) == subject}


def diagnose(
    tree: xr.DataTree, model: ModelSettings, sampler: SamplerSettings, graph: GraphSettings
) -> dict[str, Any]:
    """Judge a fit's chains. The result is fit for JSON.

    A figure that cannot be computed, such as the R-hat of a constant trace, is None.
    """
    traces = _scalar_traces(tree["posterior"].to_dataset())
    period = variant_of(model).wording.period
    problems = _Problems(_pair_names(tree, period))
    r_hat: dict[str, float | None] = dict.fromkeys(traces)
    ess: dict[str, float | None] = dict.fromkeys(traces)
    constant = {}
    if sampler.draws < _FEWEST_DRAWS:
        problems.add(f"{sampler.draws} draws are too few to judge by")
    else:
        warmup = _scalar_traces(tree["warmup_posterior"].to_dataset())
        for name, trace in traces.items():
            if np.ptp(trace, axis=1).any():
                r_hat[name], ess[name] = _r_hat(trace), _ess(trace)
            else:
                constant[name] = _judge_constant(name, trace, warmup.get(name), tree, problems)
    if sampler.chains == 1:
        problems.add("one chain cannot show that another would agree")

    means = tree["means"].to_dataset()
    by_segment = means["pair_score"].values.swapaxes(0, 1)
    scores = {
        f"edges in {period} {number}" if len(by_segment) > 1 else "edges": (each, False)
        for number, each in enumerate(by_segment, 1)
    }
    if "link_score" in means:
        scores["links"] = means["link_score"].values[:, 0], True
    overlaps = {
        name: float(
            np.mean([overlap(*x) for x in combinations(select_edges(each, graph, directed), 2)])
        )
        for name, (each, directed) in scores.items()
        if sampler.chains > 1
    }
    geweke = _geweke(traces if sampler.draws >= _FEWEST_DRAWS else {})
    score_range = float(max(np.ptp(each, axis=0).max() for each, _ in scores.values()))
    # Chains whose scores all agree can differ only on pairs that lie at the threshold.
    judged = overlaps if score_range > GOOD_SCORE_RANGE else {}
    for subject in ("links", "edges"):  # the worst of each is named
        _judge_figures(
            _about(subject, r_hat), _about(subject, ess), _about(subject, judged), problems
        )
    # Some of so many tests fail by chance, and short stretches make them a little too strict.
    if bdtr(geweke["failed"] - 1, geweke["tests"], 2 * _GEWEKE_LEVEL) >= 0.999:
        problems.add(f"{geweke['failed']} of {geweke['tests']} Geweke checks fail")
    return _verdict(problems, model, sampler, "links" in scores) | {
        "r_hat": r_hat,
        "ess": ess,
        "constant": constant,
        "geweke": geweke,
        "overlap": list(overlaps.values()),
        "score_spread": score_range,
    }


def _scalar_traces(dataset: xr.Dataset) -> dict[str, Array]:
    """Each (chain, draw) trace under a name such as "sigma[1]"."""
    traces = {}
    for name, variable in dataset.data_vars.items():
        for index in np.ndindex(variable.shape[2:]):
            labels = [variable[d].values[i] for d, i in zip(variable.dims[2:], index, strict=True)]
            key = f"{name}[{','.join(map(str, labels))}]"
            traces[key] = variable.values[(..., *index)].astype(float)
    return traces


def _pair_names(tree: xr.DataTree, period: str) -> dict[str, str]:
    """Map each traced strength's name, such as "strength[1,2]", to words that name its sites."""
    traces, names = tree["posterior"].to_dataset(), {}
    for name, words in (("strength", "between {} and {}"), ("link_strength", "from {} to {}")):
        if name in traces:
            sites = tree["means"].to_dataset()["source"].values
            ends = (sites[np.atleast_1d(traces[name].attrs[end])] for end in ("sources", "targets"))
            segments = traces["segment"].values
            for (entry, pair), segment in product(enumerate(zip(*ends, strict=True)), segments):
                where = f" in {period} {segment}" if len(segments) > 1 else ""
                names[f"{name}[{segment},{entry}]"] = f"the strength {words.format(*pair)}{where}"
    return names


def _r_hat(trace: Array) -> float | None:
    """The rank-normalised split R-hat of Vehtari et al. (2021)."""
    from arviz_stats.base import array_stats

    if len(trace) < 2:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        value = float(array_stats.rhat(trace, method="rank"))
        if not np.isfinite(value):  # folding a trace of two values can leave it constant
            value = float(array_stats.rhat(trace, method="z_scale"))
    return value if np.isfinite(value) else None


def _ess(trace: Array, method: str = "bulk") -> float:
    from arviz_stats.base import array_stats

    return float(array_stats.ess(trace, method=method))


def geweke_z(trace: Array) -> float | None:
    """Return the z-score of a chain's first tenth against its last half (Geweke 1991).

    It is None if neither part varies.
    """
    parts = trace[: len(trace) // 10], trace[len(trace) // 2 :]
    variance = sum(part.var(ddof=1) / _ess(part[None], "mean") for part in parts if np.ptp(part))
    return float((parts[0].mean() - parts[1].mean()) / np.sqrt(variance)) if variance else None


def _geweke(traces: dict[str, Array]) -> dict[str, Any]:
    scores = {
        name: [geweke_z(chain) for chain in trace]
        for name, trace in traces.items()
        if name.startswith(_GEWEKE_VARIABLES)
    }
    made = [z for row in scores.values() for z in row if z is not None]
    failed = sum(abs(z) > _GEWEKE_LIMIT for z in made)
    return {"level": _GEWEKE_LEVEL, "tests": len(made), "failed": failed, "z": scores}


def _judge_constant(
    name: str, trace: Array, warmup: Array | None, tree: xr.DataTree, problems: _Problems
) -> str:
    """Decide whether a constant trace is certain or stuck, and return the reason."""
    values = sorted({f"{value:g}" for value in trace[:, 0]})
    if tree["posterior"][name.partition("[")[0]].attrs.get("independent"):
        return "it is given, or its draws are independent and all the same"
    if len(values) > 1:
        problems.add(
            f"{name} is stuck at {' and '.join(values)} in different chains", name, bad=True
        )
        return "stuck at different values"
    if name.startswith("changepoint"):
        profile = tree["derived"]["profile"].sel(change=int(name[len("changepoint[") : -1]))
        if int(profile.count()) == 1:
            return "its window allows one day only"
        here = profile["day"] == trace[0, 0]
        if profile.where(here).max() - profile.where(~here).max() >= _SCAN_MARGIN:
            return "the scan of its window puts every other day far below"
    if name.startswith(("precision_entry", "strength")) and trace[0, 0] == 0:
        return "its pair has no edge in any draw"
    if name.startswith("link_strength") and trace[0, 0] == 0:
        return "its pair has no link in any draw"
    if name.startswith("link_count"):
        return "every link that could be added or dropped is weighed afresh, and none is"
    if name.startswith("edge_count") and "strength" in tree["posterior"]:
        return "the strengths move, but none across the limit of an edge"
    if warmup is not None and len(trace) > 1 and (warmup != trace[0, 0]).any():
        return "the chains came to this value from others during warm-up"
    problems.add(f"{name} never moved from {values[0]}, so it may be stuck", name)
    return "no evidence that it can move"


def _judge_figures(
    r_hat: dict[str, float | None],
    ess: dict[str, float | None],
    overlaps: dict[str, float],
    problems: _Problems,
) -> None:
    lowest = min(overlaps.values(), default=1.0)
    if lowest < GOOD_OVERLAP:
        name = min(overlaps, key=overlaps.__getitem__)
        reason = f"two chains share only {lowest:.0%} of their {name}"
        problems.add(reason, name, bad=lowest < BAD_OVERLAP)
    worst, name = max(((v, k) for k, v in r_hat.items() if v is not None), default=(1.0, ""))
    if worst > GOOD_R_HAT:
        problems.add(f"R-hat is {worst:.2f} for {name}", name, bad=worst > BAD_R_HAT)
    fewest, name = min(((v, k) for k, v in ess.items() if v is not None), default=(np.inf, ""))
    if fewest < GOOD_ESS:
        problems.add(f"{name} has only {fewest:.0f} effective draws", name)


def _verdict(
    problems: _Problems, model: ModelSettings, sampler: SamplerSettings, has_links: bool
) -> dict[str, str]:
    reasons = "; ".join(problems.bad + problems.doubtful)
    if not reasons:
        message = "The chains agree: another seed would give much the same result."
        return {"verdict": "good", "message": message, "advice": ""}
    advice = variant_of(model).wording.advice(sampler, bool(problems.bad), problems.on_changepoint)
    part, sound = "", ""
    worst = [name for name, bad in problems.subjects.items() if bad == bool(problems.bad)]
    if has_links and len(worst) == 1 and worst[0]:
        part = _PARTS[worst[0]]
        other = next(words for words in _PARTS.values() if words != part)
        if len(problems.subjects) == 1:
            sound = f" The chains agree on {other}, which can be published."
    if problems.bad:
        message = (
            f"The chains disagree, so do not publish {part or 'this result'}: {reasons}.{sound}"
        )
    else:
        message = f"Convergence is not certain{part and ' for '}{part}: {reasons}.{sound}"
    verdict = "bad" if problems.bad else "doubtful"
    return {"verdict": verdict, "message": message, "advice": " ".join(advice)}
