"""Filling in a model's defaults for a given year, and refusing what cannot be fitted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sstnet.dates import YEAR_LENGTH, day_of_year, last_day
from sstnet.errors import SstnetError
from sstnet.model.setup import windows_of
from sstnet.settings.base import Section, unknown_key
from sstnet.settings.model import ModelSettings

_PAPER_WINDOW = (160, 200)
_DEFAULT_SIZES = {"local": 5, "published": 10}
_DEFAULT_BASES = {"local": "polynomial", "published": "bspline"}
_OWN_KEYS = {
    "local": ("include_level", "edge_prior"),
    "published": (
        *("knots", "alpha", "beta", "spike_sd", "slab_ratio"),
        *("within_inclusion", "within_alpha", "within_beta"),
    ),
}


def with_keys(sections: Sequence[Section], keys: dict[str, Any]) -> list[Any]:
    """Give each keyword argument to the first of the settings that has that key."""
    known = [key for section in sections for key in type(section).model_fields]
    for key in keys:
        if key not in known:
            raise SstnetError(unknown_key(key, key, known))
    left = dict(keys)
    return [
        section.changed(**{key: left.pop(key) for key in type(section).model_fields if key in left})
        for section in sections
    ]


def wide_windows(days: ArrayLike, count: int) -> tuple[tuple[int, int], ...]:
    """Windows for `count` changepoints: each reaches two thirds of the way to the next split."""
    steps = np.asarray(days)
    spacing = len(steps) / (count + 1)
    ends = (np.arange(1, count + 1)[:, None] + [-2 / 3, 2 / 3]) * spacing
    indices = np.clip(np.round(ends).astype(int), 1, len(steps) - 1)
    return tuple((int(steps[first]), int(steps[last])) for first, last in indices)


def resolve_model(model: ModelSettings, days: ArrayLike, start: str | None) -> ModelSettings:
    """Fill in defaults, and turn windows into days.

    Parameters
    ----------
    days : (T,)
        The cube's day of the year at each step.
    start
        The "MM-DD" of day 1, if the cube has one.
    """
    days = np.asarray(days)
    if model.changepoints is None:
        windows = _default_windows(model.variant, days)
    else:
        windows = tuple(_window_in_days(window, days, start) for window in model.changepoints)
    room = len(days) // 2 if model.variant == "published" else len(days) // (2 * len(windows) + 2)
    resolved = model.changed(
        changepoints=windows,
        basis=model.basis or _DEFAULT_BASES[model.variant],
        basis_size=model.basis_size or max(2, min(_DEFAULT_SIZES[model.variant], room)),
    )
    _check_room(resolved, days)
    return resolved


def unused_keys(model: ModelSettings) -> list[str]:
    """The keys that were changed from their defaults, and that a resolved model does not read."""
    unused = set(_OWN_KEYS["published" if model.variant == "local" else "local"])
    if model.basis != "bspline":
        unused.add("knots")
    return sorted(unused & model.model_dump(exclude_defaults=True).keys())


def _default_windows(variant: str, days: np.ndarray) -> tuple[tuple[int, int], ...]:
    if variant == "local":
        return wide_windows(days, 1)
    first, last = (days[day * len(days) // YEAR_LENGTH - 1] for day in _PAPER_WINDOW)
    return ((int(max(first, days[1])), int(max(last, days[1]))),)


def _window_in_days(window: Sequence[int | str], days: np.ndarray, start: str | None) -> tuple:
    shown = f"The window {list(window)} in model.changepoints"
    if start is None and any(isinstance(end, str) for end in window):
        raise SstnetError(f"{shown} has dates, but this cube has no start date. Give it as days.")
    first, last = (day_of_year(end, start or "") if isinstance(end, str) else end for end in window)
    if first > last:
        raise SstnetError(
            f"{shown} ends (day {last}) before it begins (day {first}). Give [first, last]. A "
            "window cannot cross the start of the year: for that, move cube.start."
        )
    final = last_day(days.tolist(), start)
    if first <= days[0] or last > final:
        raise SstnetError(
            f"{shown} does not fit in the year. A changepoint is the first day of the later "
            f"segment, so keep the window within days {days[0] + 1} to {final}."
        )
    if not ((days >= first) & (days <= last)).any():
        nearest = days[1:][np.abs(days[1:] - first).argmin()]
        raise SstnetError(
            f"{shown} holds none of the cube's time steps. Widen it; the nearest is day {nearest}."
        )
    return first, last


def _check_room(model: ModelSettings, days: np.ndarray) -> None:
    assert model.basis_size is not None and model.changepoints is not None
    if model.basis_size >= len(days):
        raise SstnetError(
            f"model.basis_size is {model.basis_size}, but a year has only {len(days)} time steps. "
            f"Choose at most {len(days) - 1}."
        )
    if model.variant == "local" and model.basis_size == 1 and not model.include_level:
        raise SstnetError(
            "With model.basis_size = 1 a curve is its level alone, which the local variant keeps "
            "out of the network. Choose at least 2, or set model.include_level = true."
        )
    windows = windows_of(days, model)
    if not all(windows.reachable()):
        listed = [list(window) for window in model.changepoints]
        need = "" if windows.shortest == 1 else f" of {windows.shortest} steps (basis_size + 1)"
        raise SstnetError(
            f"No changepoints within model.changepoints = {listed} leave every segment room{need}. "
            "List the windows in order, move them apart and away from the ends of the year"
            + (", or lower model.basis_size." if need else ".")
        )
