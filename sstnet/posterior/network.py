"""A table of edges as a NetworkX graph."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sstnet.errors import SstnetError
from sstnet.geo import site_coordinates

if TYPE_CHECKING:
    import networkx as nx

_EDGE_VALUES = (
    "score",
    "strength",
    "strength_low",
    "strength_high",
    "distance_km",
    "appears",
    "disappears",
    "bootstrap",
)


def network(
    edges: pd.DataFrame, curves: xr.DataArray, segments: list[dict[str, Any]], segment: int | None
) -> "nx.Graph":
    """The selected edges of one segment, or of all, from a fit's members of these names."""
    import networkx as nx

    graph = nx.MultiGraph() if segment is None else nx.Graph()
    if segment is not None:
        graph.graph.update(_known(segments[segment_index(segment, len(segments))]))
    graph.add_nodes_from(site_positions(curves).items())
    for source, target, values in selected_edges(edges, segment):
        key = {"key": values["segment"]} if segment is None else {}
        graph.add_edge(source, target, **key, **values)
    return graph


def segment_index(segment: int, count: int) -> int:
    """The position of a segment, which users count from 1."""
    if segment not in range(1, count + 1):
        raise SstnetError(f"The fit has no segment {segment!r}: give a number from 1 to {count}.")
    return int(segment) - 1


def _known(values: dict[str, Any]) -> dict[str, Any]:
    """Without what is missing, which neither GraphML nor JSON can hold."""
    return {key: value for key, value in values.items() if pd.notna(value)}


def site_positions(curves: xr.DataArray) -> dict[str, dict[str, float]]:
    """Each site's `lat` and `lon` by its name; empty unless every site has them."""
    names = [str(name) for name in curves["location"].values]
    coordinates = site_coordinates(curves)
    if coordinates is None:
        return {name: {} for name in names}
    places = zip(names, *coordinates, strict=True)
    return {name: {"lat": float(lat), "lon": float(lon)} for name, lon, lat in places}


def selected_edges(
    edges: pd.DataFrame, segment: int | None
) -> list[tuple[str, str, dict[str, Any]]]:
    """The two sites of each selected edge, and what is known of it."""
    return [
        (
            str(row["source"]),
            str(row["target"]),
            _known({key: row.get(key) for key in ("segment", *_EDGE_VALUES)}),
        )
        for row in edges[edges["selected"]].to_dict("records")
        if segment in (None, row["segment"])
    ]
