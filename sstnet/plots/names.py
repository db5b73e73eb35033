"""What figures call the sites, and how a long name is cut to fit."""

from collections.abc import Iterable
from functools import cache
from itertools import takewhile
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.font_manager import FontProperties, findfont, get_font

from sstnet.console import listing
from sstnet.errors import warn
from sstnet.plots.style import text_width
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

# The words for regions that are built in, or that a built-in study names.
_REGION_NAMES = {
    "nino12": "Niño 1+2",
    "nino3": "Niño 3",
    "nino34": "Niño 3.4",
    "nino4": "Niño 4",
    "npmm": "NPMM",
    "spmm": "SPMM",
    "wpac": "W Pacific",
    "ningaloo": "Ningaloo",
    "iob": "Indian Ocean",
    "iod": "Indian dipole",
    "iod-west": "W Indian",
    "iod-east": "SE Indian",
    "tna": "Trop. N Atlantic",
    "tsa": "Trop. S Atlantic",
    "atl3": "Eq. Atlantic",
}


def site_names(fit: Fit, settings: FigureSettings | None = None) -> dict[Any, str]:
    """Return `display_names` for all of a fit's sites."""
    return display_names(fit.curves["location"], settings or FigureSettings())


def display_names(sites: xr.DataArray, settings: FigureSettings) -> dict[Any, str]:
    """Return each label's name in `figures.names`, or a standard region's, or else the label.

    Warns of names that the font cannot draw.
    """
    labels = sites.values.tolist()
    regions = np.broadcast_to(sites.coords.get("is_region", False), len(labels))
    words = {code: name for code, name in _REGION_NAMES.items() if name not in labels}
    names = {
        label: settings.names.get(label) or (words.get(label, label) if is_region else str(label))
        for label, is_region in zip(labels, regions, strict=True)
    }
    letters = _letters(settings.font) | _letters("DejaVu Sans")
    if lacking := [name for name in names.values() if set("".join(name.split())) - letters]:
        warn(
            f"The font {settings.font} cannot draw {listing(lacking)}, so figures show boxes "
            "there. Set figures.font to one that has those letters, or give other figures.names."
        )
    return names


@cache
def _letters(font: str) -> frozenset[str]:
    return frozenset(map(chr, get_font(findfont(FontProperties(family=[font]))).get_charmap()))


def _shared_letters(names: list[str]) -> int:
    """Count the letters with which all the names begin."""
    return len(list(takewhile(lambda x: len(set(x)) == 1, zip(*names, strict=False))))


def shorten(text: str, width: float, settings: FigureSettings, among: Iterable[str] = ()) -> str:
    """Return text as one line of at most `width` points, with an ellipsis if it is too long.

    The middle is cut, because names tend to differ at their ends. If what is left could be another
    of the names that it is `among`, the part in which they differ is kept instead.
    """
    whole = short = " ".join(text.split())
    keep, start, end = min(len(whole), 120), "", ""
    while text_width(short, settings) > width and keep > 2:
        keep -= 1
        start, end = whole[: (keep + 1) // 2], whole[len(whole) - keep // 2 :]
        short = f"{start}…{end}"
    others = {" ".join(name.split()) for name in among} if start else set()
    alike = [name for name in others - {whole} if name.startswith(start) and name.endswith(end)]
    if not alike:
        return short
    first = _shared_letters([whole, *alike])
    last = len(whole) - _shared_letters([name[::-1] for name in (whole, *alike)])
    # Whole numbers and words are kept, as "1979" says more than "9".
    while first and whole[first - 1].isalnum() and last - first < keep - 2:
        first -= 1
    parts = [name[first : len(name) - len(whole) + max(last, first)] for name in (whole, *alike)]
    room = width - text_width("……", settings)
    middle = shorten(parts[0], room, settings, parts[1:] if first or last < len(whole) else ())
    return f"{'…' * bool(first)}{middle}{'…' * (last < len(whole))}"
