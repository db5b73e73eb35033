"""Decide which period each value stands for, from the times of all the files together."""

import datetime
from dataclasses import replace

import numpy as np

from sstnet.sources.files.pieces import Piece
from sstnet.sources.files.positions import STATIONS
from sstnet.sources.times import (
    calendar_name,
    date_text,
    midnight,
    month_and_day,
    month_starts,
    step_days,
)


def settle_periods(pieces: list[Piece], stamps: str | None) -> tuple[list[Piece], list[str]]:
    """Return the pieces with each time inside its value's period, and notes on any assumption.

    Times without bounds move back by half a step if they mark the ends of their periods, as `stamps
    = "end"` declares or `_seem_to_end` infers.
    """
    notes: list[str] = []
    if stamps and all(piece.bounds == "used" for piece in pieces):
        notes.append("source.stamps has no effect, as the times have bounds.")
    for calendar in dict.fromkeys(calendar_name(piece.times) for piece in pieces):
        loose = [p for p in pieces if p.bounds != "used" and calendar_name(p.times) == calendar]
        if not loose:
            continue
        times = np.unique(np.concatenate([piece.times for piece in loose]))
        lost = any(piece.bounds == "lost" for piece in loose)
        if stamps == "end" or (stamps is None and _seem_to_end(times, lost, notes)):
            moved = {id(piece): piece.times - _half_step(times) for piece in loose}
            pieces = [replace(piece, times=moved.get(id(piece), piece.times)) for piece in pieces]
    return _common_months(pieces, notes), notes


def _half_step(times: np.ndarray) -> np.timedelta64 | datetime.timedelta:
    seconds = max(round(step_days(times) * 43200), 1)
    if times.dtype.kind == "M":
        return np.timedelta64(seconds, "s")
    return datetime.timedelta(seconds=seconds)


def _seem_to_end(times: np.ndarray, lost: bool, notes: list[str]) -> bool:
    """Whether times without bounds mark the ends of their periods. Doubts are added to `notes`.

    A model that dates each monthly mean on the first of the next month, as CESM does, writes whole
    years from February to January. That pattern is trusted only if the files also name bounds that
    are absent (`lost`).
    """
    step, (months, days) = step_days(times), month_and_day(times)
    monthly = 28 <= step <= 31
    if step < 1 or not midnight(times) or (monthly and (days != 1).any()):
        return False
    from_model = calendar_name(times) != "standard"
    shifted = monthly and from_model and (months[0] % 12, months[-1] % 12) == (1, 0)
    first, period = date_text(times[0]), "month" if monthly else "period"
    if lost and shifted:
        notes.append(
            "The time bounds that the data names are absent. Its months run from February to "
            f"January, so each stamp, such as {first}, was taken as the end of the month before. "
            'If that is wrong, set source.stamps = "start".'
        )
    elif lost or shifted:
        cause = "names time bounds that are absent" if lost else "runs from February to January"
        notes.append(
            f"The data {cause}. Each stamp, such as {first}, was taken as the start of its "
            f'{period}. If it is the end, as in CESM, set source.stamps = "end".'
        )
    return lost and shifted


def _common_months(pieces: list[Piece], notes: list[str]) -> list[Piece]:
    """Date monthly values on the 1st, if calendars or stations date them differently."""
    calendars = dict.fromkeys(calendar_name(piece.times) for piece in pieces)
    groups = [
        np.unique(np.concatenate([p.times for p in pieces if calendar_name(p.times) == calendar]))
        for calendar in calendars
    ]
    if len(groups) == 1:
        stations = {tuple(p.stations or ()) for p in pieces if p.layout == STATIONS}
        if len(stations) < 2 or _once_a_month(groups[0]):
            return pieces
        groups = [np.sort(piece.times) for piece in pieces]
    steps = [step_days(times) for times in groups if len(times) > 1]
    if not (steps and all(28 <= step <= 31 for step in steps) and all(map(_once_a_month, groups))):
        return pieces
    differ = f"calendars ({', '.join(calendars)})" if len(calendars) > 1 else "days of the month"
    notes.append(f"The files are monthly, with different {differ}. They were joined by month.")
    return [replace(piece, times=month_starts(month_and_day(piece.times)[0])) for piece in pieces]


def _once_a_month(times: np.ndarray) -> bool:
    return len(np.unique(month_and_day(times)[0])) == len(times)
