"""What figures call the sites, and how a long name is cut to fit."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterable
from functools import cache, lru_cache
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.font_manager import FontProperties, findfont, get_font

from sstnet.console import listing
from sstnet.errors import warn
from sstnet.plots.style import text_width
from sstnet.posterior.result import Fit
from sstnet.settings.figures import FigureSettings

_ABBREVIATIONS = {"NPMM": "North Pacific meridional mode", "SPMM": "South Pacific meridional mode"}
_WORD = re.compile(r"[^\W_]+")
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


def long_names(fit: Fit, settings: FigureSettings) -> dict[Any, str]:
    """Return `site_names`, with the abbreviations of standard regions spelled out."""
    return {label: spelled_out([name])[0] for label, name in site_names(fit, settings).items()}


def spelled_out(sentences: list[str]) -> list[str]:
    """Spell out each abbreviated region where it first occurs."""
    text = "\0".join(sentences)
    for short, words in _ABBREVIATIONS.items():
        text = re.sub(rf"\b{short}\b", f"{words} ({short})", text, count=1)
    return text.split("\0")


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


def shorten(text: str, width: float, settings: FigureSettings, among: Iterable[str] = ()) -> str:
    """Return text as one line of at most `width` points, with an ellipsis if it is too long.

    The middle is cut, because names tend to differ at their ends. Names that it is `among` never
    come out alike: they lose the words that they share instead, or at worst are numbered.
    """
    whole = " ".join(text.split())
    if text_width(whole, settings) <= width:
        return whole
    names = tuple(dict.fromkeys(" ".join(name.split()) for name in (*among, text)))
    return _told_apart(names, width, settings.font, settings.font_size)[whole]


@lru_cache(maxsize=32)
def _told_apart(names: tuple[str, ...], width: float, font: str, size: float) -> dict[str, str]:
    settings = FigureSettings(font=font, font_size=size)
    short = {name: _cut(name, width, settings) for name in names}
    for group in _alike(short):
        shared = set.intersection(*(set(_WORD.findall(name)) for name in group))
        for name in group:
            own = "…".join(word for word in _WORD.findall(name) if word not in shared)
            short[name] = _cut(f"…{own}…", width, settings) if own else short[name]
    for name in chain(*_alike(short)):
        number = f" #{names.index(name) + 1}"
        short[name] = _cut(name, width - text_width(f"-{number}", settings), settings) + number
    return short


def _alike(short: dict[str, str]) -> list[list[str]]:
    """Group the names that share a short form with another."""
    counts = Counter(short.values())
    return [[name for name in short if short[name] == x] for x in counts if counts[x] > 1]


def _cut(text: str, width: float, settings: FigureSettings) -> str:
    def kept(letters: int) -> str:
        return f"{text[: (letters + 1) // 2]}…{text[len(text) - letters // 2 :]}"

    if text_width(text, settings) <= width:
        return text
    lengths = range(3, min(len(text), 120))
    return kept(2 + bisect(lengths, width, key=lambda x: text_width(kept(x), settings)))
