"""Stations whose recorded position wanders, as a mooring's does."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from sstnet.console import listing
from sstnet.errors import SstnetError
from sstnet.geo import EARTH_RADIUS_KM, distance_km, median_longitude, unit_vectors
from sstnet.settings.degrees import position_name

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


def name_by_position(
    lat: np.ndarray, lon: np.ndarray, times: np.ndarray, notes: list[str]
) -> np.ndarray:
    """Return a station's name for each record that has only a position, and add to `notes`.

    Each position is a station, unless three or more lie within `SAME_PLACE_KM` and no two of them
    have a record at the same time. Those are one station that drifts.
    """
    from scipy.spatial import KDTree

    place, positions = pd.factorize(lat + 1j * lon)
    names = np.array([position_name(each.real, each.imag) for each in positions], dtype=object)
    step, steps = pd.factorize(times)
    if len(place) > 0.5 * len(positions) * len(steps):  # most positions have most times
        return names[place]
    points = EARTH_RADIUS_KM * unit_vectors(positions.real, positions.imag)
    tree, group = KDTree(points), np.full(len(positions), -1)
    for commonest in np.argsort(-np.bincount(place), kind="stable"):
        if group[commonest] < 0:
            close = np.array(tree.query_ball_point(points[commonest], SAME_PLACE_KM))
            group[close[group[close] < 0]] = commonest
    records = pd.DataFrame({"place": place, "step": step}).drop_duplicates()
    joined, unclear = [], []
    for _, own in records.groupby(group[records["place"]]):
        members = own["place"].unique()
        if len(members) > 2 and own["step"].is_unique:
            # The name is rounded, so that a file of other years most likely gives the same one.
            centre = np.median(positions[members].real), median_longitude(positions[members].imag)
            joined.append(position_name(*np.round(centre, 1) + 0.0))
            names[members] = joined[-1]
        elif len(members) > 1 and len(own) <= 0.5 * len(members) * own["step"].nunique():
            unclear.append(names[members[0]])
    read_as = {"one drifting station each": joined, "separate stations": unclear}
    notes += [
        f"The positions within {SAME_PLACE_KM} km of {listing(near, 5)} were read as {reading}. "
        "If that is wrong, add a column named site."
        for reading, near in read_as.items()
        if near
    ]
    return names[place]
