"""Each claim of the paper's application, tried on every chain by itself."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sstnet.console import counted
from sstnet.experiments import paper
from sstnet.experiments.tables import MISSING, Table, number
from sstnet.plots.geometry import directions
from sstnet.posterior.edges import select_edges
from sstnet.posterior.result import Fit

# How near to the paper's figure counts as agreement.
_DAYS, _EDGES, _DIC_SHARE = 2, 6, 0.02
# Degrees east. The sites span 150 to 270.
_CENTRE, _DATE_LINE, _FAR_EAST = 210, 180, 240
_MIDDLE_THIRD = (190, 230)
_LONGEST_KM = 4000  # the paper counts longer edges apart, as teleconnections


class Estimate(NamedTuple):
    """One chain's Boolean (segment, pair) edges, its median changepoints and its DIC."""

    edges: np.ndarray
    days: list[int]
    dic: float


class Finding(NamedTuple):
    """A claim, with the paper's figure if it gives one, and what one chain found."""

    claim: str
    reported: float | None
    values: Sequence[float]
    holds: bool


def estimates(fit: Fit) -> list[Estimate]:
    """Return one `Estimate` for each chain of a fit. Pairs are in the order of `Fit.edges`."""
    means = fit.tree.children["means"].to_dataset()
    graphs = select_edges(means["pair_score"].values, fit.graph)
    edges = graphs[..., *np.triu_indices(graphs.shape[-1], 1)]
    days = np.empty((len(edges), 0), int)
    if fit.changepoints:
        days = np.quantile(fit.tree["posterior"]["changepoint"], 0.5, axis=1, method="lower")
    return list(map(Estimate, edges, days.tolist(), means["dic"].values.tolist()))


def pair_kinds(pairs: pd.DataFrame) -> pd.DataFrame:
    """Mark each row of `Fit.edges` as zonal, meridional, diagonal, west or middle.

    The paper describes its edges in such terms without defining them. The definitions used here are
    in the note of the table from `claims`.
    """
    lat = pairs[["source_lat", "target_lat"]].to_numpy()
    lon = pairs[["source_lon", "target_lon"]].to_numpy() % 360
    midpoint = lon.mean(axis=1)
    north_west, south_east = (lat > 0) & (lon < _DATE_LINE), (lat < 0) & (lon > _FAR_EAST)
    kinds = {
        "zonal": lat[:, 0] == lat[:, 1],
        "meridional": directions(pairs, _LONGEST_KM) == "meridional",
        "diagonal": north_west.any(axis=1) & south_east.any(axis=1),
        "west": midpoint < _CENTRE,
        "middle": (_MIDDLE_THIRD[0] < midpoint) & (midpoint < _MIDDLE_THIRD[1]),
    }
    return pairs[["source", "target"]].assign(**kinds)


def findings(found: dict[str, Estimate], pairs: pd.DataFrame) -> Iterator[Finding]:
    """Check each claim, given one chain's estimate of each model and the `pair_kinds` table."""
    yield from _static_findings(found["static"].edges[0], pairs)
    yield from _changepoint_findings(found, pairs)
    yield from _dic_findings(found)


def _static_findings(edges: np.ndarray, pairs: pd.DataFrame) -> Iterator[Finding]:
    count, reported, chosen = edges.sum(), paper.SST_STATIC_EDGES, pairs[edges]
    yield Finding("Static: edges", reported, [count], abs(count - reported) <= _EDGES)
    sites, zonal, meridional = (
        len({*rows["source"], *rows["target"]})
        for rows in (pairs, chosen[chosen["zonal"]], chosen[chosen["meridional"]])
    )
    yield Finding("Static: almost all sites have a zonal edge", None, [zonal], zonal > 0.75 * sites)
    claim = "Static: very few sites have a meridional edge"
    yield Finding(claim, None, [meridional], meridional <= 0.25 * sites)
    middle = chosen.loc[chosen["meridional"], "middle"]
    yield _more("Static: more meridional edges at the sides than mid-ocean", ~middle, middle)
    diagonal = chosen["diagonal"].sum()
    yield Finding("Static: there are NW–SE edges", None, [diagonal], diagonal > 0)


def _changepoint_findings(found: dict[str, Estimate], pairs: pd.DataFrame) -> Iterator[Finding]:
    main, reported = found["one_changepoint"], paper.SST_CHANGEPOINT
    before, after = main.edges
    zonal, meridional, diagonal, west = (
        pairs[kind].to_numpy() for kind in ("zonal", "meridional", "diagonal", "west")
    )
    yield Finding("Changepoint: day", reported, main.days, abs(main.days[0] - reported) <= _DAYS)
    yield _more("More edges after it than before", after, before)
    for name, edges in (("Before", before), ("After", after)):
        yield _more(f"{name}: more zonal than meridional", edges & zonal, edges & meridional)
    yield _most("Before: most zonal edges are in the west", before & zonal, west)
    yield _most("After: most meridional edges are in the east", after & meridional, ~west)
    yield _more("More meridional edges after than before", after & meridional, before & meridional)
    yield _more("More NW–SE edges after than before", after & diagonal, before & diagonal)
    claim = "Most edges of the two graphs are in the static one"
    yield _most(claim, before | after, found["static"].edges[0])
    yield _more("More edges than with α = 2, β = 7", main.edges, found["sparse_prior"].edges)
    seasons = found["four_seasons"].edges
    claim = "Four seasons: most edges are in their half-year's graph"
    yield _most(claim, seasons, main.edges.repeat(2, axis=0))
    claim = "Spring and summer: most zonal edges are in the west"
    yield _most(claim, seasons[:2] & zonal, west)
    yield _most("Autumn and winter: most edges are NW–SE", seasons[2:], diagonal)


def _dic_findings(found: dict[str, Estimate]) -> Iterator[Finding]:
    main, seasons = found["one_changepoint"].dic, found["four_seasons"].dic
    by_size = {size: found[f"basis_{size}"].dic for size in (5, 8, 12)} | {10: main}
    for size, dic in sorted(by_size.items()):
        yield _near(f"DIC, K = {size}", paper.SST_DIC[1, size], dic)
    best = min(by_size, key=by_size.__getitem__)
    yield Finding("K with the lowest DIC", 10, [best], best == 10)
    yield _near("DIC, four seasons", paper.SST_DIC[3, 10], seasons)
    reported = paper.SST_DIC[3, 10] - paper.SST_DIC[1, 10]
    claim = "DIC of four seasons less that of two"
    yield Finding(claim, reported, [seasons - main], seasons > main)


def _more(claim: str, more: np.ndarray | pd.Series, fewer: np.ndarray | pd.Series) -> Finding:
    """Return a finding that holds if `more` has more true values than `fewer`."""
    return Finding(claim, None, [more.sum(), fewer.sum()], more.sum() > fewer.sum())


def _most(claim: str, edges: np.ndarray, kind: np.ndarray) -> Finding:
    """Return a finding that holds if more than half of the `edges` are of this `kind`."""
    return _more(claim, edges & kind, edges & ~kind)


def _near(claim: str, reported: float, dic: float) -> Finding:
    return Finding(claim, reported, [dic], abs(dic / reported - 1) <= _DIC_SHARE)


def claims(fits: dict[str, Fit]) -> Table:
    """Tabulate in how many chains each claim holds. The fits must be of the paper's own sites."""
    pairs = pair_kinds(fits["static"].edges())
    chains = zip(*map(estimates, fits.values()), strict=True)
    by_chain = [list(findings(dict(zip(fits, each, strict=True)), pairs)) for each in chains]
    data = pd.DataFrame(
        {"claim": each.claim, "chain": chain, "paper": each.reported, "holds": each.holds}
        | dict(zip(("value", "against"), each.values, strict=False))
        for chain, found in enumerate(by_chain, 1)
        for each in found
    )
    shown = pd.DataFrame(
        {
            "Claim": same[0].claim,
            "Paper": MISSING if same[0].reported is None else number(same[0].reported, digits=0),
            "Found": " against ".join(map(_range, np.transpose([each.values for each in same]))),
            "Holds in": f"{sum(each.holds for each in same)} of {len(same)}",
        }
        for same in zip(*by_chain, strict=True)
    )
    note = (
        f"Ranges are over chains. A figure holds within {_EDGES} edges, {_DAYS} days or "
        f"{_DIC_SHARE:.0%} of the DIC. The paper does not define its words, so these are ours. Of "
        f"the {len(pairs)} pairs, {pairs['zonal'].sum()} are zonal: on one latitude. "
        f"{pairs['meridional'].sum()} are meridional: within {_LONGEST_KM} km, and further apart "
        f"from north to south than from east to west. {pairs['diagonal'].sum()} are NW–SE: from "
        "north of the equator and west of 180°, to south of it and east of 120W. An edge is in the "
        "west if its midpoint is west of 150W, and mid-ocean if that is between 170W and 130W. "
        "Almost all is over three quarters, and very few is at most a quarter."
    )
    caption = f"The paper's claims, in {counted(len(by_chain), 'chain')} taken singly."
    return Table("claims", caption, data, shown, [note])


def _range(values: np.ndarray) -> str:
    ends = (number(end, digits=0) for end in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))
