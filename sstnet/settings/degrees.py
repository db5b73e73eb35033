"""Latitudes and longitudes as people write them, and the names that positions give to sites."""

import re
import unicodedata
from typing import Literal

from sstnet.errors import SstnetError

Axis = Literal["latitude", "longitude"]

_NUMBER = r"\d+(?:\.\d*)?|\.\d+"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])? ?(?P<sign>[-+])? ?(?P<degrees>(?:{_NUMBER})(?:E[-+]\d+)?) ?°?"
    rf"(?:(?<=[ °]) ?(?P<minutes>{_NUMBER}) ?'?(?:(?<=[ ']) ?(?P<seconds>{_NUMBER}) ?\"?)?)?"
    r" ?(?P<after>[NSEW])?"
)
_SIGNS = str.maketrans("º˚∘′’″”−–,:", "°°°''\"\"--. ")


def parse_degrees(value: object, axis: Axis) -> float:
    """Degrees north or east from a number, or from text such as "130W", "30°N" or "12°30'S"."""
    number = isinstance(value, int | float) and not isinstance(value, bool)
    degrees = float(str(value)) if number else _parse_text(str(value), axis)
    low, high = (-90, 90) if axis == "latitude" else (-360, 360)
    if not low <= degrees <= high:
        raise SstnetError(
            f"A {axis} lies between {low} and {high}, and {value} does not. Check the value, "
            "and that latitude and longitude are not swapped."
        )
    return degrees


def _parse_text(text: str, axis: Axis) -> float:
    plain = unicodedata.normalize("NFKC", text.translate(_SIGNS)).upper().replace("''", '"')
    plain = re.sub(r"(?<=[NS])(ORTH|OUTH)|(?<=[EW])(AST|EST)", "", plain)
    plain = re.sub(r"(?<=\d)M( ?[\d.]+)S(?= ?[NSEW]$)", "'\\1\"", plain)  # 55d10m30sN
    plain = re.sub(r"(?<=\d)M", "'", re.sub(r"(?<=\d)D(?!EG)", "°", plain))
    match = _ANGLE.fullmatch(" ".join(re.sub(r" *DEG(REES?)?", "°", plain).split()))
    letters = "NS" if axis == "latitude" else "EW"
    if match:
        marks = [mark for mark in match.group("before", "sign", "after") if mark]
        minutes, seconds = (float(part or 0) for part in match.group("minutes", "seconds"))
        if len(marks) <= 1 and set(marks) <= set(letters + "+-") and max(minutes, seconds) < 60:
            size = float(match["degrees"]) + minutes / 60 + seconds / 3600
            return -size if set(marks) & set("SW-") else size
    raise SstnetError(
        f"{text!r} is not a {axis}. Write degrees with either a sign or one of {letters[0]} and "
        f'{letters[1]}, such as -30.5 or "30.5{letters[1]}".'
    )


def counts_backward(label: str, axis: Axis) -> bool:
    """Whether a heading or a unit, such as "lon (°W)", makes plain numbers count west or south."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|[_º]", " ", label).lower()
    text = re.sub(r"(lat|lon|long|lng|itude|deg|degrees?)(?=(w|west|south)\b)", r"\1 ", text)
    ahead, back = (
        rf"\b{word[0]}({word[1:]}(ward)?)?\b"
        for word in (("north", "south") if axis == "latitude" else ("east", "west"))
    )
    if not re.search(back, text):
        return False
    if not re.search(ahead, text):
        return not re.search(rf"neg|minus|(?<![a-z])[-−] ?{back}|{back} ?(-|−|<)", text)
    if re.search(rf"{back}[ =:]*(is )?pos", text):
        raise SstnetError(
            f"The direction of {label!r} is unclear. Call it {axis}, with west and south negative."
        )
    return False


def position_name(lat: float, lon: float) -> str:
    """A position for people to read, such as "30N 130W"."""
    lat, lon = round(lat, 3), round((round(lon, 3) + 180) % 360 - 180, 3)
    east_west = "" if lon == -180 else "W" if lon < 0 else "E"
    return f"{abs(lat):g}{'S' if lat < 0 else 'N'} {abs(lon):g}{east_west}"
