"""Embedding fonts in a PDF quickly. Matplotlib has no setting for how it reads them."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fontTools import subset

_TYPESETTING_TABLES = ("GDEF", "GPOS", "GSUB", "MATH", "kern")
_load_font = subset.load_font
_parsed: dict[tuple[str, int], bytes] = {}  # pickled, since subsetting changes a font in place


@contextmanager
def lean_fonts() -> Iterator[None]:
    """Have Matplotlib parse each font once, and leave out its tables of kerning and ligatures.

    A PDF's glyphs are placed already, and cutting those tables down takes half its time to save.
    """
    subset.load_font = _load_lean_font
    try:
        yield
    finally:
        subset.load_font = _load_font


def _load_lean_font(path: str, options: subset.Options, **keywords: Any) -> Any:
    if (key := (str(path), options.font_number)) not in _parsed:
        with _load_font(str(path), options, **keywords) as font:
            for tag in _TYPESETTING_TABLES:
                if tag in font:
                    del font[tag]
            _ = [table.cmap for table in font["cmap"].tables]  # parsed on first use
            _parsed[key] = pickle.dumps(font)
    return pickle.loads(_parsed[key])
