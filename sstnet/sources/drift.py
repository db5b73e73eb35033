"""Stations whose recorded position wanders, as a mooring's does."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.geo import distance_km, median_longitude

SAME_PLACE_KM = 50
# Limits on the distance from a station's median position: for any record, and for the median one.
_FARTHEST_KM, _TYPICAL_KM = 1000, 150


def usual_places(
    records: pd.DataFrame, source_of: Callable[[int], str]
) -> tuple[pd.DataFrame, list[str]]:
    """Return each station's median `lat` and `lon` by name, and a note on stations that drift.

    `records` has the columns name, lat and lon. `source_of` says, for a message, where the record
    with a given number comes from.
    """
    groups = records.groupby("name", sort=False)
    places = groups[["lat", "lon"]].median()
    for name in places.index[groups["lon"].max() - groups["lon"].min() > 180]:  # across a seam
        places.loc[name, "lon"] = median_longitude(groups["lon"].get_group(name))
    usual = places.loc[records["name"]]
    apart = pd.Series(
        distance_km(*(each[key].to_numpy() for each in (records, usual) for key in ("lat", "lon")))
    )
    by_name = apart.groupby(records["name"].to_numpy(), sort=False)
    wrong = (apart > _FARTHEST_KM) | (by_name.transform("median") > _TYPICAL_KM)
    if wrong.any():
        at = int(apart[wrong].idxmax())
        raise SstnetError(
            f"{source_of(at)} puts {records['name'].iloc[at]!r} {apart[at]:.0f} km from its usual "
            "place, and sstnet needs fixed sites. Correct the position, or give that site another "
            "name."
        )
    farthest = by_name.max().sort_values(ascending=False)
    strays = [f"{name} (up to {km:.0f} km)" for name, km in farthest.items() if km > SAME_PLACE_KM]
    if not strays:
        return places, []
    return places, [
        f"These stations drift, and are placed at their median positions with all their values: "
        f"{listing(strays, 5)}. {np.mean(apart > SAME_PLACE_KM):.1%} of the positions are "
        f"over {SAME_PLACE_KM} km off."
    ]
