"""Decide which period each value stands for, from the times of all the files together."""

import datetime
from dataclasses import replace

import numpy as np

from sstnet.console import listing
from sstnet.sources.files.pieces import Piece
from sstnet.sources.files.positions import STATIONS
from sstnet.sources.times import (
    calendar_months,
    calendar_name,
    date_text,
    midnight,
    month_and_day,
    month_starts,
    step_days,
)

_LONGEST_MONTH = 31
_PROBED_STEPS = 62  # of stations, to tell whether any has a value more often than monthly


def settle_periods(pieces: list[Piece], stamps: str | None) -> tuple[list[Piece], list[str]]:
    """Return the pieces with each value dated by its period, and notes on any assumption.

    Times without bounds move by half a step if they mark an end of their periods, as `stamps`
    declares or `_seem_to_end` infers. A day or a month keeps a time that marks its start.
    """
    notes: list[str] = []
    if stamps and all(piece.bounds == "used" for piece in pieces):
        notes.append("source.stamps has no effect, as the times have bounds.")
    for calendar in dict.fromkeys(calendar_name(piece.times) for piece in pieces):
        loose = [p for p in pieces if p.bounds != "used" and calendar_name(p.times) == calendar]
        if not loose:
            continue
        times = np.unique(np.concatenate([piece.times for piece in loose]))
        lost, step = any(piece.bounds == "lost" for piece in loose), step_days(times)
        if stamps == "end" or (stamps is None and _seem_to_end(times, lost, notes)):
            moved = {id(piece): piece.times - _half_step(times) for piece in loose}
        elif stamps == "start" and step > 1 and not _is_monthly(times):
            moved = {id(piece): piece.times + _half_step(times) for piece in loose}
        else:
            continue
        pieces = [replace(piece, times=moved.get(id(piece), piece.times)) for piece in pieces]
    return _common_months(_whole_periods(pieces, notes), notes), notes


def _is_monthly(times: np.ndarray) -> bool:
    """Whether rising times are usually a month apart. Four weeks are no month."""
    step = step_days(times)
    return 28 < step <= _LONGEST_MONTH or (step == 28 and np.ptp(month_and_day(times)[1]) == 0)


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
    monthly, first = _is_monthly(times), date_text(times[0])
    if step < 1 or not midnight(times) or (monthly and (days != 1).any()):
        return False
    if step > 1 and not monthly:
        if lost or (step > _LONGEST_MONTH and np.mean((days == 1) | (days >= 28)) > 0.75):
            notes.append(
                f"The data has values every {step:.3g} days and no time bounds, so each was taken "
                f"as centred on its date, such as {first}. If that is the start or the end of its "
                'period, set source.stamps = "start" or "end".'
            )
        return False
    from_model = calendar_name(times) != "standard"
    shifted = monthly and from_model and (months[0] % 12, months[-1] % 12) == (1, 0)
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
            f"{'month' if monthly else 'day'}. If it is the end, as in CESM, set "
            'source.stamps = "end".'
        )
    return lost and shifted


def _whole_periods(pieces: list[Piece], notes: list[str]) -> list[Piece]:
    """Leave out means over less than half of the usual period, such as a winter of December."""
    lengths = np.concatenate([piece.lengths for piece in pieces])
    usual = np.nanmedian(lengths) if np.isfinite(lengths).any() else 0
    partial = [time for piece in pieces for time in piece.times[piece.lengths < 0.75 * usual]]
    if usual <= 1 or not partial or len(partial) > len(lengths) / 2:
        return pieces
    notes.append(
        f"By their bounds, these steps cover only a part of the usual {usual:.3g} days: "
        f"{listing([date_text(time)[:10] for time in partial], 4)}. Any that covers under half "
        "was left out."
    )
    kept = (piece.at(~(piece.lengths < usual / 2)) for piece in pieces)
    return [piece for piece in kept if len(piece.times)]


def _common_months(pieces: list[Piece], notes: list[str]) -> list[Piece]:
    """Date monthly values on the 1st, if calendars, files or stations date them differently."""
    calendars = dict.fromkeys(calendar_name(piece.times) for piece in pieces)
    if len(calendars) == 1:
        times = np.unique(np.concatenate([piece.times for piece in pieces]))
        if len(np.unique(calendar_months(times))) == len(times):
            return pieces
        found = (record for piece in pieces for record in _records(piece))
    else:
        found = (
            np.unique(np.concatenate([p.times for p in pieces if calendar_name(p.times) == each]))
            for each in calendars
        )
    records = []
    for record in found:
        if len(record) > 3 and step_days(record) < 28:
            return pieces
        records.append(record)
    # A record that is sparser, or too short to tell, goes along with the monthly ones.
    if len(records) < 2 or not any(map(_is_monthly, records)):
        return pieces
    differ = f"calendars ({', '.join(calendars)})" if len(calendars) > 1 else "days of the month"
    notes.append(f"The series are monthly, with different {differ}. They were joined by month.")
    return [part for piece in pieces for part in _on_first_days(piece, notes).without_repeats()]


def _records(piece: Piece) -> list[np.ndarray]:
    """Return a piece's rising times, or those at which each of its stations has a value.

    Stations are told apart only where each may be monthly, as after an outer join of tables.
    """
    order = np.argsort(piece.times)
    times, count = piece.times[order], piece.lat.size
    if piece.layout != STATIONS or count < 2 or piece.in_chunks:
        return [times]
    for steps in (order[:_PROBED_STEPS], order):
        present = np.isfinite(piece.read([steps, np.arange(count)]))
        months = len(np.unique(month_and_day(times[: len(steps)])[0]))
        if present.sum(axis=0).max() > 1.25 * months + 1:
            return [times]
    return [times[own] for own in present.T]


def _on_first_days(piece: Piece, notes: list[str]) -> Piece:
    """Date a piece's values on the 1st. A record's second in one month stays distinct from it."""
    order = np.argsort(piece.times)
    months = calendar_months(piece.times[order])[np.argsort(order)]
    again = np.zeros(len(months), bool)
    for record in _records(piece):
        own = order[np.isin(piece.times[order], record)]
        again[own[1:]] |= np.diff(months[own]) == 0
    if again.any():
        dates = listing([date_text(time)[:7] for time in piece.times[again]], 4)
        notes.append(f"A series has several values in one month, which are averaged: {dates}.")
    seconds = np.where(again, again.cumsum(), 0).astype("m8[s]")
    return replace(piece, times=month_starts(months) + seconds)
