"""Maps of two groups of years: their networks side by side, and the pairs that differ."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sstnet.plots.maps.network import network_figure, pairs_figure
from sstnet.plots.style import styled
from sstnet.plots.view import Graphs
from sstnet.posterior.comparison import Comparison
from sstnet.settings.figures import FigureSettings


def plot_comparison(
    comparison: Comparison,
    *,
    networks: bool = False,
    cube: xr.Dataset | None = None,
    settings: FigureSettings | None = None,
    **keys: Any,
) -> Figure:
    """Map the pairs that differ between two groups of years, with a panel for each segment.

    Parameters
    ----------
    comparison
        From `compare`, with sites that have `lat` and `lon`.
    networks
        Whether to map each group's own network instead, on one scale.
    cube, settings, **keys
        As for `plot_network`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    with styled(settings, **keys) as settings:
        first, second = map(Graphs.of, comparison.fits.values())
        if not networks:
            signs = np.sign(comparison.difference.values) * comparison.changed.values
            one, other = (f"Higher: {name}" for name in comparison.fits)
            return pairs_figure(first, signs, first.periods, (one, other), settings, cube)
        paired: dict[str, Any] = {
            name: np.concatenate(np.stack([vars(first)[name], vars(second)[name]], axis=1))
            for name in ("score", "selected", "strength")
        }
        titles = [
            f"{name}, {period}" if len(first.periods) > 1 else name
            for period, name in product(first.periods, comparison.fits)
        ]
        return network_figure(replace(first, periods=titles, **paired), cube, settings)
