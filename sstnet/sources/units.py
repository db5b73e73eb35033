"""Recognise temperature units in their many spellings, and convert them to degrees Celsius."""

import re
from typing import NamedTuple

CELSIUS = "degC"
MIXED = "K or degC"  # for an archive that holds both under one label
KELVIN_RANGE = (180, 340)  # of temperatures at the Earth's surface
_SCALES = {"k": "K", "kelvin": "K", "c": "C", "celsius": "C", "celcius": "C", "centigrade": "C"}
_SCALES |= {"f": "F", "fahrenheit": "F", "oc": "C", "℃": "C", "℉": "F", "r": "R", "rankine": "R"}
_TO_CELSIUS = {"K": (1, -273.15), "C": (1, 0), "F": (5 / 9, -32 * 5 / 9), "R": (5 / 9, -273.15)}
_FILLER = re.compile(r"&deg;?|deg(ree)?s?|scale|i[tp]+s.?(90|68)|[\s_°º˚.,()\[\]-]")
_DIFFERENCE = re.compile(
    r"anom|differenc|deviation|spread|tendency|\bssta\b"
    r"|(error|bias)(?!ed|[\W_]*(corrected|adjusted|removed|free))",
    re.I,
)

_OTHER_UNIT = re.compile(
    r"(mm|cm|m|km|in|inch(es)?|ft|kg|g|mg|[hk]?pa|mb(ar)?|w|j|kts?|knots?|psu|pp[mt]|cfs|sv|%)"
    r"([\d²³^/ .*·-].*)?",
    re.I,
)


class Conversion(NamedTuple):
    """`stored * factor + offset` is in `units`."""

    units: str
    factor: float = 1.0
    offset: float = 0.0
    mixed: bool = False  # convert only the values within KELVIN_RANGE, as kelvin


def temperature_scale(units: str) -> str | None:
    """One of "K", "C", "F" and "R", or None for units that are not a temperature's."""
    word = _FILLER.sub("", units.lower())
    return _SCALES.get(word) or (_SCALES.get(word.removesuffix("s")) if len(word) > 4 else None)


def is_other_unit(text: str) -> bool:
    """Whether text is a common unit of something other than temperature, such as "mm/day"."""
    return _OTHER_UNIT.fullmatch(text) is not None


def is_anomaly(description: str) -> bool:
    """Whether a variable's names say that it is an anomaly."""
    return re.search(r"anom|\bssta\b", description, re.I) is not None


def conversion(units: str, description: str) -> Conversion:
    """Return the conversion of a temperature to degC, or the identity for other units.

    If `description` (the variable's names) suggests a difference, such as an anomaly, the values
    are scaled but not shifted.
    """
    if units == MIXED:
        return Conversion(CELSIUS, mixed=True)
    # UDUNITS writes a multiple as "0.01 degC", and Celsius also as "K @ 273.15".
    plain = re.sub(r"^(K|kelvin) *@ *273\.15$", CELSIUS, units)
    multiple = re.fullmatch(r"(\d+(?:\.\d+)?(?:e-?\d+)?)[ *]+(.+)", plain)
    scale = temperature_scale(multiple[2] if multiple else plain)
    if scale is None:
        return Conversion(units)
    factor, offset = _TO_CELSIUS[scale]
    factor *= float(multiple[1]) if multiple else 1.0
    return Conversion(CELSIUS, factor, 0.0 if _DIFFERENCE.search(description) else float(offset))
