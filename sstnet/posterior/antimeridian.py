"""Lines that cross the meridian where longitudes jump from 180 to -180."""

from itertools import pairwise

import numpy as np

from sstnet.geo import wrap


def cut(lon: np.ndarray, lat: np.ndarray) -> list[np.ndarray]:
    """Split a line where it crosses ±180°, going the short way between its points.

    Parameters
    ----------
    lon, lat : (n,) degrees

    Returns
    -------
    list of (m, 2) arrays
        Longitudes within [-180, 180] and latitudes. A piece ends on the antimeridian at the
        latitude where the next begins. A line that only touches it stays in one piece.
    """
    line = np.column_stack([np.unwrap(wrap(lon), period=360), lat])
    pieces: list[list[np.ndarray]] = []
    last_turn = np.nan
    for start, end in pairwise(line):
        low, high = sorted((start[0], end[0]))
        seam = 360 * np.floor((high - 180) / 360) + 180
        stops = [start, end]
        if low + 1e-9 < seam < high - 1e-9:
            stops.insert(1, start + (end - start) * (seam - start[0]) / (end[0] - start[0]))
        for first, second in pairwise(stops):
            middle = (first[0] + second[0]) / 2
            on_seam = abs(abs(wrap(middle)) - 180) < 1e-9
            turn = last_turn if on_seam and pieces else np.floor((middle + 180 + 1e-9) / 360)
            if turn != last_turn:
                pieces.append([first - (360 * turn, 0)])
            pieces[-1].append(second - (360 * turn, 0))
            last_turn = turn
    return [np.clip(piece, (-180, -90), (180, 90)) for piece in pieces]
