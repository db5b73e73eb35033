"""Bringing the attributes of a cube from before release 0.3.0 up to date.

Those cubes record their smoothing only in the sentence `preprocessing`. Its wording there is fixed
for good, and this is the one place that reads it.
"""

import re
from collections.abc import Mapping
from typing import Any

_SMOOTHED = re.compile(r"smoothed with a centred (\d+)-day moving average")
_AFTER_OBSERVED = re.compile(
    r", (?:smoothed with a|not smoothed|not scaled|each site's|each curve)"
)


def smooth_days(curves: Mapping[Any, Any]) -> int:
    """Return the width of the moving average that was applied, given the curves' attributes."""
    if "smooth_days" in curves:
        return int(curves["smooth_days"])
    found = _SMOOTHED.search(curves.get("preprocessing", ""))
    return int(found[1]) if found else 0


def observed_preprocessing(observed: Mapping[Any, Any], curves: Mapping[Any, Any]) -> str:
    """Return the sentence that describes `observed`, given its attributes and the curves'."""
    taken = _AFTER_OBSERVED.split(curves.get("preprocessing", ""))[0]
    return observed.get("preprocessing", f"{taken}, not smoothed or scaled.")
