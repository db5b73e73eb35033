"""Names that say where a region is, such as "E Pacific 0N 115W"."""

import numpy as np

from sstnet.settings.degrees import position_name

# South, north, west and east, in degrees. The first box that holds a position names it. They are
# rough, and leave out most land and lakes, where the position alone is the name.
_SEAS = (
    ("Arctic", 70, 90, -180, 180),
    ("Southern", -90, -50, -180, 180),
    ("Black Sea", 41, 47, 27, 42),
    ("Med Sea", 30, 41, -5, 36),
    ("Med Sea", 41, 46, 2, 20),
    ("Baltic", 53, 66, 10, 30),
    ("Hudson Bay", 51, 66, -95, -76),
    ("Red Sea", 13, 30, 32, 43),
    ("Arabian Sea", 8, 25, 51, 77),
    ("Bengal Bay", 8, 23, 79, 99),
    ("S China Sea", 2, 23, 100, 120),
    ("Maritime", -12, 2, 105, 141),
    ("Mexico Gulf", 18, 31, -98, -82),
    ("Caribbean", 15, 22, -88, -60),
    ("Caribbean", 9, 15, -83, -60),
    ("Indian", -15, 8, 39, 105),
    ("S Indian", -50, -15, 32, 122),
    ("S Indian", -50, -32, 20, 146),
    ("N Atlantic", 22, 70, -82, -5),
    ("N Atlantic", 43, 70, -5, 15),
    ("N Atlantic", 8, 22, -60, -16),
    ("Atlantic", -8, 8, -52, 13),
    ("S Atlantic", -25, -8, -42, 15),
    ("S Atlantic", -50, -25, -68, 20),
    ("W Pacific", -12, 15, 120, 170),
    ("C Pacific", -12, 15, 170, -140),
    ("E Pacific", -12, 20, -140, -77),
    ("N Pacific", 15, 35, 120, -105),
    ("N Pacific", 35, 66, 127, -120),
    ("S Pacific", -50, -12, 145, -70),
)


def region_names(lat: np.ndarray, lon: np.ndarray) -> list[str]:
    """Name distinct positions by their sea and degrees, with as few decimals as tell them apart."""
    places = list(zip(lat.tolist(), lon.tolist(), strict=True))
    for decimals in range(4):
        names = [
            f"{_sea(north, east)} {position_name(round(north, decimals), round(east, decimals))}"
            for north, east in places
        ]
        if len(set(names)) == len(names):
            return [name.strip() for name in names]
    return [f"{name.strip()} ({number})" for number, name in enumerate(names, 1)]


def _sea(lat: float, lon: float) -> str:
    for name, south, north, west, east in _SEAS:
        if south <= lat <= north and (lon - west) % 360 <= ((east - west) % 360 or 360):
            return name
    return ""
