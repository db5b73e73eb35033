"""What a lagged fit found about change through the years, and about asymmetry."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy
import xarray as xr
from scipy.special import ndtri

from sstnet.console import listing
from sstnet.model.stability import Running, running
from sstnet.posterior.relations import Relations

FDR = 0.05
_POWER = 0.8
_EFFICIENCY = 0.9  # of the test of change, beside one that is told the date of a step


def stability(tree: xr.DataTree, links: Relations) -> dict[str, Any]:
    """Return, for `change` and `asymmetry`, the `links` that pass the false discovery rate.

    `detectable` is the size, in strength, that would pass in four cases of five, for a link with
    the median error of the selected ones, and `detectable_most` for the largest error. For a
    change, it is a step in the middle of the record.
    """
    derived, names = tree["derived"].to_dataset(), links.sites.values.tolist()
    errors = {"change": 2 * derived["link_error"] / _EFFICIENCY}
    errors["asymmetry"] = derived["link_asymmetry_error"]
    found = {}
    for kind, error in errors.items():
        p_values = links.columns[f"{kind}_p_value"][0]
        tested = np.isfinite(p_values)
        passes = tested.copy()
        passes[tested] = scipy.stats.false_discovery_control(p_values[tested]) <= FDR
        rows = [
            {"source": names[a], "target": names[b], "p_value": float(p_values[a, b])}
            | ({kind: float(links.columns[kind][0, a, b])} if kind == "asymmetry" else {})
            for a, b in sorted(np.argwhere(passes).tolist(), key=lambda pair: p_values[*pair])
        ]
        usual = error.values[tested & (links.selected[0] | ~links.selected.any())]
        z = ndtri(1 - FDR / 2 / max(tested.sum(), 1)) + ndtri(_POWER)
        size, most = (z * np.quantile(usual, [0.5, 1])).tolist() if len(usual) else (None, None)
        found[kind] = {"links": rows, "tested": int(tested.sum())}
        found[kind] |= {"detectable": size, "detectable_most": most}
    return found


def stability_sentences(found: dict[str, Any], names: Mapping[Any, str] | None = None) -> list[str]:
    """Say what was detected about change and about asymmetry, or what could have been missed."""

    def named(row: dict[str, Any]) -> str:
        ends = ((names or {}).get(row[end], row[end]) for end in ("source", "target"))
        more = f"{row['asymmetry']:+.2f} for warm less cold, " if "asymmetry" in row else ""
        return f"{(' → ' if names else ' -> ').join(ends)} ({more}p = {row['p_value']:.1g})"

    sentences = []
    for kind, title, noun in (
        ("change", "Change through the years", "step"),
        ("asymmetry", "Asymmetry between warm and cold", "difference"),
    ):
        rows, size = found[kind]["links"], found[kind]["detectable"]
        rate = f"at a false discovery rate of {FDR:.0%} among {found[kind]['tested']} pairs"
        if rows:
            sentences.append(f"{title}: detected, {rate}, in {listing([*map(named, rows)], 5)}.")
        elif size is not None:
            missed = (
                f"A {noun} of {size:.2f} in a typical link's strength could have been missed, and "
                f"of {found[kind]['detectable_most']:.2f} in the least certain one."
            )
            sentences.append(f"{title}: none was detected, {rate}. {missed}")
    return sentences


def running_strength(tree: xr.DataTree, source: int, target: int) -> Running | None:
    """Return a link's mean strength in running windows, less its own; None if it was not tested."""
    derived = tree["derived"].to_dataset().isel(location=target)
    [places] = np.nonzero(derived["link_candidates"].values == source)
    if not len(places):
        return None
    yearly, share = (
        derived[f"link_{x}"].values[:, places[0]] for x in ("influence", "information")
    )
    return running(yearly, share, derived["calendar_time"].values)
