"""Colour scales that an outlier cannot wash out."""

from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize

from sstnet.plots.style import PALETTES
from sstnet.settings.figures import FigureSettings

_ARROWS: dict[tuple[bool, bool], Any] = {  # by whether values lie below the scale, and above it
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}
_STRETCH = 0.5  # of the range of all other series, by which the most extreme one may widen it


def sequential_scale(values: np.ndarray, colormap: Colormap) -> ScalarMappable:
    """Return a scale for (series, sample) values, within their 1st and 99th percentiles."""
    known = values[np.isfinite(values)]
    if len(known):
        low, high = np.quantile(known, (0.01, 0.99), method="nearest")
        bottom, top = -_runner_up(-values), _runner_up(values)
        if top > bottom:
            spare = _STRETCH * (top - bottom)
            low, high = max(low, bottom - spare), min(high, top + spare)
        if not np.isclose(low, high):
            return _scale(known, low, high, colormap)
    return _scale(known, min(known.min(initial=0), 0), known.max(initial=0) or 1, colormap)


def signed_scale(values: np.ndarray, settings: FigureSettings) -> ScalarMappable:
    """Return a scale that is centred on zero, for (series, sample) values."""
    known = values[np.isfinite(values)]
    top = max(min(np.abs(known).max(initial=0), (1 + _STRETCH) * _runner_up(np.abs(values))), 0.2)
    return _scale(known, -top, top, PALETTES[settings.palette].signed_colormap())


def _runner_up(values: np.ndarray) -> float:
    """Return the second highest of the series' peaks, or infinity if there are under three."""
    peaks = np.sort(np.max(values, axis=1, where=np.isfinite(values), initial=-np.inf))
    return float(peaks[-2]) if np.isfinite(peaks).sum() > 2 else np.inf


def _scale(known: np.ndarray, low: float, high: float, colormap: Colormap) -> ScalarMappable:
    colormap.colorbar_extend = _ARROWS[bool((known < low).any()), bool((known > high).any())]
    return ScalarMappable(Normalize(low, high), colormap)
